package fabric

import (
	"net"
	"slices"
	"sync"
	"time"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/stream"
	"github.com/braid-fabric/braid/transport"
)

// An end is a stream's Sender or Receiver.
type end interface {
	Conns() []net.Conn
	Stats() stream.Stats
}

// A link measures one end of a stream, across the connections that it goes through.
type link struct {
	stream, peer string
	incoming     bool
	end          end
	began        time.Time
	// control handles the control messages of each connection.
	control func(body []byte)
	// grant and report supply what the stream does not know.
	grant  func() groupcc.Grant
	report func() report

	mu            sync.Mutex
	conns         []*transport.Conn
	packets, lost int64 // of the connections that have gone
	rtt           time.Duration
}

// open returns the open connections, and takes note of those that have come or gone.
func (l *link) open() []*transport.Conn {
	l.mu.Lock()
	defer l.mu.Unlock()
	var open []*transport.Conn
	for _, c := range l.end.Conns() {
		conn := c.(*transport.Conn)
		if open = append(open, conn); !slices.Contains(l.conns, conn) {
			conn.HandleControl(l.control)
		}
	}
	for _, conn := range l.conns {
		if !slices.Contains(open, conn) {
			packets, lost := l.count(conn)
			l.packets, l.lost = l.packets+packets, l.lost+lost
		}
	}
	l.conns = open
	return open
}

func (l *link) count(conn *transport.Conn) (packets, lost int64) {
	stats := conn.Stats()
	l.rtt = stats.RTT
	if l.incoming {
		return stats.PacketsReceived, stats.ReceiveLost
	}
	return stats.PacketsSent, stats.SendLost
}

// send passes a control message to the other end, if it can.
func (l *link) send(body []byte) {
	for _, conn := range l.open() {
		if conn.SendControl(body) == nil {
			return
		}
	}
}

func (l *link) snapshot() Link {
	stats, grant := l.end.Stats(), l.grant()
	s := Link{
		Stream: l.stream, Peer: l.peer, State: Streaming, Elapsed: time.Since(l.began),
		Rows: stats.Rows, Bytes: stats.Bytes, WireBytes: stats.WireBytes, Backlog: stats.Backlog, Credit: stats.Window,
		Grant: grant.Rate, Reason: grant.Reason, Breaks: stats.Breaks,
		Waited: stats.Waited, InputWait: stats.InputWait, CreditWait: stats.CreditWait, PathWait: stats.PathWait,
	}
	if l.report().capped {
		s.InputWait, s.PathWait = s.InputWait+s.PathWait, 0
	}
	if stats.Ended {
		s.State = Ended
	} else if stats.Connections == 0 {
		s.State = Reconnecting
	}
	l.open()
	l.mu.Lock()
	defer l.mu.Unlock()
	s.Packets, s.Lost = l.packets, l.lost
	for _, conn := range l.conns {
		packets, lost := l.count(conn)
		s.Packets, s.Lost = s.Packets+packets, s.Lost+lost
	}
	s.RTT = l.rtt
	return s
}
