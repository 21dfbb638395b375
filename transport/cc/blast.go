package cc

import "math"

// blastWindow leaves the receiver's flow window as the only limit in flight.
const blastWindow Packets = math.MaxInt32

// blast sends at a fixed rate whatever happens, so it suits only a reserved link.
type blast struct{ rate Rate }

func (b blast) OnStart(_ Time, conn Conn) {
	conn.SetWindow(blastWindow)
	conn.SetRate(b.rate)
}

func (blast) OnAck(Ack)      {}
func (blast) OnLoss(Loss)    {}
func (blast) OnTimeout(Time) {}
