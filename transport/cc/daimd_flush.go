package cc

import "time"

// A queue that stays up is tested after the longer of the first two, and then
// at doubling intervals up to the third.
const (
	daimdFirstFlush       = 2 * time.Second
	daimdFirstFlushRounds = 4
	daimdRarestFlush      = 8 * time.Second
)

// daimdFlush keeps Braid flows from taking each other for TCP, which would fill
// the buffer for good. They all time their tests from when the queue was last
// low, so they halve their rates together, and a queue of their own making empties.
type daimdFlush struct {
	// lowAt is a sending time, which unlike an ACK's means the same at any round trip.
	lowAt Time
	after time.Duration
}

func (d *daimd) flushDue(ack Ack) bool {
	f := &d.flush
	if d.phase == daimdStarting || d.granted() || d.queue.delay() <= d.queue.low() {
		f.lowAt, f.after = max(f.lowAt, ack.SentAt), max(daimdFirstFlush, daimdFirstFlushRounds*d.queue.base())
		return false
	}
	if ack.Now < f.lowAt.Add(f.after) {
		return false
	}
	f.after = ack.Now.Sub(f.lowAt) + min(f.after, daimdRarestFlush)
	return true
}

// flushQueue halves the rate for as long as the queue then needs to empty. It
// stays pending through the climb back, which would pass for a low capacity.
func (d *daimd) flushQueue(now Time) {
	const climb = 10 * daimdInterval
	end := now.Add(2*d.queue.delay() + daimdInterval)
	d.phase, d.rate = daimdDraining, min(d.rate, d.capacity/2)
	d.cut = daimdCut{at: end.Add(climb), drainedAt: end, pending: true, capped: d.cut.capped}
}
