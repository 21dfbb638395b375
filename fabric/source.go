package fabric

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
)

// lastRows is for how long a live source is still read once its job is stopping, to take what is on its way.
const lastRows = 200 * time.Millisecond

// A source is one source of a subscription, and its events.
type source struct {
	*inlet
	subscription *Subscription
	// reader has the same events.
	reader array.RecordReader
	// deadline is set when the job is stopping.
	deadline time.Time
}

// watch fails the subscription as soon as this source fails, even if the
// operator is waiting for another.
func (s *source) watch() {
	<-s.receiver.Done()
	if s.check(); s.subscription.failed() {
		s.leave(Failed)
	}
	s.leaveGroup()
}

// check fails the subscription if the source has failed.
func (s *source) check() {
	if err := s.receiver.Err(); err != nil {
		s.subscription.Abort(err)
	}
}

func (s *source) Info() connector.Info {
	info := s.events.Info()
	info.Name, info.Quiet, info.Repeatable = s.Name(), s.reportedQuiet, s.served()
	return info
}

// Close leaves the stream alone, as the subscription ends its sources together.
func (s *source) Close(failure error) error { return s.events.Close(failure) }

func (s *source) Next(ctx context.Context) (event connector.Event, err error) {
	if err = context.Cause(ctx); err == nil {
		event, err = s.events.Next(ctx)
	}
	if stopped := context.Cause(ctx); stopped != nil && errors.Is(err, stopped) {
		if !s.live() || flow.Abandoned(ctx) {
			return event, stopped
		}
		s.deadline = cmp.Or(s.deadline, time.Now().Add(lastRows))
		grace, cancel := context.WithDeadlineCause(context.Background(), s.deadline, stopped)
		defer cancel()
		if err = context.Cause(grace); err == nil {
			event, err = s.events.Next(grace)
		}
		if errors.Is(err, stopped) {
			return event, stopped
		}
	}
	if err != nil {
		s.subscription.stopped(err)
		return event, s.subscription.Err()
	}
	return event, nil
}
