package cc

import "time"

const daimdInterval = 10 * time.Millisecond

// DAIMD returns the default controller. It is a [Factory].
func DAIMD() Controller { return new(daimd) }

type daimd struct {
	conn            Conn
	size            float64
	rate, capacity  Rate
	minRTT, lastRTT time.Duration
	started         bool
	tick, cutAt     Time
}

func (d *daimd) OnStart(now Time, conn Conn) {
	s := conn.Stats()
	d.conn, d.size, d.tick = conn, float64(s.PacketSize), now
	d.minRTT = max(s.RTT, time.Microsecond)
	d.rate = RateOf(32*int64(s.PacketSize), d.minRTT)
	d.apply()
}

func (d *daimd) OnAck(a Ack) {
	d.capacity = max(d.capacity, a.DeliveryRate)
	if a.RTT > 0 {
		d.minRTT, d.lastRTT = min(d.minRTT, a.RTT), a.RTT
	}
	switch queued := d.lastRTT > d.minRTT+daimdInterval; {
	case queued && a.SentAt > d.cutAt:
		d.started, d.cutAt = true, a.Now
		d.rate = max(min(d.rate, d.capacity)*8/9, 100*Kbps)
	case !d.started:
		d.rate = max(d.rate, 2.5*a.DeliveryRate)
	case !queued && !a.Limited && a.Now.Sub(d.tick) >= daimdInterval:
		d.tick = a.Now
		d.rate += max(d.capacity-d.rate, d.capacity/20) / 50
	}
	d.apply()
}

func (d *daimd) OnLoss(Loss) {}

func (d *daimd) OnTimeout(Time) {
	d.rate = max(d.rate*8/9, 100*Kbps)
	d.apply()
}

func (d *daimd) apply() {
	d.conn.SetRate(d.rate)
	d.conn.SetWindow(32 + Packets(2*min(d.rate, 2*d.capacity).BytesIn(d.minRTT+daimdInterval)/d.size))
}
