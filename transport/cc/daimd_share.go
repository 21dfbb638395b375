package cc

import (
	"math"
	"time"
)

const (
	// daimdAllowance is the mean queue that a flow at daimdReference allows. It
	// falls with the fourth root of the rate: 3.6 ms at 10 Mb/s, 0.6 ms at 10 Gb/s.
	daimdAllowance = 2 * time.Millisecond
	// daimdShareMemory spans several congestions, so the mean hardly depends on when it is read.
	daimdShareMemory = 2500 * time.Millisecond
	// A sample counts from daimdJitter up, and as less than daimdOutlier, so that
	// neither a host's noise nor a newcomer's overshoot rules the mean.
	daimdJitter  = time.Millisecond
	daimdOutlier = 12 * time.Millisecond
	// A queue that overflows at under daimdDeep shrinks the allowance in proportion,
	// and an overflow of daimdSpill of all packets would use up the whole.
	daimdDeep  = 12 * time.Millisecond
	daimdSpill = 0.12
	// daimdSharpness makes a claim whole once 1/15 of the allowance is unused, which
	// is so for a flow that has three quarters of the others' rate.
	daimdSharpness = 15
	// daimdUrge multiplies the floor of a flow below its share, and divides that of one
	// above. The former fades out as the flow's overflow nears daimdMaxSpill.
	daimdUrge     = 4
	daimdMaxSpill = 0.015
)

// daimdShare makes the flows on a link equal. They all see the same mean queue,
// whatever their round trips, and a faster flow allows less of it. So the mean
// settles where the slower flows press on and the faster ones hold back, until
// their rates meet. Loss would not serve: a full queue drops more of some flows than of others.
type daimdShare struct {
	at   Time
	lost Packets // the connection's total then
	// The mean queue in seconds, the share of packets that overflowed it, and how
	// much of these averages rests on samples, from 0 to 1.
	queue, spilt, known float64

	// unused is the part of the allowance that is left, and negative beyond it.
	unused float64
}

func (d *daimd) weighShare(now Time, totalLost Packets) {
	s, depth := &d.share, d.queue.depth.most
	weight := min(1, float64(now.Sub(s.at))/float64(daimdShareMemory))
	lost := float64(totalLost-s.lost) / d.packetsIn(d.sending(), daimdShareMemory)
	s.at, s.lost, s.unused = now, totalLost, 0
	if d.phase == daimdStarting || d.cut.first && d.cut.pending {
		return
	}
	sample := max(0, d.queue.delay()-daimdJitter).Seconds()
	s.queue += weight * (sample/(1+sample/daimdOutlier.Seconds()) - s.queue)
	// One large overflow, as when the capacity falls, must not be felt for long.
	s.spilt = max(0, min(s.spilt+lost-weight*(s.spilt+d.loss.background()), 2*daimdMaxSpill))
	s.known += weight * (1 - s.known)

	// The mean says nothing of shares where there is no room to queue, or where TCP or a receiver sets it.
	if d.queue.depth.shallow(now) || d.queue.contested() || d.granted() {
		return
	}
	allowance := daimdAllowance.Seconds() * math.Sqrt(math.Sqrt(float64(daimdReference/d.capacity)))
	if depth > 0 {
		allowance *= min(1, float64(depth)/float64(daimdDeep))
	}
	s.unused = s.known - s.queue/allowance - s.spilt/daimdSpill
}

// claim runs from -1, for a flow above its share, to 1 for one below.
func (s *daimdShare) claim() float64 { return max(-1, min(daimdSharpness*s.unused, 1)) }

func (s *daimdShare) urge() float64 {
	return math.Pow(daimdUrge, min(s.claim(), max(0, 1-s.spilt/daimdMaxSpill)))
}

// reclaim lets a flow below its share aim again for the rate that it would have
// had without the last decrease. What it may add to its measured capacity is
// bounded, more loosely the further below it is, as a slow flow measures badly.
func (d *daimd) reclaim(now Time) {
	const bound, boundPerUnused = 0.1, 1.5
	s := &d.share
	if s.claim() <= 0 || d.queue.depth.shallow(now) {
		return
	}
	missed := d.cut.aim + d.floor(now)*Rate(now.Sub(d.cut.at)/daimdInterval) - d.capacity
	d.capacity += max(0, min(missed*Rate(s.claim()), d.capacity*Rate(bound+boundPerUnused*s.unused)))
}
