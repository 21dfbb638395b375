package main

import (
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

// polite is a controller for background transfers. It grows its window only
// while the path's queue is short, so it gives way to anything that fills one.
type polite struct {
	conn    cc.Conn
	window  float64
	baseRTT time.Duration
	cutAt   cc.Time
}

const targetQueue = 5 * time.Millisecond

func (p *polite) OnStart(now cc.Time, conn cc.Conn) {
	p.conn, p.baseRTT, p.cutAt = conn, conn.Stats().RTT, now
	p.set(16)
}

func (p *polite) OnAck(ack cc.Ack) {
	if ack.RTT == 0 || ack.Limited {
		return
	}
	p.baseRTT = min(p.baseRTT, ack.RTT)
	room := 1 - float64(ack.RTT-p.baseRTT)/float64(targetQueue)
	p.set(p.window + max(room, -1)*float64(ack.Delivered)/16)
}

func (p *polite) OnLoss(loss cc.Loss) {
	if loss.SentAt >= p.cutAt { // once per round trip
		p.cutAt = loss.Now
		p.set(p.window / 2)
	}
}

func (p *polite) OnTimeout(cc.Time) { p.set(2) }

func (p *polite) set(window float64) {
	p.window = max(window, 2)
	p.conn.SetWindow(cc.Packets(p.window))
}
