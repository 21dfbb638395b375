package transport

// These types decide when a trial is worth its cost. They do no I/O and read no clock.

import (
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/core"
)

const (
	// A goodput below trickleRate, kept up for trickleTime or trickleRTTs with data waiting, may be a throttle.
	trickleRate = 16 * cc.Mbps
	trickleTime = 1500 * time.Millisecond
	trickleRTTs = 16
	// A slow link is tried again after pauses that double from firstPause, or when it has become much slower.
	firstPause, lastPause = 30 * time.Second, 10 * time.Minute
	// congestedQueue is more than a path with room to spare shows.
	congestedQueue = 20 * time.Millisecond
)

// A gauge watches a sender on UDP for a trickle.
type gauge struct {
	// The window began at from, with these statistics. It is zero while no data waits.
	from  cc.Time
	first core.Stats
	// Within the window, the path has had a queue, and the rate limit has changed.
	queued, limitMoved bool

	// suspect says that the last whole window was a trickle, of this goodput. Ceiling
	// is the most that its trial may send.
	suspect          bool
	goodput, ceiling cc.Rate

	// tried is the goodput that led to the last trial.
	tried   cc.Rate
	triedAt cc.Time
	pause   time.Duration
}

func (g *gauge) add(now cc.Time, s core.Stats) {
	if s.Unsent == 0 || s.FlowWindow <= s.InFlight {
		g.from, g.suspect = 0, false // The writer or the reader sets the pace.
		return
	}
	if g.from != 0 {
		g.queued = g.queued || s.QueueDelay > congestedQueue
		g.limitMoved = g.limitMoved || s.RateLimit != g.first.RateLimit
		span := now.Sub(g.from)
		if span < max(trickleTime, trickleRTTs*s.MinRTT) {
			return
		}
		g.goodput = cc.RateOf(s.BytesAcked-g.first.BytesAcked, span)
		g.suspect = g.goodput < trickleRate && !g.limitExplains(s)
		if g.ceiling = fastEnough; s.RateLimit > 0 && !g.limitMoved {
			g.ceiling = min(worthwhile*s.RateLimit, fastEnough)
		}
	}
	g.from, g.first, g.queued, g.limitMoved = now, s, false, false
}

// limitExplains reports whether the goodput is what somebody chose. A limit that moves
// while the path is congested is a receiver's share of the path, which may be throttled.
func (g *gauge) limitExplains(s core.Stats) bool {
	losing := 100*(s.SendLost-g.first.SendLost) > s.PacketsSent-g.first.PacketsSent
	return s.RateLimit > 0 && g.goodput > s.RateLimit/2 && (!g.limitMoved || !losing && !g.queued)
}

// trickle reports whether a trial is due, and takes note that it begins.
func (g *gauge) trickle(now cc.Time) bool {
	if !g.suspect || now.Sub(g.triedAt) < g.pause && g.goodput >= g.tried/worthwhile {
		return false
	}
	g.suspect, g.tried, g.triedAt, g.pause = false, g.goodput, now, min(max(2*g.pause, firstPause), lastPause)
	return true
}

const (
	// slowestTrain still has a few probes in each half.
	slowestTrain = 100 * cc.Kbps
	// retrial is the pause after UDP has passed too little of a train.
	retrial = 15 * time.Second
	// UDP that fails within probation of a return is shunned, for twice as long each time.
	probation, firstShun = 2 * time.Minute, 10 * time.Second
)

// A comeback decides when a connection in a tunnel tries UDP again, and how hard.
type comeback struct {
	returnedAt, notBefore cc.Time
	shun                  time.Duration
	// least is the rate of a train that the last throttle would not pass.
	least cc.Rate
	// acked is the bytes that had been delivered by ackedAt.
	acked   int64
	ackedAt cc.Time
}

// left takes note of a move to a tunnel.
func (b *comeback) left(now cc.Time, acked int64) {
	b.acked, b.ackedAt = acked, now
	if b.returnedAt != 0 && now.Sub(b.returnedAt) < probation {
		b.shun = min(max(2*b.shun, firstShun), lastPause)
	} else {
		b.shun = 0
	}
	b.notBefore = now.Add(b.shun)
}

// throttled takes note of the rates that a trial found.
func (b *comeback) throttled(udp, tcp cc.Rate) { b.least = min(16*udp, tcp/2) }

func (b *comeback) failed(now cc.Time) { b.notBefore = now.Add(retrial) }

// due reports whether to try UDP now, and the rate of the train.
func (b *comeback) due(now cc.Time, acked int64) (cc.Rate, bool) {
	span := now.Sub(b.ackedAt)
	if span < firstOffer/2 {
		return 0, false // a copy of the same offer
	}
	goodput := min(cc.RateOf(acked-b.acked, span), fastEnough)
	b.acked, b.ackedAt = acked, now
	return max(goodput/2, b.least, slowestTrain), now >= b.notBefore
}
