package fabric

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/internal/net/grouprun"
	"github.com/braid-fabric/braid/stream"
)

// beginningPoll paces the wait for a first frame or report, which no event announces.
const beginningPoll = 5 * time.Millisecond

// An inlet takes one source's stream into a sink.
type inlet struct {
	fabric   *Fabric
	receiver *stream.Receiver
	plan     plan
	latest   atomic.Pointer[heardReport]
	// arrivedAt is when data last came, or the stream began.
	arrivedAt atomic.Pointer[time.Time]

	// mu orders enrol, start and leave. The rest is set by the first two, and read freely after them.
	mu     sync.Mutex
	left   bool
	link   *link
	member *grouprun.Member
	events connector.Reader
}

type heardReport struct {
	report
	at time.Time
}

func (in *inlet) Name() string { return in.receiver.Name() }
func (in *inlet) live() bool   { return isLive(in.receiver.Offer()) }

// refuse turns a source away, and says so at both ends.
func (f *Fabric) refuse(receiver *stream.Receiver, cause error) {
	offer := receiver.Offer()
	f.config.Logger.Warn("refused a source", zap.String("stream", offer.Stream), zap.String("source", offer.Source), zap.Error(cause))
	turnAway(receiver, cause)
}

// enrol makes the source a member of the node's group, unless it has left.
// With returns, it may have been one before.
func (in *inlet) enrol(returns bool) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	f, name := in.fabric, in.receiver.Offer().Stream
	if in.left {
		return false
	}
	in.arrivedAt.Store(new(time.Now()))
	in.link = &link{
		stream: name, peer: in.Name(), incoming: true, returns: returns, end: in.receiver, began: time.Now(),
		control: in.hear, report: in.report,
		grant: func() groupcc.Grant { return in.member.Grant() },
	}
	// limit is the farthest that the source has been allowed to send.
	var limit, packets int64
	in.member = f.group.Add(grouprun.Inbound{
		Source: groupcc.SourceConfig{
			Name: in.Name(), Weight: cmp.Or(f.config.Weights[in.Name()], f.config.Weights[name]),
			// A policy that was asked for applies to all.
			Ordered: len(in.plan.terms.Order) > 0 || f.config.Policy != nil,
		},
		Observe: func() groupcc.Observation {
			stats, o := in.receiver.Stats(), grouprun.ObserveIncoming(in.link.open()...)
			o.Drained, o.Backlog, o.Ended = stats.Drained, stats.Backlog, stats.Ended
			limit = max(limit, stats.Drained+stats.Window)
			o.Promised = limit - stats.Drained
			if o.Packets > packets {
				in.arrivedAt.Store(new(time.Now()))
			}
			packets = o.Packets
			return o
		},
		Send:      in.link.send,
		SetCredit: in.receiver.SetWindow,
		Wakes:     true,
	})
	f.board.add(in.link)
	return true
}

// start lets an enrolled source send, and makes its events under a schema. It is one of so many sources.
func (in *inlet) start(schema *arrow.Schema, sources int) (err error) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.events, err = in.newEvents(schema, sources); err != nil {
		return err
	}
	return in.member.Begin(func(credit int64) error { return in.receiver.Start(in.plan.terms, credit) })
}

// commit tells the source of success, and waits until it has heard.
func (in *inlet) commit(ctx context.Context) error {
	if in.receiver.Offer().Features.Durable == nil {
		in.awaitBeginning(ctx)
	}
	return in.receiver.Commit(ctx)
}

// awaitBeginning returns once the source has found all its sinks, or will not.
// It sends neither a report nor a frame before it has.
func (in *inlet) awaitBeginning(ctx context.Context) {
	expiry := in.fabric.config.expiry()
	for in.latest.Load() == nil && in.receiver.Stats().WireBytes == 0 {
		select {
		case <-time.After(beginningPoll):
		case <-in.receiver.Done():
			return
		case <-expiry:
			return
		case <-ctx.Done():
			return
		}
	}
}

// leaveGroup gives the source's share to the others.
func (in *inlet) leaveGroup() {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.member != nil {
		in.member.Remove()
	}
}

// leave finishes the source's link in some state, or with none drops it.
func (in *inlet) leave(state LinkState) {
	in.mu.Lock()
	defer in.mu.Unlock()
	switch {
	case in.left || in.link == nil:
	case state == "":
		in.fabric.board.drop(in.link)
	default:
		in.fabric.board.finish(in.link, state)
	}
	in.left = true
}

func (in *inlet) hear(body []byte) {
	if r, ok := parseReport(body); ok {
		in.latest.Store(&heardReport{r, time.Now()})
	}
}

func (in *inlet) heard() heardReport { return *cmp.Or(in.latest.Load(), &heardReport{}) }
func (in *inlet) report() report     { return in.heard().report }

// reportedQuiet is for how long the source has had nothing to send, by its own word.
func (in *inlet) reportedQuiet() time.Duration {
	stats, r := in.receiver.Stats(), in.report()
	if stats.Backlog > 0 || stats.Rows != r.rows {
		return 0
	}
	return r.quiet
}

// silence is like reportedQuiet, but also counts the time in which the source has not been heard.
func (in *inlet) silence() time.Duration {
	stats, r, sinceData := in.receiver.Stats(), in.heard(), time.Since(*in.arrivedAt.Load())
	switch {
	case stats.Backlog > 0:
		return 0
	case r.at.IsZero() || r.rows < stats.Rows:
		return sinceData
	case r.rows > stats.Rows:
		return min(sinceData, time.Since(r.at))
	}
	return r.quiet + time.Since(r.at)
}
