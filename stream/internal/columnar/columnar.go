// Package columnar packs the record batches of one stream, column by column and
// without loss. docs/codec.md specifies the format.
//
// Every Arrow layout is reduced to blocks of integers, floats or strings, and
// these to one another until only bytes are left:
//
//	floats ──► integers ──► residuals ──► bytes
//	              ▲  │                      ▲
//	              │  ▼                      │
//	           dictionary ◄── texts ────────┘
//
// Each stage is one type with an encode and a decode method. An Encoder and its
// Decoder build the same tree of them, and what a stage remembers from batch to
// batch changes alike at both ends. So a Decoder must see every frame, in order.
package columnar

import (
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
)

// version opens the first frame of an Encoder. Its other frames open with zero.
const version = 1

// Limits that an Encoder keeps to and a Decoder enforces.
const (
	// MaxSize is the most that one frame may take once it is unpacked.
	MaxSize = 16 << 20
	// maxHeld is the most that the current dictionaries of all dictionary-encoded
	// Arrow columns may take.
	maxHeld = 64 << 20
)

var (
	// ErrTooLarge means that rows are over a limit, and must be sent in another
	// way. The Encoder is left as it was.
	ErrTooLarge = errors.New("the rows are too large to pack")
	// ErrCorrupt marks a frame that no Encoder would have made.
	ErrCorrupt = errors.New("invalid packed batch")
)

// Price is how many nanoseconds of the processor's time it is worth to save one
// byte. That is about the time which the byte would take on the link.
type Price float64

// sizePerWorker is the least part of a frame that is worth a goroutine.
const sizePerWorker = 128 << 10

// divisible reports whether a frame lists its relations and the lengths of its
// columns, which can then be unpacked in any order. Small frames save those bytes.
func divisible(size int64) bool { return size >= 64<<10 }

func workersFor(size int64, columns int) int {
	return max(min(int(size/sizePerWorker), columns, runtime.GOMAXPROCS(0)), 1)
}

// inParallel does each of the columns once. The caller's goroutine is worker 0.
func inParallel(workers int, columns []int, do func(worker, column int)) {
	var next atomic.Int64
	work := func(worker int) {
		for i := int(next.Add(1)) - 1; i < len(columns); i = int(next.Add(1)) - 1 {
			do(worker, columns[i])
		}
	}
	var others sync.WaitGroup
	for worker := 1; worker < min(workers, len(columns)); worker++ {
		others.Go(func() { work(worker) })
	}
	work(0)
	others.Wait()
}
