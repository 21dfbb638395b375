package text

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// ErrEncoding marks bytes that are not text in the encoding given or found.
var ErrEncoding = errors.New("bad encoding")

// ParseEncoding finds an encoding by name. No name gives nil, to detect it.
func ParseEncoding(name string) (encoding.Encoding, error) {
	if name == "" {
		return nil, nil
	}
	name = strings.TrimSuffix(strings.ToLower(name), "-sig")
	switch name {
	case "utf-32le":
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM), nil
	case "utf-32be":
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM), nil
	}
	for _, spelling := range []string{name, strings.ReplaceAll(name, "-", ""), strings.ReplaceAll(name, "_", "-"), strings.Replace(name, "cp932", "sjis", 1)} {
		if e, err := htmlindex.Get(spelling); err == nil {
			return e, nil
		}
		if e, err := ianaindex.IANA.Encoding(spelling); err == nil && e != nil {
			return e, nil
		}
	}
	return nil, fmt.Errorf("no encoding %q; try utf-8, utf-16le, windows-1252, windows-1251, shift_jis or gbk", name)
}

// A Charset says how the bytes of a file are text. Its JSON form is part of a job's state.
type Charset struct {
	// Name is that of the encoding, if it is given or marked and is not UTF-8.
	Name string `json:"name,omitempty"`
	// Without one, the first character beyond ASCII says whether the text is UTF-8 or Windows-1252.
	Unicode bool `json:"unicode,omitempty"`
	Western bool `json:"western,omitempty"`
}

func (c Charset) String() string {
	if c.Western {
		return "windows-1252"
	}
	return cmp.Or(c.Name, "utf-8")
}

// sniffCharset takes the byte-order mark, if there is one, and returns its length. It outranks the given name.
func sniffCharset(source *bufio.Reader, given string) (c Charset, mark int) {
	for _, m := range []struct{ bytes, name string }{
		{"\xef\xbb\xbf", "utf-8"}, {"\xff\xfe\x00\x00", "utf-32le"}, {"\x00\x00\xfe\xff", "utf-32be"}, {"\xff\xfe", "utf-16le"}, {"\xfe\xff", "utf-16be"},
	} {
		if StartsWith(source, m.bytes) {
			mark, _ = source.Discard(len(m.bytes)) // it is buffered
			given = m.name
			break
		}
	}
	if first, _ := source.Peek(2); given == "" && bytes.IndexByte(first, 0) >= 0 {
		switch head, _ := source.Peek(4); {
		case len(head) < 4:
		case head[0] != 0 && head[1] == 0 && head[2] != 0 && head[3] == 0:
			given = "utf-16le"
		case head[0] == 0 && head[1] != 0 && head[2] == 0 && head[3] != 0:
			given = "utf-16be"
		}
	}
	if e, _ := ParseEncoding(given); e == unicode.UTF8 {
		return Charset{Unicode: true}, mark
	}
	return Charset{Name: given, Unicode: given != ""}, mark
}

// StartsWith reports whether source starts with prefix. It waits for a byte
// only while those before it match, so that a live pipe is not held up.
func StartsWith(source *bufio.Reader, prefix string) bool {
	for n := 1; n <= len(prefix); n++ {
		if head, _ := source.Peek(n); string(head) != prefix[:n] {
			return false
		}
	}
	return true
}

// A decoder makes UTF-8 of a file's bytes in two steps. A named encoding is decoded before the
// text is cut into blocks. Each block is then checked, and converted if it is Windows-1252.
type decoder struct {
	Charset
	encoding encoding.Encoding // nil without a Name
	// tolerant lets lines of UTF-8 and of Windows-1252 mix, since the latter may be only noise.
	tolerant bool
	// noReplacement says that U+FFFD stands for bytes that the encoding lacks. Unicode may mean it.
	noReplacement bool
	note          func(Note)
}

func newDecoder(c Charset, tolerant bool, note func(Note)) (decoder, error) {
	e, err := ParseEncoding(c.Name)
	return decoder{Charset: c, encoding: e, tolerant: tolerant, note: note, noReplacement: e != nil && !strings.HasPrefix(fmt.Sprint(e), "UTF")}, err
}

func (d *decoder) transcode(source io.Reader) io.Reader {
	if d.encoding == nil {
		return source
	}
	return transform.NewReader(source, d.encoding.NewDecoder())
}

// encodedLength returns how many bytes of the file gave some of the text that transcode returns.
func (d *decoder) encodedLength(text []byte) int64 {
	if d.encoding == nil {
		return int64(len(text))
	}
	if _, oneByte := d.encoding.(*charmap.Charmap); oneByte {
		return int64(len(text) - continuations(text))
	}
	if strings.HasPrefix(fmt.Sprint(d.encoding), "UTF-16") {
		units := len(text) - continuations(text)
		for lead, ascii := byte(0xf0), units == len(text); lead <= 0xf4 && !ascii; lead++ { // These start the characters that take two.
			units += bytes.Count(text, []byte{lead})
		}
		return 2 * int64(units)
	}
	encoded, _ := encoding.ReplaceUnsupported(d.encoding.NewEncoder()).Bytes(text) // It replaces what could fail.
	return int64(len(encoded))
}

// continuations counts the bytes of UTF-8 that start no character, several times as fast as utf8.RuneCount would tell.
func continuations(text []byte) (n int) {
	for ; len(text) >= 8; text = text[8:] {
		word := binary.LittleEndian.Uint64(text)
		n += bits.OnesCount64(word &^ (word << 1) & 0x8080808080808080)
	}
	for _, b := range text {
		if !utf8.RuneStart(b) {
			n++
		}
	}
	return n
}

// partialRune returns how many bytes at the end of b start a character.
func partialRune(b []byte) int {
	for n := 1; n < utf8.UTFMax && n <= len(b); n++ {
		if tail := b[len(b)-n:]; utf8.RuneStart(tail[0]) {
			if utf8.FullRune(tail) {
				return 0
			}
			return n
		}
	}
	return 0
}

// clean reports whether text can pass as it is.
func (d *decoder) clean(text []byte) bool {
	if d.Unicode {
		return utf8.Valid(text) && (!d.noReplacement || !bytes.Contains(text, []byte(string(utf8.RuneError))))
	}
	var all uint64
	for word := binary.LittleEndian; len(text) >= 32; text = text[32:] {
		all |= word.Uint64(text) | word.Uint64(text[8:]) | word.Uint64(text[16:]) | word.Uint64(text[24:])
	}
	for _, b := range text {
		all |= uint64(b)
	}
	return all&0x8080808080808080 == 0
}

// block returns the text that starts at a line as UTF-8, but for the lines that it lists as flawed.
func (d *decoder) block(text []byte, line int64) Block {
	b := Block{Data: text, Line: line, original: text}
	if d.clean(text) {
		return b
	}
	b.Data = make([]byte, 0, len(text)+len(text)/8)
	for len(text) > 0 {
		n := bytes.IndexAny(text, "\n\r") + 1
		if n == 0 {
			n = len(text)
		}
		at := len(b.Data)
		var problem string
		if b.Data, problem = d.appendLine(b.Data, text[:n], line); problem != "" {
			b.Data = append(b.Data[:at], text[:n]...)
			b.flaws = append(b.flaws, flaw{at, problem})
		}
		if text[n-1] == '\n' {
			line++
		}
		text = text[n:]
	}
	return b
}

func (d *decoder) appendLine(out, text []byte, line int64) (_ []byte, problem string) {
	const mixed = "mixes UTF-8 with another encoding, or is in one that is not Windows-1252"
	switch {
	case d.clean(text):
		return append(out, text...), ""
	case d.noReplacement:
		return out, "has bytes that the given encoding lacks"
	case utf8.Valid(text) && d.Western && !d.tolerant:
		return out, mixed
	case utf8.Valid(text):
		d.Unicode = !d.Western
		return append(out, text...), ""
	}
	// Western words have few accents in a row; other scripts have little else.
	const longestRun = 3
	for run := 0; len(text) > 0; {
		r, size := utf8.DecodeRune(text)
		switch {
		case r < utf8.RuneSelf:
			run = 0
		case size > 1 && !d.Unicode:
			return out, mixed
		case size > 1:
		case d.Unicode:
			return out, fmt.Sprintf("has the byte 0x%02X, which is not UTF-8", text[0])
		default:
			r = charmap.Windows1252.DecodeByte(text[0])
			if run++; run > longestRun || r == utf8.RuneError {
				return out, "is not UTF-8, and does not look like Windows-1252"
			}
		}
		out, text = utf8.AppendRune(out, r), text[size:]
	}
	if !d.Western && d.note != nil {
		d.note(Notef("line %d is not UTF-8, so the text is read as Windows-1252; `encoding` names another", line))
	}
	d.Western = true
	return out, ""
}
