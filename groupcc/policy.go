package groupcc

import (
	"cmp"
	"fmt"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

// A Policy says how the sources should share the receiver's capacity. The
// manager does the rest: it finds the capacity, lends out what a source does
// not use, and slows a source whose data piles up.
type Policy interface {
	// Divide sets shares[i] for inputs[i]. Each share arrives holding the
	// source's configured weight and no limit. Divide is called many times a
	// second; it must not block or keep the slices.
	Divide(inputs []Input, shares []Share)
}

// An Input is what a policy knows of one source.
type Input struct {
	SourceConfig
	// RTT is the round trip without queues.
	RTT time.Duration
	// Arrival is the recent rate from the source.
	Arrival cc.Rate
	// Density is the source's part, from 0 to 1, of the bytes that the operator
	// has lately taken from all ordered sources. It is negative until known.
	Density float64
	// Backlog is how many bytes have stood waiting for the operator throughout
	// the recent past, and Credit is the most that may.
	Backlog, Credit int64
	// Prompt reports that the operator has lately taken every batch as it came.
	Prompt bool
}

// A Share is a policy's verdict on one source.
type Share struct {
	// Weight is its size beside the others. With none, a source gets a trickle
	// and what the others leave.
	Weight float64
	// Limit caps the source even when there is capacity to spare. Zero means none.
	Limit cc.Rate
}

// Progress returns the policy that moves all ordered inputs through the key
// space together. They pool their weights and divide them by how fast the
// operator drains each, less for one that is ahead. Other sources keep their own.
func Progress() Policy { return progress{} }

// Fair returns the policy that gives each source its configured weight.
func Fair() Policy { return fair{} }

// Off returns the policy that sets no rates, apart from those that
// [Source.SetRate] pins. Credit is still divided.
func Off() Policy { return off{} }

// ParsePolicy returns the policy called "progress", "fair" or "off".
func ParsePolicy(name string) (Policy, error) {
	switch name {
	case "progress":
		return Progress(), nil
	case "fair":
		return Fair(), nil
	case "off":
		return Off(), nil
	}
	return nil, fmt.Errorf("unknown group policy %q: use progress, fair or off", name)
}

type (
	fair     struct{}
	off      struct{}
	progress struct{}
)

func (fair) Divide([]Input, []Share) {}
func (off) Divide([]Input, []Share)  {}

func (fair) String() string     { return "fair" }
func (off) String() string      { return "off" }
func (progress) String() string { return "progress" }

const (
	// A lead within the credit does no harm, so it is worked off by a trim too
	// small to disturb the shares, in full from trimFill of the credit on. One
	// that goes on growing meets the manager's own limit on backlogs.
	leadTrim = 0.02
	trimFill = 0.1
	// leastDensity, of the configured share, lets a sparse input show that it has become dense.
	leastDensity = 0.1
)

func (progress) Divide(inputs []Input, shares []Share) {
	var pool, promptPool, promptDensity, sum float64
	leastFill := 1.0
	for _, in := range inputs {
		if !in.Ordered {
			continue
		}
		pool += in.Weight
		leastFill = min(leastFill, in.fill())
		if in.Prompt && in.Density > 0 {
			promptPool, promptDensity = promptPool+in.Weight, promptDensity+in.Density
		}
	}
	for i, in := range inputs {
		if !in.Ordered {
			continue
		}
		w := in.Density
		switch {
		case in.Density < 0:
			w = in.Weight / pool
		case in.Prompt && in.Density > 0:
			// Of one operator's inputs, only the slowest never waits. Several such
			// belong to different operators, and drain at whatever rate they are given.
			w = promptDensity * in.Weight / promptPool
		}
		w = max(w, leastDensity*in.Weight/pool)
		// What waits at every input is the operator's slowness, not a lead.
		lead := in.fill() - leastFill
		w *= 1 - leadTrim*min(lead/trimFill, 1)
		shares[i].Weight = w
		sum += w
	}
	for i, in := range inputs {
		if in.Ordered {
			shares[i].Weight *= pool / sum
		}
	}
}

func (in Input) fill() float64 {
	if in.Credit <= 0 {
		return 0
	}
	return min(float64(in.Backlog)/float64(in.Credit), 1)
}

func clamp[T cmp.Ordered](x, lo, hi T) T { return min(max(x, lo), hi) }
