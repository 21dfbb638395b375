// Package fabric moves Arrow streams between the nodes of a cluster, exactly once.
//
// Each process opens a node. Sources [Fabric.Publish] a record reader under a
// stream's name, and sinks [Fabric.Subscribe] to that name and get a record
// reader back. They start in any order, and find each other through a seed. A
// sink divides its link among its sources so that each arrives at the pace at
// which it is read, and calls [Subscription.Commit] once its output is safe.
// Only then does Publish return nil.
//
// A node may be source and sink at once, for any number of streams.
package fabric

import (
	"context"
	"errors"
	"net/netip"
	"sync"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/internal/net/grouprun"
	"github.com/braid-fabric/braid/internal/net/wake"
	"github.com/braid-fabric/braid/node"
	"github.com/braid-fabric/braid/stream"
	"github.com/braid-fabric/braid/transport"
)

// A Member is a node of the cluster, with the streams that it offers and wants.
type Member = node.Member

// A Fabric is one node of a cluster. It is safe for concurrent use.
type Fabric struct {
	config   Config
	node     *node.Node
	endpoint *transport.Endpoint // nil if the node opens no port
	listener *stream.Listener
	group    *grouprun.Receiver
	uplink   *grouprun.Uplink
	board    board

	revocations *revocations
	switchboard *switchboard
	targets     []*target
	leads       leads
	callers     *callers
	// changed is raised when candidates, hopeless or trouble may next say something else.
	changed wake.Signal

	// ctx ends at Close, which then waits for all in running.
	ctx     context.Context
	cancel  context.CancelCauseFunc
	running sync.WaitGroup
	close   func() error

	mu     sync.Mutex
	takers map[string]taker // by the ID of their want
}

// A taker is a call that wants a stream.
type taker interface {
	// admit takes charge of a new source, unless the call is over.
	admit(receiver *stream.Receiver) bool
}

// Open opens a node's ports. It does not wait for the seeds, which it joins as
// soon as they answer. The context covers only this call.
func Open(ctx context.Context, config Config) (*Fabric, error) {
	config, err := config.resolve()
	if err != nil {
		return nil, err
	}
	f := &Fabric{config: config, takers: map[string]taker{}}
	if f.revocations, err = openRevocations(config.Revoked, config.Logger); err != nil {
		return nil, err
	}
	if f.targets, err = newTargets(ctx, f); err != nil {
		return nil, err
	}
	gossip := config.node()
	gossip.ListenData = func(addr netip.AddrPort) (err error) {
		f.endpoint, err = transport.Listen(addr.String(), config.transport())
		return err
	}
	if f.node, err = node.Open(ctx, gossip); err != nil {
		if f.endpoint != nil {
			_ = f.endpoint.Close()
		}
		return nil, err
	}
	if f.endpoint != nil {
		f.revocations.enforce(f.endpoint)
	}
	f.callers = newCallers(&f.changed, config.silence())
	f.switchboard = newSwitchboard(f)
	f.listener = stream.Listen(f.switchboard, f.guarded(config.stream()))
	f.group = grouprun.NewReceiver(groupcc.Config{Policy: config.Policy, Capacity: config.Capacity, Memory: config.Memory})
	f.uplink = grouprun.NewUplink(config.Rate)
	f.ctx, f.cancel = context.WithCancelCause(context.Background())
	f.close = sync.OnceValue(f.shutDown)
	f.running.Go(f.acceptSources)
	f.running.Go(f.followGossip)
	f.running.Go(func() { f.revocations.follow(f.ctx) })
	config.Logger.Debug("node is open", zap.String("name", f.Name()), zap.String("address", f.Addr()))
	return f, nil
}

// Members asks config's seeds who is in their cluster, without joining it.
func Members(ctx context.Context, config Config) ([]Member, error) {
	config, err := config.resolve()
	if err != nil {
		return nil, err
	}
	return node.Observe(ctx, config.node())
}

// Name returns the node's name.
func (f *Fabric) Name() string { return f.node.Name() }

// Addr returns the node's gossip address, which others can use as a seed.
// Its port is 0 if the node has none.
func (f *Fabric) Addr() string { return f.node.Addr() }

// Members returns the nodes believed to be alive, this one included, by name.
func (f *Fabric) Members() []Member { return f.node.Members() }

// Status returns a snapshot. It is cheap enough to call several times a second.
func (f *Fabric) Status() Status {
	status := f.board.status()
	status.Capacity = f.group.Capacity()
	return status
}

// Close fails what is not yet committed, tells the peers, and leaves the cluster.
func (f *Fabric) Close() error { return f.close() }

func (f *Fabric) shutDown() error {
	f.mu.Lock()
	f.cancel(ErrClosed)
	f.mu.Unlock()
	f.running.Wait()
	left := make(chan error)
	go func() { left <- f.node.Close() }()
	err := f.listener.Close()
	f.group.Close()
	f.uplink.Close()
	return errors.Join(err, <-left)
}

// begin starts a piece of work that Close cancels and waits for. The work calls
// f.running.Done when it is over.
func (f *Fabric) begin(parent context.Context) (context.Context, context.CancelCauseFunc, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ctx.Err() != nil {
		return nil, nil, ErrClosed
	}
	f.running.Add(1)
	ctx, cancel := context.WithCancelCause(parent)
	stop := context.AfterFunc(f.ctx, func() { cancel(ErrClosed) })
	return ctx, func(cause error) { stop(); cancel(cause) }, nil
}

// enlist sends the sources that ask for a want to a taker, until retire is called.
func (f *Fabric) enlist(id string, t taker) (retire func()) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.takers[id] = t
	return func() {
		f.node.Unwant(id)
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.takers, id)
	}
}

// acceptSources hands each new source to the taker that it asks for.
func (f *Fabric) acceptSources() {
	for {
		receiver, err := f.listener.Accept(f.ctx)
		if err != nil {
			return
		}
		f.mu.Lock()
		t := f.takers[receiver.Offer().Target]
		f.mu.Unlock()
		if t == nil || !t.admit(receiver) {
			turnAway(receiver, stream.ErrGone)
		} else if f.config.rights().Read != "" {
			f.running.Go(func() { f.endIfRevoked(receiver) })
		}
	}
}

func turnAway(receiver *stream.Receiver, cause error) {
	receiver.Abort(cause)
	receiver.Release()
}
