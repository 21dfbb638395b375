package job

import (
	"cmp"
	"context"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/net/session"
	"github.com/braid-fabric/braid/job/internal/state"
)

// A delivery is one session with a sink.
type delivery struct {
	connector.Reader
	outbox  *outbox
	session context.Context
	sink    session.Wish

	// The outbox's lock guards these.
	position int64
	ended    bool
}

func (d *delivery) Next(ctx context.Context) (connector.Event, error) {
	event, err := d.Reader.Next(ctx)
	if err != nil {
		return event, err
	}
	o := d.outbox
	o.mu.Lock()
	fresh := max(event.Position-o.given, 0)
	d.position, d.ended, o.given = event.Position, event.Kind == connector.End, o.given+fresh
	o.mu.Unlock()
	if progress := o.job.Progress; progress != nil && o.spool == nil {
		progress(fresh, 0)
	}
	return event, nil
}

func (d *delivery) Confirmed(input int64) {
	d.outbox.update(d.sink.Job, func(s *state.Sink) { s.Confirmed = max(s.Confirmed, min(input, d.position)) })
}

func (d *delivery) Committed() error {
	o := d.outbox
	o.update(d.sink.Job, func(s *state.Sink) {
		s.Committed, s.Early, s.Confirmed, s.Base = true, !d.ended, d.position, d.position
	})
	if err := o.job.commit(func(*state.Manifest) {}); err != nil {
		return o.giveUp(err)
	}
	if o.enough != nil && o.wantedByNone() {
		o.enough()
	}
	if d.sink.Partitions > 1 {
		// This sink may be the seed, so it is kept until the other partitions have had their chance to be found.
		ctx, cancel := context.WithTimeout(d.session, lingerTime*2/3)
		defer cancel()
		_ = o.await(ctx, func() bool { return o.sinks.whole(o.quota()) })
	}
	return nil
}

func (d *delivery) Close(failure error) error {
	o := d.outbox
	o.mu.Lock()
	if o.present[d.sink.Job] == d {
		delete(o.present, d.sink.Job)
	}
	o.changed.Raise()
	o.mu.Unlock()
	return d.Reader.Close(cmp.Or(failure, errOver))
}
