package core

import (
	"math"
	"slices"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

// intervals holds the latest few gaps between packets.
type intervals struct {
	gaps [16]time.Duration
	n    uint
}

func (v *intervals) add(gap time.Duration) {
	v.gaps[v.n%uint(len(v.gaps))] = gap
	v.n++
}

// perSecond is UDT's median filter: the rate by the mean of the gaps within a
// factor of 8 of the median, or zero unless most are.
func (v *intervals) perSecond() uint32 {
	sorted := v.gaps
	gaps := sorted[:min(v.n, uint(len(sorted)))]
	if len(gaps) == 0 {
		return 0
	}
	slices.Sort(gaps)
	median := gaps[len(gaps)/2]
	var sum time.Duration
	count := 0
	for _, gap := range gaps {
		if gap > median/8 && gap < median*8 {
			sum, count = sum+gap, count+1
		}
	}
	if count <= len(gaps)/2 {
		return 0
	}
	return uint32(min(math.Round(float64(count)/sum.Seconds()), math.MaxInt32))
}

// A speedometer makes the two estimates in UDT's ACK: the arrival rate, and the
// capacity from packet pairs.
type speedometer struct {
	arrivals, pairs intervals
	lastAt          cc.Time
	lastSeq         uint32
	// together counts the packets that came at lastAt, as those of one batch do.
	together time.Duration

	rate, capacity uint32
	staleAt        cc.Time
}

func (s *speedometer) add(now cc.Time, seq uint32) {
	if gap := now.Sub(s.lastAt); gap > 0 && s.together > 0 {
		s.arrivals.add(gap / s.together)
		if seq%pairEvery == 1 && seq == s.lastSeq+1 {
			s.pairs.add(gap)
		}
		s.together = 0
	}
	s.lastAt, s.lastSeq = now, seq
	s.together++
}

func (s *speedometer) estimates(now cc.Time) (rate, capacity uint32) {
	if now >= s.staleAt {
		s.rate, s.capacity, s.staleAt = s.arrivals.perSecond(), s.pairs.perSecond(), now.Add(syn/2)
	}
	return s.rate, s.capacity
}
