package fabric

// A node learns of its peers in three ways: by gossip, from the targets that it dials, and
// from the readers that dial it. Here they become one list.

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/braid-fabric/braid/node"
)

// offer announces that the node publishes a stream, and looks for its sinks at the targets, until withdraw is called.
func (f *Fabric) offer(stream string) (withdraw func(), err error) {
	unannounce, err := f.node.Offer(stream)
	if err != nil {
		return nil, err
	}
	stop := f.leads.follow(f.ctx, f.targets, stream)
	return func() { unannounce(); stop() }, nil
}

// beginOffer is begin for a call that offers a stream. End withdraws the offer, and ends the call.
func (f *Fabric) beginOffer(parent context.Context, stream string) (_ context.Context, _ context.CancelCauseFunc, end func(), _ error) {
	ctx, cancel, err := f.begin(parent)
	if err != nil {
		return nil, nil, nil, err
	}
	finish := func() { cancel(nil); f.running.Done() }
	withdraw, err := f.offer(stream)
	if err != nil {
		finish()
		return nil, nil, nil, err
	}
	return ctx, cancel, func() { withdraw(); finish() }, nil
}

// serve is offer for a stream that readers may also dial this node for.
func (f *Fabric) serve(stream string) (withdraw func(), err error) {
	unoffer, err := f.offer(stream)
	if err != nil {
		return nil, err
	}
	stop := f.callers.serve(stream)
	return func() { stop(); unoffer() }, nil
}

// candidates returns a new candidate for each known want of a stream, and a channel that is
// closed when they or the node's troubles may have changed. Gossip is the last choice of path.
func (f *Fabric) candidates(stream string) (all []*candidate, changed <-chan struct{}) {
	changed = f.changed.Next()
	all = append(f.leads.candidates(stream), f.callers.candidates(stream)...)
	for _, m := range f.node.Wanting(stream) {
		for _, want := range m.Wants {
			all = append(all, &candidate{member: m, want: want, path: gossipPath{f, m.DataAddr()}})
		}
	}
	listed := map[callerID]bool{}
	return slices.DeleteFunc(all, func(c *candidate) (again bool) {
		id := callerID{c.member.Name, stream, c.want.ID}
		again, listed[id] = listed[id], true
		return again
	}), changed
}

// followGossip passes on the node's news, and takes each of its wants to the targets, until it closes.
func (f *Fabric) followGossip() {
	type dialling struct {
		want atomic.Pointer[node.Want]
		stop context.CancelFunc
	}
	readings := map[string]*dialling{}
	for {
		changed := f.node.Changed()
		f.changed.Raise()
		var wants []node.Want
		if len(f.targets) > 0 {
			wants = f.ownWants()
		}
		for _, want := range wants {
			if r := readings[want.ID]; r != nil {
				r.want.Store(&want)
				continue
			}
			ctx, stop := context.WithCancel(f.ctx)
			r := &dialling{stop: stop}
			r.want.Store(&want)
			readings[want.ID] = r
			for _, t := range f.targets {
				f.running.Go(func() { t.read(ctx, r.want.Load) })
			}
		}
		maps.DeleteFunc(readings, func(id string, r *dialling) bool {
			withdrawn := !slices.Contains(idsOf(wants), id)
			if withdrawn {
				r.stop()
			}
			return withdrawn
		})
		select {
		case <-changed:
		case <-f.ctx.Done():
			return
		}
	}
}

// hopeless returns an error if the node has been turned away, so that waiting for the peers of a stream is of no use.
func (f *Fabric) hopeless(stream string) error {
	if err := f.node.Trouble(); errors.Is(err, ErrKey) {
		return err
	}
	for _, t := range f.targets {
		if err := t.refusal(stream); err != nil {
			return err
		}
	}
	return nil
}

// trouble returns why the node may have found no peer to want or serve a stream, or nil.
func (f *Fabric) trouble(stream, verb string) (err error) {
	for _, t := range f.targets {
		err = cmp.Or(err, t.trouble(stream, verb))
	}
	return cmp.Or(err, f.node.Trouble())
}
