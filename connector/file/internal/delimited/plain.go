package delimited

import (
	"encoding/binary"
	"math/bits"
	"slices"
)

const (
	ones, lows = 0x0101010101010101, 0x7f7f7f7f7f7f7f7f
	stretch    = 64 // bytes whose stops fit one word
)

// stopsIn sets the top bit of each byte of word that is the delimiter, or below 0x0e.
func stopsIn(word, delimiters uint64) uint64 {
	x := word ^ delimiters
	return ^((x&lows+lows|x)&(word&lows+ones*(0x80-0x0e)|word) | lows)
}

// stops returns a bit for each byte of text that stopsIn marks.
func stops(text *[stretch]byte, delimiters uint64) uint64 {
	packed := func(at int) uint64 {
		return stopsIn(binary.LittleEndian.Uint64(text[at:]), delimiters) * 0x0002040810204081 >> 56 << at
	}
	return packed(0) | packed(8) | packed(16) | packed(24) | packed(32) | packed(40) | packed(48) | packed(56)
}

// plainRows is a short cut for rows of one line that have so many fields, none
// with quotes or padding. It appends their fields, and returns where the first
// other row starts. It leaves the last few rows of data, and those whose first
// byte is odd.
func (s *scanner) plainRows(data []byte, start, width int, odd *[256]bool, fields []span) ([]span, int) {
	if s.delimiter == ' ' || s.newline != '\n' || odd[data[start]] {
		return fields, start
	}
	delimiter, delimiters := s.delimiter, ones*uint64(s.delimiter)
	n := len(fields)
	rowStart, rowEnd := start, n+width // in data, and in fields
scan:
	for at := start; at+stretch+1 < len(data); at += stretch {
		fields = slices.Grow(fields[:n], stretch)[:n+stretch]
		for found := stops((*[stretch]byte)(data[at:]), delimiters); found != 0; found &= found - 1 {
			end := at + bits.TrailingZeros64(found)
			if end < start { // the second half of \r\n
				continue
			}
			if end > start && (data[start] <= '"' || data[end-1] == ' ') {
				break scan
			}
			fields[n] = span{start: uint32(start), end: uint32(end)}
			n, start = n+1, end+1
			b := data[end]
			if n < rowEnd {
				if b != delimiter {
					break scan
				}
				continue
			}
			if b == '\r' && data[start] == '\n' {
				start++
			} else if b != '\n' {
				break scan
			}
			if rowStart, rowEnd = start, n+width; odd[data[start]] {
				break scan
			}
		}
	}
	return fields[:rowEnd-width], rowStart
}

// plainQuoted is a short cut for a short quoted field of one line with no quote inside, which
// a delimiter or a line end follows at once. It returns where the field ends, or 0 for any other.
func (s *scanner) plainQuoted(data []byte, open int) (end int) {
	for at := open + 1; at+9 <= len(data) && at < open+stretch; at += 8 {
		if found := stopsIn(binary.LittleEndian.Uint64(data[at:]), ones*'"'); found != 0 {
			if end = at + bits.TrailingZeros64(found)>>3 + 1; data[end-1] == '"' && s.stop[data[end]] {
				return end
			}
			return 0
		}
	}
	return 0
}
