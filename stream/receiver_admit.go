package stream

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"go.uber.org/zap"
)

// errStale says that a Receiver is over, and a new one may take its name.
var errStale = errors.New("the stream is over")

// attach adds a connection, if it is from the source or from its rightful heir.
func (r *Receiver) attach(ctx context.Context, conn net.Conn, h hello, schema *arrow.Schema) (*receiveLane, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if h.Run != r.run {
		if err := r.succeed(ctx, h, schema); err != nil {
			return nil, err
		}
	}
	if isClosed(r.settled) {
		return nil, errStale
	}
	if old := slices.IndexFunc(r.lanes, func(l *receiveLane) bool { return l.number == h.Lane }); old >= 0 {
		r.stats.Breaks++
		r.detach(r.lanes[old])
	}
	lane := &receiveLane{conn: conn, number: h.Lane, work: newBell(), gone: make(chan struct{})}
	lane.work.ring()
	r.lanes, r.latest, r.absent = append(r.lanes, lane), lane, nil
	r.outage.stop()
	return lane, nil
}

// succeed lets a new run of the source take over from a dead one.
func (r *Receiver) succeed(ctx context.Context, h hello, schema *arrow.Schema) error {
	if h.Joined {
		return fmt.Errorf("another source named %s has taken over", h.Source)
	}
	if r.durable() {
		return r.yield(ctx, h)
	}
	alive := r.probe(ctx, h.Run)
	switch {
	case ctx.Err() != nil:
		return errClosing
	case h.Run == r.run: // an earlier attempt of this run got there first
		return nil
	case r.err != nil || isClosed(r.settled):
		r.settle(errStale)
		return errStale
	case alive:
		return errSameName(h)
	case h.Fingerprint == "" || r.offer.Fingerprint == "":
		return fmt.Errorf("source %s cannot resume after a restart, because its input cannot be read again from the start", h.Source)
	case h.Fingerprint != r.offer.Fingerprint || !schema.Equal(r.offer.Schema):
		return fmt.Errorf("the input of source %s has changed since it began to send; restart it with the same input, or restart the job", h.Source)
	case r.welcome != nil && within(r.welcome.Features.Set, h.Features.Set) != nil:
		return fmt.Errorf("source %s began with the feature filter/1, which it now lacks; restart it with the same release", h.Source)
	}
	r.run, r.offered = h.Run, h.Features
	r.inbox.dropEarly()
	if r.welcome != nil {
		r.welcome.position, r.welcome.Features = r.inbox.position, r.offered.accept(r.welcome.Features.Set, r.budget)
	}
	r.config.Logger.Info("a restarted source resumes", zap.String("stream", h.Stream), zap.String("source", h.Source), zap.Int64("rows", r.inbox.Rows))
	return nil
}

func errSameName(h hello) error {
	return fmt.Errorf("a live source named %s is already sending stream %s; give each source a name of its own", h.Source, h.Stream)
}

// probe reports whether the present run is alive: it waits until that answers a
// ping or has lost all its connections. It releases the lock meanwhile.
func (r *Receiver) probe(ctx context.Context, heir string) bool {
	defer context.AfterFunc(ctx, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.changed.Broadcast()
	})()
	r.ping++
	ping := r.ping
	r.wakeLanes()
	for len(r.lanes) > 0 && r.pong < ping && r.run != heir && r.err == nil && ctx.Err() == nil {
		r.changed.Wait()
	}
	return len(r.lanes) > 0
}

// detach removes a lane, whose goroutines then hang up. Nothing that it reads
// afterwards counts.
func (r *Receiver) detach(lane *receiveLane) {
	r.lanes = slices.DeleteFunc(r.lanes, func(l *receiveLane) bool { return l == lane })
	close(lane.gone)
	r.changed.Broadcast()
	if r.latest == lane {
		r.latest = nil
		if len(r.lanes) > 0 {
			r.latest = r.lanes[0]
		}
	}
	r.wakeLanes() // the last status may have been lost with it
}

func (r *Receiver) loseLane(lane *receiveLane, cause error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if isClosed(lane.gone) {
		return
	}
	r.detach(lane)
	if r.verdict == nil {
		r.stats.Breaks++
		r.config.Logger.Info("lost a connection from a source; waiting for it to reconnect",
			zap.String("stream", r.offer.Stream), zap.String("source", r.offer.Source), zap.Error(cause))
	}
	if len(r.lanes) == 0 {
		r.outage.start(&r.mu, r.config.patience(), func() {
			err := fmt.Errorf("%w: no connection for %s, after %d rows: %w", ErrTimeout, r.config.Timeout, r.inbox.Rows, cause)
			if r.durable() {
				err = goneError{err}
			}
			r.loseSource(err)
		})
	}
}

// dismiss gives up on a source that may not connect again, once its last connection has gone.
func (r *Receiver) dismiss(cause error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.lanes) == 0 && r.absent == nil {
		r.outage.stop()
		r.loseSource(cause)
	}
}

// loseSource gives up on the source. That fails the stream only if rows are missing.
// If the source may be back, what has arrived is read first.
func (r *Receiver) loseSource(cause error) {
	r.absent = cause
	readFirst := errors.Is(cause, ErrGone) && len(r.inbox.ready) > 0
	if !r.inbox.ended && !readFirst {
		r.fail(r.named(cause))
	}
	r.readable.ring()
	if r.verdict != nil {
		r.settle(cause)
	}
	for len(r.lanes) > 0 {
		r.detach(r.lanes[0])
	}
}
