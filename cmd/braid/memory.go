package main

import (
	"os"
	"runtime/debug"

	"github.com/braid-fabric/braid/cmd/braid/internal/units"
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
