package cc

import (
	"strconv"
	"time"
)

// Time is a point on a connection's monotonic clock, in nanoseconds from an
// arbitrary start.
type Time int64

// Add returns the time d after t.
func (t Time) Add(d time.Duration) Time { return t + Time(d) }

// Sub returns the time from u to t.
func (t Time) Sub(u Time) time.Duration { return time.Duration(t - u) }

// Seq is a packet's sequence number. Unlike the wire's, it never wraps.
type Seq int64

// Packets is a count of data packets.
type Packets int64

// Rate is in bits per second. On a connection it counts whole packets, with
// their IP and UDP headers.
type Rate float64

// Common rates.
const (
	Kbps Rate = 1e3
	Mbps Rate = 1e6
	Gbps Rate = 1e9
)

// RateOf returns the rate that moves so many bytes in d, or zero if d is not positive.
func RateOf(bytes int64, d time.Duration) Rate {
	if d <= 0 {
		return 0
	}
	return Rate(float64(bytes) * 8 / d.Seconds())
}

// BytesIn returns how many bytes r moves in d.
func (r Rate) BytesIn(d time.Duration) float64 { return float64(r) / 8 * d.Seconds() }

// String formats r to three digits, as in "383Mbps".
func (r Rate) String() string {
	unit, name := Rate(1), "bps"
	// The thresholds sit where rounding would print 1000.
	switch {
	case r >= 999.5*Mbps:
		unit, name = Gbps, "Gbps"
	case r >= 999.5*Kbps:
		unit, name = Mbps, "Mbps"
	case r >= 999.5:
		unit, name = Kbps, "Kbps"
	}
	decimals := 0
	if v := r / unit; v > 0 && v < 9.995 {
		decimals = 2
	} else if v > 0 && v < 99.95 {
		decimals = 1
	}
	return strconv.FormatFloat(float64(r/unit), 'f', decimals, 64) + name
}
