package parquetio

import (
	"encoding/binary"
	"errors"
	"io"

	"github.com/parquet-go/parquet-go/encoding/thrift"
)

// A compactReader reads Thrift's compact protocol from a part of a file. The library's
// decoder needs a whole structure in memory, and takes many times as long; a footer
// can list millions of chunks. After an error it reads only zeros, which end every struct.
type compactReader struct {
	source *io.SectionReader
	// windowBytes is how much is read at once.
	windowBytes int64
	window      []byte
	// unread is the end of the window that is still to be read, and loaded the place in source after it.
	unread []byte
	loaded int64
	err    error
}

// A compactField is the header of a struct's field. The zero value comes before the first.
type compactField struct {
	id   int64
	kind thrift.Type
}

func (c *compactReader) offset() int64 { return c.loaded - int64(len(c.unread)) }
func (c *compactReader) left() int64   { return c.source.Size() - c.offset() }

func (c *compactReader) fail(err error) {
	if c.unread = nil; c.err == nil {
		c.err = err
	}
}

// load moves the window to the next byte.
func (c *compactReader) load() {
	if c.window == nil {
		c.window = make([]byte, min(c.left(), max(c.windowBytes, 1)))
	}
	c.unread = c.window[:min(c.left(), int64(len(c.window)))]
	if c.err != nil || len(c.unread) == 0 {
		c.fail(io.ErrUnexpectedEOF)
	} else if n, err := c.source.ReadAt(c.unread, c.loaded); n < len(c.unread) {
		c.fail(err)
	}
	c.loaded += int64(len(c.unread))
}

func (c *compactReader) byte() byte {
	if len(c.unread) == 0 {
		if c.load(); c.err != nil {
			return 0
		}
	}
	b := c.unread[0]
	c.unread = c.unread[1:]
	return b
}

func (c *compactReader) unsigned() (n uint64) {
	if n, size := binary.Uvarint(c.unread); size > 0 {
		c.unread = c.unread[size:]
		return n
	}
	for shift := 0; shift < 64; shift += 7 {
		b := c.byte()
		if n |= uint64(b&0x7F) << shift; b < 0x80 {
			return n
		}
	}
	c.fail(errors.New("a number is too long"))
	return 0
}

func (c *compactReader) signed() int64 {
	n := c.unsigned()
	return int64(n>>1) ^ -int64(n&1)
}

// count checks the length of a string or a list, each element of which takes at least a byte.
func (c *compactReader) count(n uint64) int64 {
	if n > uint64(c.left()) {
		c.fail(io.ErrUnexpectedEOF)
		return 0
	}
	return int64(n)
}

// next moves to a struct's next field, and reports whether there is one.
func (c *compactReader) next(f *compactField) bool {
	b := c.byte()
	if f.kind = thrift.Type(b & 15); b>>4 != 0 {
		f.id += int64(b >> 4)
	} else if f.kind != thrift.STOP {
		f.id = c.signed()
	}
	return f.kind != thrift.STOP
}

// Read gives the bytes that follow a struct.
func (c *compactReader) Read(p []byte) (int, error) {
	n := copy(p, c.unread)
	if c.unread = c.unread[n:]; n == len(p) {
		return n, nil
	}
	more, err := c.source.ReadAt(p[n:], c.loaded)
	c.loaded += int64(more)
	return n + more, err
}

// The next five each read a value of some kind, and pass over one of another kind as Thrift does.

func (c *compactReader) integer(kind thrift.Type) (n int64, ok bool) {
	if ok = kind == thrift.I32 || kind == thrift.I64; !ok {
		c.skip(kind)
		return 0, false
	}
	return c.signed(), true
}

// small gives -1, which no size, count or enumeration is, for a number that is not an i32.
func (c *compactReader) small(kind thrift.Type) int32 {
	if n, ok := c.integer(kind); ok && n == int64(int32(n)) {
		return int32(n)
	}
	return -1
}

// text passes over a string of more than so many bytes too.
func (c *compactReader) text(kind thrift.Type, longest int64) (_ string, ok bool) {
	if kind != thrift.BINARY {
		c.skip(kind)
		return "", false
	}
	n := c.count(c.unsigned())
	if n > longest {
		c.discard(n)
		return "", false
	}
	text := make([]byte, n)
	for i := range text {
		text[i] = c.byte()
	}
	return string(text), true
}

// list returns the number and the kind of the elements, which follow.
func (c *compactReader) list(kind thrift.Type) (n int64, element thrift.Type) {
	if kind != thrift.LIST {
		c.skip(kind)
		return 0, thrift.STOP
	}
	b := c.byte()
	if n, element = int64(b>>4), thrift.Type(b&15); n == 15 {
		n = c.count(c.unsigned())
	}
	if element == thrift.TRUE || element == thrift.FALSE { // In a list these take a byte.
		element = thrift.I8
	}
	return n, element
}

// enter reports whether the fields of a struct follow.
func (c *compactReader) enter(kind thrift.Type) bool {
	if kind != thrift.STRUCT {
		c.skip(kind)
	}
	return kind == thrift.STRUCT
}

func (c *compactReader) discard(n int64) {
	if n <= int64(len(c.unread)) {
		c.unread = c.unread[n:]
	} else {
		c.loaded, c.unread = c.offset()+c.count(uint64(n)), nil
	}
}

func (c *compactReader) skip(kind thrift.Type) { c.skipWithin(kind, deepest) }

func (c *compactReader) skipWithin(kind thrift.Type, depth int) {
	switch {
	case kind == thrift.TRUE || kind == thrift.FALSE:
	case kind == thrift.I8:
		c.byte()
	case kind == thrift.I16 || kind == thrift.I32 || kind == thrift.I64:
		c.unsigned()
	case kind == thrift.DOUBLE:
		c.discard(8)
	case kind == thrift.BINARY:
		c.discard(c.count(c.unsigned()))
	case kind == thrift.LIST && depth > 0:
		for n, element := c.list(kind); n > 0 && c.err == nil; n-- {
			c.skipWithin(element, depth-1)
		}
	case kind == thrift.STRUCT && depth > 0:
		for f := (compactField{}); c.next(&f); {
			c.skipWithin(f.kind, depth-1)
		}
	default:
		c.fail(errNesting)
	}
}
