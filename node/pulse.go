package node

// memberlist suspects a member that answers no probe, on UDP or TCP. One behind a NAT or a firewall
// never can, and would fail and rejoin for ever. But it keeps exchanging its state with its seeds. So
// each exchange carries a count, the beat, that every node raises for itself and passes on for the
// others. While the beat of a member that cannot be dialled goes on, the prober answers in its place.

import (
	"io"
	"log"
	"net"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
)

// A pulse is what tells whether a member is alive, apart from probes.
type pulse struct {
	beat uint64
	// beatAt is when the beat last rose, or the member joined.
	beatAt time.Time
	// answers says that the last probe reached the member. If the next does not, that is news.
	answers bool
}

// beating allows for a pause between exchanges at the member, another at this node, and one to spare. It needs the lock.
func (r *roster) beating(e *entry) bool {
	return time.Since(e.beatAt) < 3*idlePause*pauseScale(len(r.entries))
}

// vouches reports whether a member counts as alive even if it cannot be dialled.
func (r *roster) vouches(id string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	e := r.entries[id]
	// Nothing stands between two nodes on loopback.
	return e != nil && !e.answers && !e.addr.Addr().IsLoopback() && r.beating(e)
}

func (r *roster) probed(id string, answers bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if e := r.entries[id]; e != nil {
		e.answers = answers
	}
}

func (*roster) AckPayload() []byte { return nil }

func (r *roster) NotifyPingComplete(n *memberlist.Node, _ time.Duration, _ []byte) {
	r.probed(n.Name, true)
}

// A prober is memberlist's transport, and knows which dials are probes.
type prober struct {
	*socket
	node *Node
}

func (p prober) WriteToAddress(packet []byte, to memberlist.Address) (time.Time, error) {
	return p.WriteTo(packet, to.Addr)
}

func (p prober) DialAddressTimeout(to memberlist.Address, timeout time.Duration) (net.Conn, error) {
	// A probe has only what is left of its round.
	if timeout == exchangeLimit {
		return p.DialTimeout(to.Addr, timeout)
	}
	vouched := p.node.roster.vouches(to.Name)
	if vouched {
		timeout /= 2
	}
	conn, err := p.DialTimeout(to.Addr, timeout)
	if p.node.roster.probed(to.Name, err == nil); err != nil && vouched {
		return p.answerFor(to.Name)
	}
	return conn, err
}

// answerFor returns a connection to a memberlist that has a member's name, and lives to answer one probe.
func (p prober) answerFor(id string) (net.Conn, error) {
	near, far := net.Pipe()
	ports := newSocket(nil)
	c := memberlist.DefaultLANConfig()
	c.Name, c.Transport, c.Logger, c.Keyring = id, ports, log.New(io.Discard, "", 0), p.node.config.keyring()
	c.ProbeInterval, c.GossipInterval, c.PushPullInterval = 0, 0, 0
	deputy, err := memberlist.Create(c)
	if err != nil {
		return nil, err
	}
	ports.streams <- far
	return trackedConn{near, sync.OnceFunc(func() { _ = deputy.Shutdown() })}, nil
}
