package udpio

import "time"

// stepLimit is the least change of the wall clock that counts as a step.
const stepLimit = 100 * time.Microsecond

// An arrivalClock tells the age of the kernel's arrival stamps, which follow the
// wall clock. It belongs to whoever is reading the socket.
type arrivalClock struct {
	epoch time.Time
	// In nanoseconds: the latest wall time, its lead over the monotonic clock, and
	// the wall time at which that last changed.
	wall, offset, steppedAt int64
}

// observe takes both clocks' readings.
func (c *arrivalClock) observe(wall int64, monotonic time.Duration) {
	offset := wall - int64(monotonic)
	if time.Duration(offset-c.offset).Abs() > stepLimit {
		c.steppedAt = wall
	}
	c.wall, c.offset = wall, offset
}

// age returns false for a stamp that may predate a step.
func (c *arrivalClock) age(stamp int64) (time.Duration, bool) {
	return time.Duration(c.wall - stamp), c.steppedAt <= stamp && stamp <= c.wall
}
