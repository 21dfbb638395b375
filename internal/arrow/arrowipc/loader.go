package arrowipc

import (
	"encoding/binary"
	"slices"
	"unsafe"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/take"
)

// loader builds arrays over the body of one message. After its first error it
// hands out empty parts, so that callers check once for each column.
type loader struct {
	decoder                  *Decoder
	version                  int16
	rows                     int64
	nodes, buffers, variadic []byte // what is left of each vector
	body                     *memory.Buffer
	compressed               bool
	codec                    byte
	copied                   int64 // bytes allocated apart from the body
	held                     []interface{ Release() }
	err                      error
}

func (d *Decoder) newLoader(version int16, batch table, body *memory.Buffer) *loader {
	l := &loader{
		decoder: d, version: version, body: body, rows: batch.int64(batchLength),
		nodes: batch.vector(batchNodes, 16), buffers: batch.vector(batchBuffers, 16), variadic: batch.vector(batchVariadic, 8),
	}
	l.held = make([]interface{ Release() }, 0, (len(l.nodes)+len(l.buffers))/16)
	if compression, ok := batch.child(batchCompression); ok {
		l.compressed, l.codec = true, compression.byte(compressionCodec)
		if d.Plain {
			l.fail(invalid("compressed buffers are not allowed here"))
		}
	}
	if l.rows < 0 || l.rows > maxLength {
		l.fail(invalid("a batch declares %d rows", l.rows))
	}
	return l
}

func (l *loader) fail(err error) {
	if l.err == nil {
		l.err = err
	}
}

func (l *loader) release() {
	for _, part := range l.held {
		part.Release()
	}
}

// take removes the next number from a vector.
func (l *loader) take(vector *[]byte) int64 {
	if len(*vector) == 0 {
		l.fail(invalid("the batch has fewer arrays or buffers than its schema needs"))
	}
	if l.err != nil {
		return 0
	}
	v := int64(binary.LittleEndian.Uint64(*vector))
	*vector = (*vector)[8:]
	return v
}

// column returns the next top-level array, valid until release.
func (l *loader) column(c *column) (arrow.ArrayData, error) {
	data := l.load(c)
	if l.err != nil {
		return nil, l.err
	}
	if int64(data.Len()) != l.rows {
		return nil, invalid("it has %d values in a batch of %d rows", data.Len(), l.rows)
	}
	return data, validate(data)
}

func (l *loader) load(c *column) arrow.ArrayData {
	length, nulls := l.take(&l.nodes), l.take(&l.nodes)
	if length < 0 || length > maxLength || nulls < 0 || nulls > length {
		l.fail(invalid("an array declares %d values and %d nulls", length, nulls))
	}
	id := take.Storage(c.typ).ID()
	buffers := make([]*memory.Buffer, 1, 3)
	if hasValidity(id) || arrow.IsUnion(id) && l.version < versionV5 {
		if validity := l.buffer(); nulls > 0 {
			buffers[0] = validity
		}
	}
	for range valueBuffers(id) + l.dataBuffers(id) {
		buffers = append(buffers, l.buffer())
	}
	if id == arrow.NULL {
		nulls = length
	}
	children := make([]arrow.ArrayData, len(c.children))
	for i, child := range c.children {
		children[i] = l.load(child)
	}
	data := array.NewData(c.typ, int(length), buffers, children, int(nulls), 0)
	l.held = append(l.held, data)
	if c.values != nil {
		values := l.decoder.dictionaries[c.dictionary].values
		if values == nil { // allowed while every index is null
			values = Empty(c.values.typ)
		}
		data.SetDictionary(values)
	}
	return data
}

// valueBuffers returns how many buffers a type has, apart from validity and the
// data of views.
func valueBuffers(id arrow.Type) int64 {
	switch id {
	case arrow.NULL, arrow.STRUCT, arrow.FIXED_SIZE_LIST, arrow.RUN_END_ENCODED:
		return 0
	case arrow.STRING, arrow.BINARY, arrow.LARGE_STRING, arrow.LARGE_BINARY,
		arrow.LIST_VIEW, arrow.LARGE_LIST_VIEW, arrow.DENSE_UNION:
		return 2
	}
	return 1
}

func (l *loader) dataBuffers(id arrow.Type) int64 {
	if id != arrow.STRING_VIEW && id != arrow.BINARY_VIEW {
		return 0
	}
	n := l.take(&l.variadic)
	if n < 0 || n > int64(len(l.buffers)/16) {
		l.fail(invalid("a view array declares %d buffers", n))
		return 0
	}
	return n
}

func (l *loader) buffer() *memory.Buffer {
	at, length := l.take(&l.buffers), l.take(&l.buffers)
	if length != 0 && (at < 0 || length < 0 || at > int64(l.body.Len())-length) {
		l.fail(invalid("a buffer of %d bytes at %d lies outside a body of %d", length, at, l.body.Len()))
	}
	if l.err != nil || length == 0 {
		return emptyBuffer
	}
	if l.compressed {
		stored := l.body.Bytes()[at:][:length]
		if length < 8 {
			l.fail(invalid("a compressed buffer has no length"))
			return emptyBuffer
		}
		// A length of -1 says that this buffer was left as it is.
		if size := int64(binary.LittleEndian.Uint64(stored)); size != -1 {
			return l.inflate(stored[8:], size)
		}
		at, length = at+8, length-8
	}
	b := l.body.Bytes()[at:][:length]
	if uintptr(unsafe.Pointer(unsafe.SliceData(b)))%8 != 0 {
		// Buffers may overlap, so copies of them could outgrow the body.
		if l.copied += length; !l.compressed && l.copied > int64(l.body.Len()) || l.copied > MaxBody {
			l.fail(invalid("unaligned buffers overlap"))
			return emptyBuffer
		}
		return memory.NewBufferBytes(append(slices.Grow([]byte(nil), len(b)+padding(len(b))), b...))
	}
	buffer := memory.SliceBuffer(l.body, int(at), int(length))
	l.held = append(l.held, buffer)
	return buffer
}

func (l *loader) inflate(compressed []byte, size int64) *memory.Buffer {
	if size < 0 || size > MaxBody-l.copied {
		l.fail(invalid("a batch decompresses to more than the limit of %d bytes", int64(MaxBody)))
		return emptyBuffer
	}
	l.copied += size
	buffer, err := l.decoder.codecs.inflate(l.codec, compressed, size)
	if err != nil {
		l.fail(err)
		return emptyBuffer
	}
	l.held = append(l.held, buffer)
	return buffer
}

// emptyBuffer is never written to. It is not nil inside, or empty binary values
// would read as nil.
var emptyBuffer = memory.NewBufferBytes(zeros[:0:0])
