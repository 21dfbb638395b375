package core

import "sync"

// ChunkSize is the unit in which payload is buffered.
const ChunkSize = 64 << 10

// A Chunk is a pooled buffer.
type Chunk struct {
	Bytes *[ChunkSize]byte
	// refs counts the received packets and leases that point into it.
	refs int
}

var chunks = sync.Pool{New: func() any { return &Chunk{Bytes: new([ChunkSize]byte)} }}

// NewChunk returns a chunk with arbitrary contents.
func NewChunk() *Chunk { return chunks.Get().(*Chunk) }

// Free returns c to the pool.
func (c *Chunk) Free() { chunks.Put(c) }

// zeros is the payload of probes and of synthetic streams. Nothing writes to it.
var zeros [ChunkSize]byte
