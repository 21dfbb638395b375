package fabric

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/internal/net/grouprun"
	"github.com/braid-fabric/braid/node"
	"github.com/braid-fabric/braid/stream"
	"github.com/braid-fabric/braid/transport"
)

// A candidate is a want that gossip has told of. It may be out of date, and is a
// sink only once it has accepted the stream.
type candidate struct {
	member Member
	want   node.Want

	// These belong to findSinks.
	began  time.Time
	cancel context.CancelCauseFunc
	sender *stream.Sender

	mu sync.Mutex
	// reached is when the last connection was made, unless the last attempt failed.
	reached time.Time
	silent  bool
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

func (c *candidate) unreachable() error {
	return fmt.Errorf("sink %s does not answer at %s; it has died, or UDP to that port is blocked, or it needs `advertise`",
		c, c.member.DataAddr())
}

func (c *candidate) connector(f *Fabric) func(context.Context) (net.Conn, error) {
	return func(ctx context.Context) (net.Conn, error) { return c.connect(ctx, f) }
}

// connect makes one connection to the candidate.
func (c *candidate) connect(ctx context.Context, f *Fabric) (net.Conn, error) {
	addr := c.member.DataAddr()
	var conn *transport.Conn
	var err error
	if f.node.Reaches(addr) {
		conn, err = f.endpoint.Dial(ctx, addr.String())
	} else {
		conn, err = transport.Dial(ctx, addr.String(), f.config.transport())
	}
	c.mu.Lock()
	c.reached, c.silent = time.Now(), err != nil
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
	if !c.silent && !c.reached.IsZero() {
		connected = max(time.Since(c.reached), 1)
	}
	return connected, c.silent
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
