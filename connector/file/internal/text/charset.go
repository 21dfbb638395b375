package text

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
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

// Decode returns source as valid UTF-8 without a byte-order mark. A mark
// outranks the given encoding. With neither, text that is not UTF-8 is read as
// Windows-1252 if it looks like that, and note hears of it.
func Decode(source *bufio.Reader, given encoding.Encoding, note func(string)) io.Reader {
	marks := []struct {
		bytes    string
		encoding encoding.Encoding
	}{
		{"\xef\xbb\xbf", unicode.UTF8},
		{"\xff\xfe\x00\x00", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
		{"\x00\x00\xfe\xff", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
		{"\xff\xfe", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
		{"\xfe\xff", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
	}
	for _, mark := range marks {
		if StartsWith(source, mark.bytes) {
			_, _ = source.Discard(len(mark.bytes)) // it is buffered
			given = mark.encoding
			break
		}
	}
	if first, _ := source.Peek(2); given == nil && bytes.IndexByte(first, 0) >= 0 {
		switch head, _ := source.Peek(4); {
		case len(head) < 4:
		case head[0] != 0 && head[1] == 0 && head[2] != 0 && head[3] == 0:
			given = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
		case head[0] == 0 && head[1] != 0 && head[2] == 0 && head[3] != 0:
			given = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
		}
	}
	c := &checker{source: source, note: note, line: 1, unicode: given != nil}
	if given != nil && given != unicode.UTF8 {
		c.source = transform.NewReader(source, given.NewDecoder())
		// Decoders put U+FFFD for what they cannot read. Unicode may also mean it.
		c.noReplacement = !strings.HasPrefix(fmt.Sprint(given), "UTF")
	}
	return c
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

// checker passes UTF-8 through, and turns Windows-1252 into it. The first
// character beyond ASCII says which the text is, and the rest must agree.
type checker struct {
	source           io.Reader
	note             func(string)
	unicode, western bool
	noReplacement    bool
	line             int64
	run              int    // bytes beyond ASCII in a row
	partial          []byte // the start of a character that the last read cut
	ready            []byte
	err              error
}

func (c *checker) Read(p []byte) (int, error) {
	for len(c.ready) == 0 && c.err == nil {
		into := p
		if len(p) < 2*utf8.UTFMax {
			into = make([]byte, 2*utf8.UTFMax)
		}
		held := copy(into, c.partial)
		var n int
		n, c.err = c.source.Read(into[held:])
		chunk := into[:held+n]
		whole := len(chunk)
		if c.err == nil {
			whole -= partialRune(chunk)
		}
		c.partial = append(c.partial[:0], chunk[whole:]...)
		chunk = chunk[:whole]
		if len(chunk) > 0 && len(into) == len(p) && c.clean(chunk) {
			c.line += int64(bytes.Count(chunk, []byte{'\n'}))
			c.run = 0
			return len(chunk), nil
		}
		if err := c.convert(chunk); err != nil {
			c.err = err
		}
	}
	if len(c.ready) == 0 {
		return 0, c.err
	}
	n := copy(p, c.ready)
	c.ready = c.ready[n:]
	return n, nil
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

// clean reports whether chunk can pass as it is.
func (c *checker) clean(chunk []byte) bool {
	if c.unicode {
		return utf8.Valid(chunk) && (!c.noReplacement || !bytes.Contains(chunk, []byte(string(utf8.RuneError))))
	}
	var all uint64
	for word := binary.LittleEndian; len(chunk) >= 32; chunk = chunk[32:] {
		all |= word.Uint64(chunk) | word.Uint64(chunk[8:]) | word.Uint64(chunk[16:]) | word.Uint64(chunk[24:])
	}
	for _, b := range chunk {
		all |= uint64(b)
	}
	return all&0x8080808080808080 == 0
}

func (c *checker) convert(chunk []byte) error {
	// Western words have few accents in a row; other scripts have little else.
	const longestRun = 3
	for len(chunk) > 0 {
		r, size := utf8.DecodeRune(chunk)
		switch {
		case r < utf8.RuneSelf:
			c.run = 0
			if r == '\n' {
				c.line++
			}
		case size > 1 && c.western:
			return c.fail("mixes UTF-8 with another encoding, or is in one that is not Windows-1252")
		case size > 1 && c.noReplacement && r == utf8.RuneError:
			return c.fail("has bytes that the given encoding lacks")
		case size > 1:
			c.unicode = true
		case c.unicode:
			return c.fail(fmt.Sprintf("has the byte 0x%02X, which is not UTF-8", chunk[0]))
		default:
			r = charmap.Windows1252.DecodeByte(chunk[0])
			if c.run++; c.run > longestRun || r == utf8.RuneError {
				return c.fail("is not UTF-8, and does not look like Windows-1252")
			}
			if !c.western {
				c.note(fmt.Sprintf("line %d is not UTF-8, so the text is read as Windows-1252; `encoding` names another", c.line))
			}
			c.western = true
		}
		c.ready = utf8.AppendRune(c.ready, r)
		chunk = chunk[size:]
	}
	return nil
}

func (c *checker) fail(problem string) error {
	return fmt.Errorf("%w: line %d %s; name the encoding, as in `encoding windows-1252`, windows-1251 or shift_jis", ErrEncoding, c.line, problem)
}
