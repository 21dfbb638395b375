package stream

import (
	"bufio"
	"encoding/binary"
	"io"

	"github.com/braid-fabric/braid/stream/internal/columnar"
)

// A packed batch has a short header, so that a live row is not mostly header. Its
// first byte has the top bit set, which no kind has. Varints follow: the length,
// and then only what does not follow from the connection's last ordered frame.
const (
	shortHeader = 0x80
	// shortGap: the distance from the end of that frame comes last.
	shortGap = 0x02
	// shortAlike: the size and the rows are that frame's, and are left out.
	shortAlike = 0x04
	// shortBarrier and shortIdle stand for those kinds, which have no payload. A barrier
	// has its value in place of the length, and an idle note has nothing there.
	shortBarrier, shortIdle = 0x08, 0x10
)

// precedent is what a short header takes from the last ordered frame.
type precedent struct{ end, size, rows int64 }

// after returns the precedent once a further ordered frame has passed.
func (p precedent) after(h header) precedent {
	if h.kind.bare() {
		return precedent{h.end(), p.size, p.rows}
	}
	return precedent{h.end(), h.size, h.rows}
}

func (h header) short() bool { return h.kind.bare() || h.kind == kindBatch && h.codec == codecColumnar }

func (h header) appendShort(b []byte, last precedent) []byte {
	first := len(b)
	switch {
	case h.kind == kindBarrier:
		b = binary.AppendUvarint(append(b, shortHeader|shortBarrier), uint64(h.value))
	case h.kind == kindIdle:
		b = append(b, shortHeader|shortIdle)
	case h.size == last.size && h.rows == last.rows:
		b = binary.AppendUvarint(append(b, shortHeader|shortAlike), uint64(h.length))
	default:
		b = binary.AppendUvarint(append(b, shortHeader), uint64(h.length))
		b = binary.AppendUvarint(binary.AppendUvarint(b, uint64(h.size)), uint64(h.rows))
	}
	if h.more {
		b[first] |= flagMore
	}
	if h.offset != last.end {
		b[first] |= shortGap
		b = binary.AppendVarint(b, h.offset-last.end)
	}
	return b
}

// frameReader reads what a source sends on one connection.
type frameReader struct {
	*bufio.Reader
	last precedent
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
		r.last = r.last.after(h)
	}
	return h, taken, err
}

func (r *frameReader) shortHeader() (h header, taken int64, err error) {
	first, _ := r.ReadByte() // it has been peeked at
	h = header{kind: kindBatch, codec: codecColumnar, size: r.last.size, rows: r.last.rows}
	var zigzag int64
	fields := make([]*int64, 0, 4)
	switch first &^ (shortHeader | shortGap | flagMore) {
	case 0:
		fields = append(fields, &h.length, &h.size, &h.rows)
	case shortAlike:
		fields = append(fields, &h.length)
	case shortBarrier:
		h, fields = header{kind: kindBarrier}, append(fields, &h.value)
	case shortIdle:
		h = header{kind: kindIdle}
	default:
		return h, 0, violation("unexpected frame of kind %d", first)
	}
	h.more = first&flagMore != 0
	if first&shortGap != 0 {
		fields = append(fields, &zigzag)
	}
	taken = 1
	for _, field := range fields {
		n, err := r.number(field)
		if taken += n; err != nil {
			return h, 0, err
		}
	}
	h.offset = r.last.end + (zigzag>>1 ^ -(zigzag & 1))
	if h.length > maxFrame || h.size > columnar.MaxSize {
		return h, 0, violation("a packed frame of %d bytes cannot hold %d", h.length, h.size)
	}
	return h, taken, h.checkPosition()
}

// number reads a varint of up to nine bytes, which cannot be negative.
func (r *frameReader) number(v *int64) (taken int64, err error) {
	for *v = 0; taken < 9; taken++ {
		b, err := r.ReadByte()
		if err != nil {
			return 0, err
		}
		if *v |= int64(b&0x7f) << (7 * taken); b < 0x80 {
			return taken + 1, nil
		}
	}
	return 0, violation("a number is out of range")
}
