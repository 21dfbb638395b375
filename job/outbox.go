package job

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/internal/net/session"
	"github.com/braid-fabric/braid/internal/net/wake"
	"github.com/braid-fabric/braid/job/internal/spool"
	"github.com/braid-fabric/braid/job/internal/state"
)

// An outbox delivers a stream of a job with state. Each sink reads the rows by itself,
// from where its own checkpoint says, so one that is away holds up no other.
type outbox struct {
	job *durable
	Output
	place int
	info  connector.Info
	// read returns the rows from a position on.
	read func(from int64) (connector.Reader, error)
	// spool is nil if the rows are read from the job's input again.
	spool *spool.Spool
	// continues says that the input is a pipe, which may have more rows in a later run although it has ended.
	continues bool
	// enough, if it is not nil, tells the job that no sink needs more rows.
	enough func()
	// network ends when the job leaves its sinks.
	network phase
	running sync.WaitGroup

	mu      sync.Mutex
	changed wake.Signal
	sinks   sinkList
	// recorded is the sinks as the manifest has them.
	recorded sinkList
	// present has the jobs of the sinks that are connected.
	present map[string]*delivery
	// given counts the rows that the sink which is farthest has been given.
	given int64
}

// offer starts to deliver.
func (o *outbox) offer(self session.Peer) {
	r := o.job.run
	o.job.committing.Lock()
	defer o.job.committing.Unlock()
	o.job.outboxes = append(o.job.outboxes, o)
	o.network, o.present = newPhase(context.WithoutCancel(r.life)), map[string]*delivery{}
	o.recorded = slices.Clone(o.sinks)
	hello := session.Hello{Peer: self, Schema: o.info.Schema, Live: o.info.Lifetime != connector.Finite}
	hello.Sorting = session.Sorting{SortMemory: r.Memory / 2, SpillDir: r.SpillDir}
	o.running.Go(func() {
		if err := r.network.Offer(o.network, o.Stream, hello, o); o.network.Err() == nil {
			r.halt(err)
		}
	})
	o.running.Go(func() {
		if err := o.keepRecord(); o.network.Err() == nil {
			r.halt(err)
		}
	})
}

func (o *outbox) close() {
	if o.network.end != nil {
		o.network.end(session.ErrGone)
	}
	o.running.Wait()
}

// keepRecord saves what the sinks confirm, which frees the spool, and gives up on those that are away for too long.
func (o *outbox) keepRecord() error {
	var expiry <-chan time.Time
	for timeout := o.job.network.Timeout(); ; {
		o.mu.Lock()
		changed, stale, lacking := o.changed.Next(), !slices.Equal(o.sinks, o.recorded), o.lacksSink()
		o.mu.Unlock()
		if !lacking {
			expiry = nil
		} else if expiry == nil && timeout > 0 {
			expiry = time.After(timeout)
		}
		if stale {
			if err := o.job.commit(func(*state.Manifest) {}); err != nil {
				return err
			}
			continue
		}
		select {
		case <-changed:
		case <-expiry:
			return fmt.Errorf("stream %s: %w after %v waiting for a sink; the rows are kept for the next run", o.Stream, fabric.ErrTimeout, timeout)
		case <-o.network.Done():
			return nil
		}
	}
}

func (o *outbox) lacksSink() bool {
	return !o.sinks.whole(o.quota()) || slices.ContainsFunc(o.sinks, func(s state.Sink) bool { return !o.served(s) && o.present[s.Job] == nil })
}

func (o *outbox) wantedByNone() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return !slices.ContainsFunc(o.sinks, func(s state.Sink) bool { return !s.Early }) && o.sinks.whole(o.quota())
}

// served reports whether a sink has committed all that there is for it so far.
func (o *outbox) served(s state.Sink) bool {
	if !o.continues || s.Early {
		return s.Committed
	}
	durable, _ := o.spool.Durable()
	return s.Committed && s.Confirmed == durable.Rows
}

// record puts the sinks into a manifest, and takes out the rows that they all have.
func (o *outbox) record(saved *state.Output) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if saved.Sinks = slices.Clone(o.sinks); o.spool != nil {
		o.spool.Trim(&saved.Spool, o.sinks.released(o.quota()))
		saved.Rows = saved.Spool.Rows
	} else {
		saved.Rows = max(saved.Rows, o.given)
	}
}

// committed is told what the manifest now has.
func (o *outbox) committed(saved state.Output) {
	if o.spool != nil {
		o.spool.Committed(saved.Spool)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.recorded = saved.Sinks
	o.changed.Raise()
}

// await returns once the sinks meet a condition.
func (o *outbox) await(ctx context.Context, done func() bool) error {
	for {
		o.mu.Lock()
		changed, ok := o.changed.Next(), done()
		o.mu.Unlock()
		if ok {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// delivered returns once every sink has committed and has been answered, without which it would remember this source.
func (o *outbox) delivered() (outcome string, err error) {
	return "committed as @" + o.Stream, o.await(o.job.reading, func() bool {
		return o.recorded.whole(o.quota()) && !slices.ContainsFunc(o.recorded, func(s state.Sink) bool { return !o.served(s) || o.present[s.Job] != nil })
	})
}

func (o *outbox) quota() quota { return quota{copies: o.Sinks, dialled: o.job.network.Dialled()} }

// Awaited implements session.Source.
func (o *outbox) Awaited() (addresses []netip.AddrPort) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, s := range o.sinks {
		if s.Addr.IsValid() && !o.served(s) && o.present[s.Job] == nil {
			addresses = append(addresses, s.Addr)
		}
	}
	return addresses
}

// Meet implements session.Source.
func (o *outbox) Meet(ctx context.Context, wish session.Wish, from session.Position) (session.Outgoing, error) {
	start, err := o.admit(wish, from)
	if err != nil {
		return nil, err
	}
	if o.spool == nil { // From now on a change to the files must be refused.
		if err := o.job.commit(func(m *state.Manifest) { m.Phase = state.Running }); err != nil {
			return nil, o.giveUp(err)
		}
	}
	rows, err := o.read(start)
	if err != nil {
		return nil, o.giveUp(err)
	}
	d := &delivery{Reader: rows, outbox: o, session: ctx, sink: wish, position: start}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.present[wish.Job] = d
	o.changed.Raise()
	return d, nil
}

// giveUp fails this job, and returns the error by which a sink goes on waiting for its next run.
func (o *outbox) giveUp(cause error) error {
	o.job.halt(cause)
	return errors.Join(session.ErrGone, cause)
}

// admit returns the row at which a sink goes on.
func (o *outbox) admit(wish session.Wish, from session.Position) (start int64, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	sinks := slices.Clone(o.sinks)
	s := sinks.find(wish.Job)
	if s == nil {
		if s, err = sinks.place(wish, o.quota(), o.info.Lifetime != connector.Finite); err != nil {
			return 0, err
		}
	}
	if o.served(*s) {
		return 0, fmt.Errorf("%w: there are no more rows for this sink", session.ErrGone)
	}
	start = max(from.Input, s.Base)
	first, end := int64(0), start
	if o.spool != nil {
		durable, _ := o.spool.Durable()
		first, end = spool.First(durable), durable.Rows
	}
	switch {
	case wish.Epoch < s.Epoch || start < max(s.Confirmed, first):
		return 0, fmt.Errorf("sink %s asks for rows from %d on, but rows up to %d were confirmed and let go; "+
			"its state folder is a copy, a backup or a new one. Use the original", wish.Name, start, max(s.Confirmed, first))
	case start > end:
		err = fmt.Errorf("sink %s has %d of this source's rows, and the source's state folder only %d, so that is a copy or a backup; "+
			"use the original, or give the source a new folder and another `name`", wish.Name, start, end)
		go o.job.halt(err) // Further rows would take the places of some that the sink has.
		return 0, err
	}
	s.Name, s.Epoch, s.Addr, s.Committed, s.Early, s.Forgotten = wish.Name, wish.Epoch, wish.Addr, false, false, false
	o.sinks = sinks
	return start, nil
}

// update changes what is known of a sink, if it still has its place.
func (o *outbox) update(job string, change func(*state.Sink)) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if s := o.sinks.find(job); s != nil {
		change(s)
		o.changed.Raise()
	}
}
