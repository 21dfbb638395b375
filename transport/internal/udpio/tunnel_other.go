//go:build !linux && !darwin

package udpio

import (
	"math"
	"syscall"
)

func limitUnsent(syscall.RawConn) {}

// writeNow takes nothing, since a write here may block. Everything goes through the queue.
func writeNow(syscall.RawConn, [][]byte) int { return 0 }

func descriptorLimit() int { return math.MaxInt32 }
