package suggest

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Printable returns text with every character that could steer a terminal
// written as an escape: controls (line ends and tabs too), the marks that
// reorder text, and bytes that are not UTF-8.
func Printable(text string) string {
	var out strings.Builder
	copied := 0
	for i := 0; i < len(text); {
		r, size := utf8.DecodeRuneInString(text[i:])
		var escape string
		switch {
		case r == '\n':
			escape = `\n`
		case r == '\r':
			escape = `\r`
		case r == '\t':
			escape = `\t`
		case size == 1 && (r == utf8.RuneError || unicode.IsControl(r)):
			escape = fmt.Sprintf(`\x%02x`, text[i])
		case Steers(r):
			escape = fmt.Sprintf(`\u%04x`, r)
		}
		if escape != "" {
			out.WriteString(text[copied:i])
			out.WriteString(escape)
			copied = i + size
		}
		i += size
	}
	if copied == 0 {
		return text
	}
	out.WriteString(text[copied:])
	return out.String()
}

// Steers reports whether a terminal would act on r and not just show it.
func Steers(r rune) bool {
	return unicode.IsControl(r) || (r >= 0x2028 && r <= 0x202e) || (r >= 0x2066 && r <= 0x2069)
}
