package udpio

import (
	"sync/atomic"
	"time"
)

// stepLimit is the least change of the wall clock that counts as a step.
const stepLimit = 100 * time.Microsecond

// An arrivalClock turns the kernel's arrival stamps, which follow the wall clock,
// into monotonic times. After a step it ignores the stamps that may predate it.
type arrivalClock struct {
	epoch time.Time
	// offset is the wall clock less the monotonic one, in nanoseconds.
	offset  atomic.Int64
	stepped atomic.Bool
}

// observe takes both clocks' readings, and reports whether the stamps now queued can be trusted.
func (c *arrivalClock) observe(wall int64, monotonic time.Duration) bool {
	offset := wall - int64(monotonic)
	if time.Duration(offset-c.offset.Swap(offset)).Abs() > stepLimit {
		c.stepped.Store(true)
	}
	return !c.stepped.Load()
}

// drained notes that the socket is empty, so that no old stamp is left.
func (c *arrivalClock) drained() { c.stepped.Store(false) }
