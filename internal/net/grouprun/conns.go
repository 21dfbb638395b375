package grouprun

import (
	"time"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/transport"
	"github.com/braid-fabric/braid/transport/cc"
)

// ObserveIncoming sums what has arrived on a source's connections. The caller
// adds Drained and Backlog.
func ObserveIncoming(conns ...*transport.Conn) groupcc.Observation {
	return observe(conns, func(s transport.Stats) (bytes, packets, lost int64) {
		return s.WireBytesReceived, s.PacketsReceived, s.ReceiveLost
	})
}

// ObserveOutgoing sums what the connections to a sink have delivered.
func ObserveOutgoing(conns ...*transport.Conn) groupcc.Observation {
	return observe(conns, func(s transport.Stats) (bytes, packets, lost int64) {
		undelivered := s.SendLost + int64(s.InFlight)
		return max(s.WireBytesSent-undelivered*int64(s.MTU), 0), s.PacketsSent - undelivered, s.SendLost
	})
}

func observe(conns []*transport.Conn, count func(transport.Stats) (bytes, packets, lost int64)) groupcc.Observation {
	var o groupcc.Observation
	var queue time.Duration
	for i, conn := range conns {
		s := conn.Stats()
		bytes, packets, lost := count(s)
		o.Arrived, o.Packets, o.Lost = o.Arrived+bytes, o.Packets+packets, o.Lost+lost
		if i == 0 || s.MinRTT < o.RTT {
			o.RTT = s.MinRTT
		}
		queue += s.QueueDelay
	}
	o.QueueDelay = queue / time.Duration(max(len(conns), 1))
	return o
}

// AddConns adds a source that is a fixed set of bare connections, with no operator behind them.
func (r *Receiver) AddConns(source groupcc.SourceConfig, conns ...*transport.Conn) *Member {
	return r.Add(Inbound{
		Source:  source,
		Observe: func() groupcc.Observation { return ObserveIncoming(conns...) },
		Send: func(body []byte) {
			// A plain UDT4 peer takes no grants, and goes on under its own controller.
			for _, conn := range conns {
				if conn.SendControl(body) == nil {
					return
				}
			}
		},
	})
}

// AddConns adds a fixed set of equally busy connections to one sink, which
// divide its grant evenly. It takes over their control handlers and rate limits.
func (u *Uplink) AddConns(name string, conns ...*transport.Conn) *Flow {
	f := u.Add(Outbound{
		Name:    name,
		Observe: func() groupcc.Observation { return ObserveOutgoing(conns...) },
		SetRate: func(rate cc.Rate) {
			for _, conn := range conns {
				conn.SetRateLimit(rate / cc.Rate(len(conns)))
			}
		},
	})
	for _, conn := range conns {
		conn.HandleControl(f.Handle)
	}
	return f
}
