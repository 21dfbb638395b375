package fabric

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/internal/net/grouprun"
	"github.com/braid-fabric/braid/internal/net/route"
	"github.com/braid-fabric/braid/node"
	"github.com/braid-fabric/braid/stream"
	"github.com/braid-fabric/braid/transport"
)

// A path makes the connections to a candidate.
type path interface {
	// connect makes one. Its context lasts as long as the stream.
	connect(ctx context.Context) (*transport.Conn, error)
	// unreachable explains the last failure of connect.
	unreachable(cause error) error
}

// A gossipPath leads to the data port that a member has advertised.
type gossipPath struct {
	fabric *Fabric
	addr   netip.AddrPort
}

func (p gossipPath) connect(ctx context.Context) (*transport.Conn, error) {
	if p.fabric.node.Reaches(p.addr) {
		return p.fabric.endpoint.Dial(ctx, p.addr.String())
	}
	return transport.Dial(ctx, p.addr.String(), p.fabric.config.transport())
}

func (p gossipPath) unreachable(cause error) error {
	if err := route.LocalFailure(cause); err != nil {
		return fmt.Errorf("it is not reached at %s: %w", p.addr, err)
	}
	return fmt.Errorf("it does not answer at %s; it has died, or UDP and TCP to that port are blocked, or it needs `advertise`", p.addr)
}

// A candidate is a want that the node has heard of. It may be out of date, and is a
// sink only once it has accepted the stream.
type candidate struct {
	// member has an address only if gossip told of it.
	member Member
	want   node.Want
	path   path

	// These belong to findSinks.
	began  time.Time
	cancel context.CancelCauseFunc
	sender *stream.Sender

	mu sync.Mutex
	// reached is when the last connection was made, unless the last attempt failed.
	reached time.Time
	failure error
	// flow takes the sink's grants. The one that comes before it is kept.
	flow  *grouprun.Flow
	early []byte
	// granted, unless it is nil, is told of each grant.
	granted chan<- struct{}
}

func (c *candidate) String() string {
	if c.want.Partitions > 1 {
		return fmt.Sprintf("%s (partition %d/%d)", c.member.Name, c.want.Partition, c.want.Partitions)
	}
	return c.member.Name
}

// checkTerms guards the count of partitions, which rests on what gossip said.
func (c *candidate) checkTerms() error {
	if terms := c.sender.Terms(); terms.Partition != c.want.Partition || terms.Partitions != c.want.Partitions {
		return fmt.Errorf("sink %s: %w: it asks for another partition than it announced", c, stream.ErrProtocol)
	}
	return nil
}

// again returns the same candidate for another stream.
func (c *candidate) again() *candidate {
	return &candidate{member: c.member, want: c.want, path: c.path}
}

func (c *candidate) unreachable() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	return fmt.Errorf("sink %s: %w", c, c.path.unreachable(cmp.Or(c.failure, transport.ErrNoAnswer)))
}

// connect makes one connection to the candidate.
func (c *candidate) connect(ctx context.Context) (net.Conn, error) {
	conn, err := c.path.connect(ctx)
	c.mu.Lock()
	// A dial that the stream cuts short says less than the one before it.
	if c.reached = time.Now(); err == nil || ctx.Err() == nil || c.failure == nil {
		c.failure = err
	}
	c.mu.Unlock()
	if err != nil {
		return nil, err
	}
	conn.HandleControl(c.hear)
	return conn, nil
}

// contact returns for how long the candidate has been connected, if it is, and
// whether it has failed to answer.
func (c *candidate) contact() (connected time.Duration, silent bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.failure == nil && !c.reached.IsZero() {
		connected = max(time.Since(c.reached), 1)
	}
	return connected, c.failure != nil
}

func (c *candidate) hear(body []byte) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.flow == nil {
		c.early = slices.Clone(body)
	} else {
		c.flow.Handle(body)
	}
	select {
	case c.granted <- struct{}{}:
	default:
	}
}

func (c *candidate) follow(flow *grouprun.Flow, granted chan<- struct{}) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.flow, c.granted = flow, granted
	flow.Handle(c.early)
}

func (c *candidate) grant() groupcc.Grant {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.flow == nil {
		return groupcc.Grant{}
	}
	return c.flow.Grant()
}
