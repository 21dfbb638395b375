package stream

import (
	"bufio"
	"encoding/binary"
	"io"
)

// A packed batch has a short header, so that a live row is not mostly header. Its
// first byte has the top bit set, which no kind has. Varints follow: the length,
// the size, the rows and, only if the frame does not start where the connection's
// last ordered frame ended, the distance from there.
const (
	shortHeader = 0x80
	shortGap    = 0x02
)

func (h header) appendShort(b []byte, expected int64) []byte {
	first := byte(shortHeader)
	if h.more {
		first |= flagMore
	}
	if h.offset != expected {
		first |= shortGap
	}
	b = append(b, first)
	for _, v := range [...]int64{h.length, h.size, h.rows} {
		b = binary.AppendUvarint(b, uint64(v))
	}
	if h.offset != expected {
		b = binary.AppendVarint(b, h.offset-expected)
	}
	return b
}

// frameReader reads what a source sends on one connection.
type frameReader struct {
	*bufio.Reader
	expected int64 // where the last ordered frame ended
}

func newFrameReader(r io.Reader) *frameReader {
	// Small frames need one read. Large payloads go past the buffer, uncopied.
	const buffer = 512
	return &frameReader{Reader: bufio.NewReaderSize(r, buffer)}
}

// header reads a header of either form, and returns how many bytes it took.
func (r *frameReader) header() (h header, taken int64, err error) {
	first, err := r.Peek(1)
	if err != nil {
		return h, 0, err
	}
	if first[0]&shortHeader != 0 {
		h, taken, err = r.shortHeader()
	} else {
		h, err = readHeader(r, true)
		taken = headerSize
	}
	if err == nil && h.kind.ordered() {
		r.expected = h.end()
	}
	return h, taken, err
}

func (r *frameReader) shortHeader() (h header, taken int64, err error) {
	first, _ := r.ReadByte() // it has been peeked at
	if first&^(shortHeader|shortGap|flagMore) != 0 {
		return h, 0, violation("unexpected frame of kind %d", first)
	}
	var numbers [4]uint64
	present := numbers[:3]
	if first&shortGap != 0 {
		present = numbers[:]
	}
	taken = 1
	for i := range present {
		// Nine bytes hold 63 bits, so no number is negative as an int64.
		for shift, more := 0, true; more; shift, taken = shift+7, taken+1 {
			if shift == 63 {
				return h, 0, violation("a number is out of range")
			}
			b, err := r.ReadByte()
			if err != nil {
				return h, 0, err
			}
			present[i], more = present[i]|uint64(b&0x7f)<<shift, b&0x80 != 0
		}
	}
	gap := int64(numbers[3]>>1) ^ -int64(numbers[3]&1)
	h = header{
		kind: kindBatch, codec: codecColumnar, more: first&flagMore != 0,
		length: int64(numbers[0]), size: int64(numbers[1]), rows: int64(numbers[2]), offset: r.expected + gap,
	}
	if h.length > maxFrame || h.size > maxCompressed {
		return h, 0, violation("a packed frame of %d bytes cannot hold %d", h.length, h.size)
	}
	return h, taken, h.checkPosition()
}
