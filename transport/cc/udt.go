package cc

import (
	"math"
	"math/rand/v2"
	"time"
)

const (
	udtSYN           = 10 * time.Millisecond // the fixed control interval
	udtDecrease      = 8.0 / 9               // the sending period grows by 1/8
	udtGain          = 1.0 / 8               // of every moving average
	udtInitialWindow = 2
	// udtMinWindow lets a packet pair, one in every 16 packets, leave together.
	udtMinWindow = 16
	// udtMaxCuts holds one epoch's cuts to about half the rate, as UDT4 does.
	udtMaxCuts = 6
)

// udt is the algorithm of Gu and Grossman's papers: a rate that rises every SYN
// by a step that shrinks near the capacity that packet pairs show, and falls by
// a ninth on loss, under a window that follows the receiver's arrival rate.
type udt struct {
	conn   Conn
	random *rand.Rand
	trend  *delayTrend // nil without the delay warning

	slowStart         bool
	rate              Rate
	window            float64
	arrival, capacity Rate
	rateAtCut         Rate

	nextSYN     Time
	sawLoss     bool // in this SYN
	frozen      bool
	frozenUntil Time
	epoch       udtEpoch
	meanReports float64 // AvgNAK
}

// A udtEpoch is the time from one congestion event to the next.
type udtEpoch struct {
	end     Seq // a loss from here on opens the next epoch
	lost    Packets
	reports int // NumNAK
	every   int // DR: so many reports make another cut
	cuts    int
}

func (u *udt) OnStart(now Time, conn Conn) {
	u.conn, u.random = conn, rand.New(rand.NewPCG(conn.Stats().Seed, 0))
	u.slowStart, u.window, u.meanReports = true, udtInitialWindow, 1
	u.nextSYN, u.epoch.end = now, math.MinInt64
	conn.SetAckTimer(udtSYN) // for when this end receives
	conn.SetAckInterval(timerOnly)
	u.apply(now)
}

func (u *udt) OnAck(ack Ack) {
	if ack.ArrivalRate > 0 {
		u.arrival = ack.ArrivalRate
	}
	if u.slowStart {
		u.window += float64(ack.Delivered)
		if stats := u.conn.Stats(); u.window >= float64(stats.FlowWindow) && u.arrival > 0 {
			u.leaveSlowStart()
		}
	}
	if ack.Now >= u.nextSYN {
		// Keep to the grid, so that ACK jitter loses no interval.
		u.nextSYN = max(u.nextSYN.Add(udtSYN), ack.Now.Add(udtSYN/2))
		u.everySYN(ack)
	}
	u.apply(ack.Now)
}

func (u *udt) everySYN(ack Ack) {
	stats := u.conn.Stats()
	if u.capacity == 0 {
		u.capacity = ack.Capacity
	} else if ack.Capacity > 0 {
		u.capacity += udtGain * (ack.Capacity - u.capacity)
	}
	if u.trend != nil && u.trend.warns(ack.Now, ack.RTT) {
		u.leaveSlowStart()
		u.openEpoch()
		u.cut(ack.Now)
		u.sawLoss = true
	}
	if u.slowStart {
		return
	}
	if ack.ArrivalRate > 0 {
		target := ack.ArrivalRate.BytesIn(stats.RTT+udtSYN) / float64(stats.PacketSize)
		u.window = max(u.window+udtGain*(target-u.window), udtMinWindow)
	}
	if !u.sawLoss && ack.Delivered > 0 {
		u.rate += udtIncrease(u.spare())
	}
	u.sawLoss = false
}

// spare returns the capacity thought to be unused.
func (u *udt) spare() Rate {
	switch {
	case u.capacity < u.arrival/2:
		// Batched arrivals have spoilt the packet pairs. Climb as after a cut.
		return u.arrival / 9
	case u.rate < u.rateAtCut:
		return min(u.capacity-u.rate, u.capacity/9) // what all flows' cuts set free
	}
	return u.capacity - u.rate
}

// udtIncrease returns one SYN's rise in rate for the given spare capacity. The
// papers count it in packets per SYN and scale by 1500/S, so in bits per second
// the packet size drops out.
func udtIncrease(spare Rate) Rate {
	bytes := 1.0
	if spare > 0 {
		bytes = max(bytes, 1500*math.Pow10(int(math.Ceil(math.Log10(float64(spare))))-9))
	}
	return Rate(bytes * 8 / udtSYN.Seconds())
}

func (u *udt) OnLoss(loss Loss) {
	u.leaveSlowStart()
	u.sawLoss = true
	if loss.Last >= u.epoch.end {
		u.openEpoch()
	} else {
		u.epoch.reports++
	}
	u.epoch.lost += Packets(loss.Last-loss.First) + 1
	switch e := u.epoch; {
	case e.cuts == 0:
		if e.lost > 1 { // one loss alone may be noise
			u.cut(loss.Now)
		}
	case e.cuts < udtMaxCuts && e.reports%e.every == 0:
		u.cut(loss.Now)
	}
	u.apply(loss.Now)
}

// OnTimeout only ends slow start: the window already stops a sender that hears nothing.
func (u *udt) OnTimeout(now Time) {
	u.leaveSlowStart()
	u.apply(now)
}

// OnPacketSent ends a freeze, which no ACK may come to do.
func (u *udt) OnPacketSent(now Time, _ Packet) {
	if u.frozen {
		u.apply(now)
	}
}

// openEpoch draws how hard this epoch cuts, so that flows do not all back off alike.
func (u *udt) openEpoch() {
	u.meanReports += udtGain * (float64(u.epoch.reports) - u.meanReports)
	u.epoch = udtEpoch{
		end:   u.conn.Stats().NextSeq,
		every: 1 + u.random.IntN(max(int(math.Ceil(u.meanReports)), 1)),
	}
}

func (u *udt) cut(now Time) {
	stats := u.conn.Stats()
	if u.epoch.cuts == 0 {
		// A pause of one SYN lets the queue drain.
		u.rateAtCut, u.frozen, u.frozenUntil = u.rate, true, now.Add(udtSYN)
	}
	u.rate = max(u.rate*udtDecrease, RateOf(int64(stats.PacketSize), time.Second))
	u.epoch.cuts++
	u.epoch.end = stats.NextSeq
}

func (u *udt) leaveSlowStart() {
	if !u.slowStart {
		return
	}
	u.slowStart, u.rate, u.window = false, u.arrival, max(u.window, udtMinWindow)
	if stats := u.conn.Stats(); u.rate == 0 {
		u.rate = RateOf(int64(u.window)*int64(stats.PacketSize), stats.RTT+udtSYN)
	}
}

func (u *udt) apply(now Time) {
	rate := u.rate
	if u.frozen = u.frozen && now < u.frozenUntil; u.frozen {
		rate = min(rate, RateOf(int64(u.conn.Stats().PacketSize), udtSYN))
	}
	u.conn.SetWindow(Packets(u.window))
	u.conn.SetRate(rate)
}
