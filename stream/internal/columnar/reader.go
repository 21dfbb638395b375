package columnar

import (
	"encoding/binary"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

// fail abandons a frame. As in encoding/gob it panics, which keeps error
// handling out of the inner loops, and catch recovers before the package returns.
func fail(format string, args ...any) { panic(fmt.Errorf(format, args...)) }

// catch also stops the panics with which Arrow rejects a malformed array.
func catch(err *error) {
	switch p := recover().(type) {
	case nil:
	case error:
		*err = p
	default:
		*err = fmt.Errorf("%v", p)
	}
}

// allowance is the memory that the arrays of a frame may still take.
type allowance struct {
	pool *arrowipc.Pool
	left atomic.Int64
}

// reader is one goroutine's input, with its working memory.
type reader struct {
	in        []byte
	room      *allowance
	allocated int64
	// buffers are those of the array that is being read.
	buffers []*memory.Buffer
	scratch
	decompressors decompressors
}

// Memory is what the Decoders of any number of streams share. The zero value is
// ready, and safe for concurrent use.
type Memory struct {
	// Pool is where the arrays lie.
	arrowipc.Pool
	idle sync.Pool
}

func (m *Memory) newReader(in []byte, room *allowance) *reader {
	r, ok := m.idle.Get().(*reader)
	if !ok {
		r = new(reader)
	}
	r.in, r.room = in, room
	return r
}

func (m *Memory) free(r *reader) {
	r.in, r.room, r.buffers = nil, nil, nil
	m.idle.Put(r)
}

// allocate adds a buffer to the array that is being read. It may hold anything,
// so the caller writes all of it.
func (r *reader) allocate(size int) []byte {
	if size > MaxSize || r.room.left.Add(-int64(size)) < 0 {
		fail("it unpacks to more bytes than it declares")
	}
	r.allocated += int64(size)
	buffer := r.room.pool.Get(size)
	r.buffers = append(r.buffers, buffer)
	return buffer.Bytes()
}

func (r *reader) take(n int) (taken []byte) {
	if n > len(r.in) {
		fail("it is cut short")
	}
	taken, r.in = r.in[:n:n], r.in[n:]
	return taken
}

func (r *reader) end() {
	if len(r.in) > 0 {
		fail("%d bytes are left over", len(r.in))
	}
}

func (r *reader) byte() byte    { return r.take(1)[0] }
func (r *reader) flag() bool    { return r.count(1) == 1 }
func (r *reader) sized() []byte { return r.take(r.count(len(r.in))) }

func (r *reader) uvarint() uint64 {
	v, n := binary.Uvarint(r.in)
	if n <= 0 {
		fail("a number is cut short or too long")
	}
	r.in = r.in[n:]
	return v
}

func (r *reader) varint() int64 {
	zigzag := r.uvarint()
	return int64(zigzag>>1) ^ -int64(zigzag&1)
}

// count reads a number from zero to most.
func (r *reader) count(most int) int {
	v := r.uvarint()
	if v > uint64(most) {
		fail("it has %d where at most %d is possible", v, most)
	}
	return int(v)
}
