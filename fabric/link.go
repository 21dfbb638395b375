package fabric

import (
	"cmp"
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
	// returns says that the peer may have had an earlier link, which this one replaces.
	returns bool
	end     end
	began   time.Time
	// control handles the control messages of each connection.
	control func(body []byte)
	// grant and report supply what the stream does not know.
	grant  func() groupcc.Grant
	report func() report

	mu    sync.Mutex
	conns []*transport.Conn
	gone  traffic // of the connections that have closed
}

// traffic is what connections have carried in a link's direction.
type traffic struct {
	bytes, packets, lost int64
	// These are as of the last connection that was added.
	rtt      time.Duration
	protocol transport.Protocol
}

func (t *traffic) add(conn *transport.Conn, incoming bool) {
	s := conn.Stats()
	t.protocol = conn.Protocol()
	if t.rtt = s.RTT; incoming {
		t.bytes, t.packets, t.lost = t.bytes+s.WireBytesReceived, t.packets+s.PacketsReceived, t.lost+s.ReceiveLost
	} else {
		t.bytes, t.packets, t.lost = t.bytes+s.WireBytesSent, t.packets+s.PacketsSent, t.lost+s.SendLost
	}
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
			l.gone.add(conn, l.incoming)
		}
	}
	l.conns = open
	return open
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
		Rows: stats.Rows, Bytes: stats.Bytes, Backlog: stats.Backlog, Credit: stats.Window,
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
	total := l.gone
	for _, conn := range l.conns {
		total.add(conn, l.incoming)
	}
	s.WireBytes, s.Packets, s.Lost, s.RTT = total.bytes, total.packets, total.lost, total.rtt
	s.Transport = cmp.Or(total.protocol, transport.UDP)
	if slices.ContainsFunc(l.conns, func(conn *transport.Conn) bool { return conn.Protocol() == transport.TCP }) {
		s.Transport = transport.TCP
	}
	return s
}
