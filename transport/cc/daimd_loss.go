package cc

import (
	"math"
	"time"
)

const (
	// Loss counts toward congestion above daimdLossMargin times the background.
	daimdLossMargin = 1.5
	// The background lies between these. A stray loss is never congestion.
	daimdMinBackground = 0.001
	daimdMaxBackground = 0.2
	// Few paths lose more than daimdUsualBackground by chance.
	daimdUsualBackground = 0.03
	// The background is averaged over the longest of these.
	daimdMemory        = 4 * time.Second
	daimdMemoryRounds  = 20
	daimdMemoryPackets = 8000
)

// daimdLoss tells loss that the rate causes from loss that the path has at any
// rate. It looks at first transmissions only.
//
// Random loss spares no stretch of packets for long, while congestion comes in
// episodes with clean stretches between. So steady loss is read from the gap
// between losses in which the average packet lies: that is 2/p at a random loss
// of p, and episodes barely shorten it. Loss above the background is summed
// until chance cannot explain the sum (a CUSUM test).
type daimdLoss struct {
	last, highest Seq // the highest packet known to be lost, and whose fate is known
	// The packets up to last, and the sum of the gaps that each lies in.
	packets, gaps float64
	memory        float64 // in packets
	proven        float64 // the most loss that has been shown to be random

	lost, total float64 // not yet summed
	excess      float64
}

func (l *daimdLoss) init(next Seq) {
	*l = daimdLoss{memory: daimdMemoryPackets, proven: daimdMinBackground}
	l.skipTo(next)
}

// skipTo leaves out the packets before next.
func (l *daimdLoss) skipTo(next Seq) { l.last, l.highest = next-1, next-1 }

func (l *daimdLoss) remember(packets float64) { l.memory = max(packets, daimdMemoryPackets) }

// forget keeps only a share of the history.
func (l *daimdLoss) forget(keep float64) { l.packets, l.gaps = keep*l.packets, keep*l.gaps }

func (l *daimdLoss) reach(seq Seq) {
	if seq > l.highest {
		l.total, l.highest = l.total+float64(seq-l.highest), seq
	}
}

func (l *daimdLoss) add(first, last Seq) {
	if last <= l.last {
		return // a retransmission
	}
	first = max(first, l.last+1)
	gap, adjacent := float64(first-l.last), float64(last-first)
	l.forget(l.memory / (l.memory + gap + adjacent))
	l.packets += gap + adjacent
	l.gaps += daimdWeighGap(gap) + adjacent
	l.lost += 1 + adjacent
	l.last = last
	l.reach(last)
}

func daimdWeighGap(gap float64) float64 { return gap * min(gap, 2/daimdMinBackground) }

// steady is the loss that no stretch of packets escapes.
func (l *daimdLoss) steady() float64 {
	const least = 20 // the open gap counts as this long, so that one early loss is not a high rate
	open := max(float64(l.highest-l.last), least)
	return min(2/(1+(l.gaps+daimdWeighGap(open))/(l.packets+open)), daimdMaxBackground)
}

// prove allows the background to rise to a loss that was seen below capacity, and somewhat beyond.
func (l *daimdLoss) prove(loss float64) { l.proven = max(daimdLossMargin*loss, daimdMinBackground) }

// doubt makes a high background need fresh proof, so that a wrong one cannot last.
func (l *daimdLoss) doubt() { l.proven = min(l.proven, daimdUsualBackground) }

// background is the loss to ignore.
func (l *daimdLoss) background() float64 { return min(l.steady(), l.proven) }

// congested reports whether the latest losses are more than the background explains.
func (l *daimdLoss) congested() bool {
	if steady := l.steady(); steady < l.proven/3 {
		l.prove(steady) // the path has become cleaner
	}
	// The noise in the sum grows with the root of the background: the bound is
	// 5 packets on a clean path, and 11 at a loss of 2%. A fast flow runs the
	// test more often, and needs a higher bound for as few false alarms a second.
	p := l.background()
	return l.sum(daimdLossMargin*p+daimdMinBackground) > 3+(60+8*math.Log2(l.memory/daimdMemoryPackets))*math.Sqrt(p)
}

// sum adds what has been lost beyond the given share to the excess, and returns that.
func (l *daimdLoss) sum(share float64) float64 {
	l.excess = max(0, l.excess+l.lost-share*l.total)
	l.lost, l.total = 0, 0
	return l.excess
}

// endEpisode closes the books on a congestion, and returns how many packets it cost.
func (l *daimdLoss) endEpisode() float64 {
	cost := l.sum(l.background())
	l.excess = 0
	return cost
}
