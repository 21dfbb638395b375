package main

import (
	"os"
	"runtime"
	"runtime/debug"

	"github.com/braid-fabric/braid/cmd/braid/internal/units"
	"github.com/braid-fabric/braid/internal/arrow/hugepage"
)

// limitHeap makes the budget cover garbage too, which would otherwise double it.
func limitHeap(memory units.Bytes) {
	const (
		// program is what the program's own code takes, beside the heap.
		program = 32 * units.MiB
		// Below least, the runtime's own needs would keep the collector running.
		least = 64 * units.MiB
	)
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(int64(max(memory, least+program) - program))
	}
}

// prepareHeap makes the first 32 MiB of the heap cheap to take. The buffers that a job takes
// at its start are no garbage, and their page faults and a collection at each doubling
// would cost a short job much of its time.
func prepareHeap() {
	const (
		first = 32 * units.MiB
		// leastGoal is the size at which the runtime first collects, with a GOGC of 100.
		leastGoal = 4 * units.MiB
	)
	if os.Getenv("GOGC") != "" {
		return
	}
	usual := debug.SetGCPercent(-1)
	// The advice stays with the addresses after the slice is freed, and they take no memory until they are used.
	hugepage.Prefer(make([]byte, first))
	runtime.GC()
	debug.SetGCPercent(int(100 * first / leastGoal))
	runtime.AddCleanup(new([64]byte), func(percent int) { debug.SetGCPercent(percent) }, usual)
}
