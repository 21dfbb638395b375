package keys

import (
	"unsafe"

	"github.com/apache/arrow/go/v15/arrow/memory"
)

// Scratch lends out the arrays that go with one batch, from recycled memory:
// fresh memory costs more in page faults than the work that is done in it. A
// nil Scratch takes them from the heap.
type Scratch struct {
	// Get returns a buffer of n bytes that hold anything.
	Get  func(n int) *memory.Buffer
	lent []*memory.Buffer
}

// smallArray is the length up to which recycling does not pay.
const smallArray = 1024

// Make returns n values that hold anything, and are valid until Release.
func Make[T int32 | int64 | uint64 | float64](s *Scratch, n int) []T {
	if s == nil || n <= smallArray {
		return make([]T, n)
	}
	buffer := s.Get(n * int(unsafe.Sizeof(T(0))))
	s.lent = append(s.lent, buffer)
	return unsafe.Slice((*T)(unsafe.Pointer(unsafe.SliceData(buffer.Bytes()))), n)
}

// Release takes back all that was lent.
func (s *Scratch) Release() {
	for _, buffer := range s.lent {
		buffer.Release()
	}
	s.lent = nil
}
