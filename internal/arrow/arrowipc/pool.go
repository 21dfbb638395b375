package arrowipc

import (
	"io"
	"math/bits"
	"sync"

	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/hugepage"
)

const (
	// Buffers of 4 KiB to 16 MiB are pooled, in eight sizes for each doubling.
	minPooledBits, maxPooledBits = 12, 24
	stepBits                     = 3

	// A declared length is believed this far, and beyond it only in proportion
	// to the bytes that have really come.
	trusted     = 1 << maxPooledBits
	trustFactor = 8
)

// Pool recycles the memory of released buffers, which saves clearing it and
// keeps it in cache. The zero value is ready, and safe for concurrent use.
type Pool struct {
	classes [(maxPooledBits - minPooledBits) << stepBits]sync.Pool
}

// class returns the index and capacity of the size class for n bytes.
func class(n int) (index, capacity int, pooled bool) {
	if n <= 1<<minPooledBits || n > 1<<maxPooledBits {
		return 0, n + padding(n), false
	}
	power := bits.Len(uint(n-1)) - 1
	steps := (n-1)>>(power-stepBits) + 1
	return (power-minPooledBits-1)<<stepBits + steps - 1, steps << (power - stepBits), true
}

// Get returns a buffer of n bytes that hold anything.
func (p *Pool) Get(n int) *memory.Buffer {
	index, capacity, pooled := class(n)
	if !pooled {
		return memory.NewBufferBytes(allocate(capacity)[:n])
	}
	b, ok := p.classes[index].Get().(*block)
	if !ok {
		b = &block{Allocator: memory.DefaultAllocator, home: &p.classes[index], bytes: allocate(capacity)}
	}
	return memory.NewBufferWithAllocator(b.bytes[:n:n], b)
}

func allocate(n int) []byte {
	b := make([]byte, n)
	hugepage.Prefer(b)
	return b
}

// block is the allocator of one buffer, and so hears of its last release.
type block struct {
	memory.Allocator
	home  *sync.Pool
	bytes []byte
}

func (b *block) Free([]byte) {
	poison(b.bytes)
	b.home.Put(b)
}

// Read returns a buffer with the next n bytes of r.
func (p *Pool) Read(r io.Reader, n int64) (*memory.Buffer, error) {
	var head []byte
	if n > trusted {
		part, err := p.Read(r, n/trustFactor)
		if err != nil {
			return nil, err
		}
		defer part.Release()
		head = part.Bytes()
	}
	buffer := p.Get(int(n))
	if _, err := io.ReadFull(r, buffer.Bytes()[copy(buffer.Bytes(), head):]); err != nil {
		buffer.Release()
		return nil, err
	}
	return buffer, nil
}
