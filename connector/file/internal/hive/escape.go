// Package hive knows how the folders of a Hive data set spell values, and what the readers of such sets make of them.
package hive

import (
	"crypto/sha256"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"
)

const (
	// Null is how a folder spells null.
	Null = "__HIVE_DEFAULT_PARTITION__"
	// Text is a value that no reader takes for anything but text.
	Text = "__TEXT__"
	// MaxName is the most bytes in the name of a file or a folder.
	MaxName = 255
	// reserved are the characters that Hive escapes, with those that it adds on Windows.
	reserved = "\"#%'*/:=?\\{}[]^<>|\x7f"
)

// Escape spells text so that it is one part of a path, and different texts stay different.
func Escape(text string) string {
	// A tilde starts a stand-in, and some readers take the other two for null.
	special := strings.HasPrefix(text, "~") || text == Null || strings.EqualFold(text, "null")
	return escape(text, func(at int, r rune) bool {
		dropped := at == len(text)-1 && (r == '.' || r == ' ') // By Windows. This also covers "." and "..".
		return r < ' ' || r == utf8.RuneError || strings.ContainsRune(reserved, r) || dropped || at == 0 && special
	})
}

// isPlainKey reports whether all readers find a column's name in a folder name=value. DuckDB takes no
// folder with a question mark for a key, and only some readers unescape keys.
func isPlainKey(name string) bool {
	return !strings.ContainsAny(name, "=?\\\n") && Unescape(name) == name
}

// Visible keeps a name from starting as one that readers pass over.
func Visible(name string) string {
	return escape(name, func(at int, r rune) bool { return at == 0 && (r == '.' || r == '_') })
}

// Unfolded respells an escaped value so that it differs from all others even where letter case and Unicode forms do not count.
func Unfolded(escaped string) string {
	plain := Unescape(escaped)
	return escape(plain, func(at int, r rune) bool {
		return at == 0 || (r < 'a' || r > 'z') && (r < '0' || r > '9') && r != '-' && r != '_'
	})
}

func escape(text string, needs func(at int, r rune) bool) string {
	out := make([]byte, 0, len(text))
	for at := 0; at < len(text); {
		r, size := utf8.DecodeRuneInString(text[at:])
		if needs(at, r) {
			for _, b := range []byte(text[at : at+size]) {
				out = fmt.Appendf(out, "%%%02X", b)
			}
		} else {
			out = append(out, text[at:at+size]...)
		}
		at += size
	}
	return string(out)
}

// Unescape leaves a % that starts no escape as it is, as Hive does.
func Unescape(text string) string {
	var plain strings.Builder
	for i := 0; i < len(text); i++ {
		if text[i] == '%' && i+2 < len(text) {
			if b, err := strconv.ParseUint(text[i+1:i+3], 16, 8); err == nil {
				plain.WriteByte(byte(b))
				i += 2
				continue
			}
		}
		plain.WriteByte(text[i])
	}
	return plain.String()
}

// StandIn returns a short name for an escaped value that is too long for one: its start and a digest, behind tildes.
func StandIn(escaped string) string {
	const shown = 16
	start := Unescape(escaped)
	start = strings.ToValidUTF8(start[:min(len(start), shown)], "")
	digest := sha256.Sum256([]byte(escaped))
	return fmt.Sprintf("~%s~%x", Escape(start), digest[:16])
}

var standIn = regexp.MustCompile(`^~.*~[0-9a-f]{32}$`)

// IsStandIn reports whether an escaped value is a result of StandIn.
func IsStandIn(escaped string) bool {
	return strings.HasPrefix(escaped, "~") && standIn.MatchString(escaped)
}

// mistakable matches more than any reader takes for a number, a truth value, a date or a time.
var mistakable = regexp.MustCompile(`(?i)^\s*([-+]?(true|false|nan|inf|infinity|epoch|null|0x[0-9a-f]+|0b[01]+)|[-+.\p{Nd}][-+.:/,_\p{Nd}\setz]*(utc|\(bc\))?)?\s*$`)

// ProvesText reports whether an escaped value makes every reader take its key for text. Readers
// guess a key's type from all of its values, so with only 007 and 7 they would read 7 twice.
func ProvesText(escaped string) bool {
	plain := Unescape(escaped)
	return plain != Null && !mistakable.MatchString(plain)
}
