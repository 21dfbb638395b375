package main

import (
	"os"
	"runtime/debug"

	"github.com/braid-fabric/braid/internal/units"
)

// limitHeap makes the budget cover garbage too, which would otherwise double it.
func limitHeap(memory units.Bytes) {
	// Below this, the runtime's own needs would keep the collector running.
	const least = 64 * units.MiB
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(int64(max(memory, least)))
	}
}

// batchBytes makes batches small enough for a few of each input to fit the budget. Zero is the reader's default.
func batchBytes(memory units.Bytes, inputs int) int {
	const held, least, most = 16, 16 * units.KiB, units.MiB
	if size := memory / held / units.Bytes(inputs); size < most {
		return int(max(size, least))
	}
	return 0
}

// parquetBytes is the memory for the row groups of all Parquet inputs, and again for those of
// the output. Both come out of the half of the budget that is not the operator's state.
func parquetBytes(memory units.Bytes) int64 { return int64(memory / 8) }
