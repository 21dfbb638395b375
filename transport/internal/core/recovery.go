package core

import (
	"math/bits"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

// Loss recovery between Braid peers follows RACK (RFC 8985): a transmission is
// lost once a later one has arrived and a little more time has passed. That finds
// lost retransmissions as fast as lost originals. Probes draw out a lost tail.

const (
	minTimeout = 200 * time.Millisecond
	// maxProbes is how many rounds of tail probes come before a timeout.
	maxProbes = 2
)

func (c *Conn) handleReport(p Packet) bool {
	f := &c.flight
	report, err := wire.ParseReport(p.Body)
	next := c.sendSeq(report.Next)
	if err != nil || next < 0 || next > f.sent.hi {
		return false
	}
	for first, block := range report.Blocks() {
		if seq := c.sendSeq(first); seq&63 != 0 || seq+int64(bits.Len64(block)) > f.sent.hi {
			return false
		}
	}
	event := c.takeAck(p.Header.Info, next, report.Ack)

	// The echoed record is copied, as acknowledging it may free it.
	var echo record
	if seq := c.sendSeq(report.Seq); report.Echoes && f.sent.has(seq) {
		r := f.sent.at(seq)
		if r.state != delivered && r.copy() == report.Copy {
			echo = *r
		} else if r.state != delivered && f.probes > 0 {
			// An earlier copy has arrived after all, so the probe came too soon.
			c.rtt.noteLag(c.rtt.patience() - c.rtt.smooth + c.now.Sub(r.sentAt))
		}
		if f.timeouts > 0 && r.state != delivered && report.Copy == 0 && (r.timedOut || r.copies > 1) {
			f.undoTimeout()
		}
	}
	before := f.delivered
	c.acknowledge(next)
	for first, block := range report.Blocks() {
		c.takeBlock(c.sendSeq(first), block)
	}
	if f.delivered > before {
		f.answered(c.now)
	}
	f.reorder.takeDuplicates(c.now, report.Duplicates, &c.rtt)

	if echo.copies > 0 {
		elapsed := c.now.Sub(echo.sentAt)
		event.RTT, event.ArrivedAt = c.roundTrip(echo.sentAt, report.Delay), cc.Time(report.ArrivedAt)
		c.rtt.add(c.now, event.RTT)
		c.rtt.noteLag(elapsed - event.RTT)
		f.sampler.measure(&event, &echo, echo.sentAt.Add(event.RTT))
		if echo.order > f.newest.order {
			f.newest = reference{order: echo.order, rtt: elapsed}
		}
	}
	c.detectLosses()
	c.notifyAck(event)
	return true
}

func (c *Conn) takeBlock(first int64, block uint64) {
	f := &c.flight
	for news := block &^ f.arrived.word(first>>6); news != 0; news &= news - 1 {
		if seq := first + int64(bits.TrailingZeros64(news)); seq >= f.sent.lo {
			f.arrived.add(seq)
			c.deliver(seq, f.sent.at(seq), delivered)
		}
	}
}

// undoTimeout follows the arrival of a packet from before a timeout. The peer was
// only stalled, so the rest are probably on their way too.
func (f *flight) undoTimeout() {
	for seq := f.sent.lo; seq < f.sent.hi; seq++ {
		if r := f.sent.at(seq); r.timedOut && r.copies == 1 && r.state == lost {
			f.setState(seq, r, inFlight)
			r.timedOut, f.firstFrom = false, min(f.firstFrom, seq)
		}
	}
}

func (c *Conn) detectLosses() {
	f := &c.flight
	f.lossAt = Never
	wait := f.newest.rtt + f.reorder.width(&c.rtt)
	var run lossRun
	for seq, r := f.oldest(); r != nil && r.order < f.newest.order; seq, r = f.oldest() {
		if due := r.sentAt.Add(wait); due > c.now {
			f.lossAt = due
			break
		}
		run.add(c, seq, r)
	}
	run.flush(c)
}

// A lossRun gathers adjacent losses into one event for the controller.
type lossRun struct {
	event cc.Loss
	open  bool
}

func (l *lossRun) add(c *Conn, seq int64, r *record) {
	if !l.open || cc.Seq(seq) != l.event.Last+1 {
		l.flush(c)
		l.event, l.open = cc.Loss{Now: c.now, First: cc.Seq(seq), SentAt: r.sentAt}, true
	}
	l.event.Last = cc.Seq(seq)
	c.flight.setState(seq, r, lost)
	c.stats.SendLost++
}

func (l *lossRun) flush(c *Conn) {
	if l.open {
		l.open = false
		c.control.OnLoss(l.event)
	}
}

// probeDue returns when silence calls for a tail probe.
func (c *Conn) probeDue() cc.Time {
	f := &c.flight
	if c.cfg.Plain || f.count == 0 || f.probes >= maxProbes || f.timeouts > 0 {
		return Never
	}
	// A peer with the same controller holds its ACKs back as long as this end does.
	return max(f.quietSince, f.sentAt).Add(c.rtt.patience() + c.control.ackTimer)
}

func (c *Conn) timeoutDue() cc.Time {
	f := &c.flight
	if f.count == 0 {
		return Never
	}
	timeout := c.control.rto
	if timeout == 0 {
		timeout = max((maxProbes+1)*c.rtt.patience(), minTimeout)
	}
	if f.timeouts == 0 {
		return f.quietSince.Add(timeout)
	}
	// The wait grows with the silence, but slowly, so that a fade costs little more than its own length.
	return f.timedOutAt.Add(max(timeout/2, c.rtt.patience(), min(f.timedOutAt.Sub(f.progressAt)/4, time.Second)))
}

// windowProbeDue returns when to ask whether a window update has been lost.
func (c *Conn) windowProbeDue() cc.Time {
	f := &c.flight
	if f.count > 0 || !c.out.pending() || c.hasData() {
		return Never
	}
	return max(f.quietSince, f.windowProbedAt).Add(backoff(c.rtt.patience(), f.windowProbes))
}

func (c *Conn) flightDue() cc.Time {
	return min(c.flight.lossAt, c.probeDue(), c.timeoutDue(), c.windowProbeDue(), c.repairDue())
}

func (c *Conn) tickFlight() {
	f := &c.flight
	if c.now >= f.lossAt {
		c.detectLosses()
	}
	if c.now >= c.repairDue() {
		c.repairHead()
	}
	switch {
	case c.now >= c.timeoutDue():
		for seq, r := f.oldest(); r != nil; seq, r = f.oldest() {
			f.setState(seq, r, lost)
			r.timedOut = true
		}
		f.timeouts++
		f.timedOutAt = c.now
		c.stats.Timeouts++
		c.control.OnTimeout(c.now)
	case c.now >= c.probeDue():
		f.probes++
		f.probesDue, f.sentAt = int(min(f.count, 2)), c.now
	case c.now >= c.windowProbeDue():
		f.windowProbedAt = c.now
		f.windowProbes++
		if c.cfg.Plain {
			f.edge = f.sent.hi + 1 // UDT4 has no ping, but answers data
		} else {
			c.Ping()
		}
	}
}

// nextProbe returns a packet to send again whatever the window and the pace: the
// oldest in flight. Its arrival shows which of the others were lost.
func (c *Conn) nextProbe() (int64, bool) {
	f := &c.flight
	if f.probesDue == 0 {
		return 0, false
	}
	f.probesDue--
	seq, r := f.oldest()
	return seq, r != nil
}

// A reorderWindow is how long an overtaken packet may still take. It starts
// narrow, so that repair is prompt, and widens to the reordering that is seen.
type reorderWindow struct {
	learned    time.Duration
	changedAt  cc.Time
	duplicates uint16
}

// reorderMemory is how long the window keeps its width without new evidence.
const reorderMemory = 2 * time.Second

func (w *reorderWindow) width(rtt *roundTrip) time.Duration {
	return max(w.learned, rtt.least/32, 250*time.Microsecond)
}

// observe takes in a packet that came so much later than those around it.
func (w *reorderWindow) observe(now cc.Time, late time.Duration, rtt *roundTrip) {
	if want := min(late+late/4, max(rtt.smooth, 20*time.Millisecond)); want >= w.learned {
		w.learned, w.changedAt = want, now
	}
}

// takeDuplicates widens the window, once a round trip, while retransmissions prove needless.
func (w *reorderWindow) takeDuplicates(now cc.Time, total uint16, rtt *roundTrip) {
	age := now.Sub(w.changedAt)
	if int16(total-w.duplicates) > 0 {
		w.duplicates = total
		if age > rtt.smooth {
			w.observe(now, w.width(rtt), rtt)
		}
	} else if age > reorderMemory {
		w.learned, w.changedAt = w.learned-w.learned/4, now
	}
}
