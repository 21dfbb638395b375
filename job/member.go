package job

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/internal/arrow/unify"
	"github.com/braid-fabric/braid/internal/net/session"
	"github.com/braid-fabric/braid/internal/net/wake"
	"github.com/braid-fabric/braid/job/internal/gate"
	"github.com/braid-fabric/braid/job/internal/state"
)

// lastRows is for how long a live source is still read once the job is stopping, to take what has already arrived.
const lastRows = 200 * time.Millisecond

// A member is one source of a roster. Its events go on from one session to the
// next, so the operators never learn that it was away. The roster's lock guards it.
type member struct {
	roster *roster
	// Source is as the job has read it. Its Member is 0 until the operators have the source.
	state.Source
	schema   *arrow.Schema
	position session.Position
	changed  wake.Signal

	// visit is the present session, or nil since awaySince.
	visit     *visit
	awaySince time.Time
	saidAway  bool
	// served is as in session.Hello.
	served bool
	// arriving is set between Admit and Join.
	arriving bool
	// drainUntil ends the reading of a live source once the job is stopping.
	drainUntil time.Time

	// inlet is nil in a job without state.
	inlet *gate.Inlet
	// confirmed and safe are what the last checkpoint covers: rows of the source's input, and its End.
	confirmed int64
	safe      bool
	// settling is set while a goroutine waits to tell the source that it may go.
	settling bool
}

// A visit is one session of a member.
type visit struct {
	session.Incoming
	ended bool
	// unread is an event that was taken only to see whether the source has more rows.
	unread *connector.Event
}

func bookmarkOf(p session.Position) []byte {
	return binary.AppendVarint(binary.AppendVarint(nil, p.Input), p.Rows)
}

func positionOf(bookmark []byte) (p session.Position) {
	var n int
	p.Input, n = binary.Varint(bookmark)
	p.Rows, _ = binary.Varint(bookmark[max(n, 0):])
	return p
}

func (m *member) join(incoming session.Incoming) {
	m.visit, m.saidAway, m.arriving = &visit{Incoming: incoming}, false, false
	if m.confirmed > 0 {
		incoming.Confirm(m.confirmed)
	}
	if m.changed.Raise(); m.Ended || m.roster.published {
		m.settle()
	}
}

// leave ends the present session, if there is one.
func (m *member) leave(why error) {
	if v := m.visit; v != nil {
		m.visit, m.awaySince = nil, time.Now().Add(-v.Quiet())
		m.roster.running.Go(func() { _ = v.Close(why) }) // Only a commit can fail.
		m.changed.Raise()
	}
}

// enlist numbers the member if it is new to the operators, and returns its events.
func (m *member) enlist() connector.Reader {
	if m.Member == 0 {
		m.roster.lastID++
		m.Member = m.roster.lastID
	}
	return m
}

func (m *member) Info() connector.Info {
	info := connector.Info{Name: m.Name, Schema: m.roster.schema, Lifetime: connector.Finite, Quiet: m.quiet}
	if m.Live {
		info.Lifetime = connector.Live
	}
	return info
}

func (m *member) quiet() time.Duration {
	m.roster.mu.Lock()
	defer m.roster.mu.Unlock()
	if m.visit == nil {
		return time.Since(m.awaySince)
	}
	return m.visit.Quiet()
}

// Close leaves the session to the roster, which may yet commit it.
func (m *member) Close(error) error { return nil }

func (m *member) Next(ctx context.Context) (connector.Event, error) {
	for {
		v, instead, err := m.await(ctx)
		if v == nil {
			return instead, err
		}
		event, err := m.read(ctx, v)
		if err != nil && ctx.Err() != nil {
			return event, context.Cause(ctx)
		}
		if event, err = m.take(v, event, err); err != nil || event.Kind != 0 {
			return event, err
		}
	}
}

// await returns the present session. Without one or an error, it returns the event that stands for the source.
func (m *member) await(ctx context.Context) (*visit, connector.Event, error) {
	ro := m.roster
	var expiry <-chan time.Time
	if timeout := ro.run.network.Timeout(); timeout > 0 && !ro.takesAny() {
		expiry = time.After(timeout)
	}
	for {
		revoked, listChanged := ro.run.network.Revoked(m.Name)
		ro.mu.Lock()
		v, changed := m.visit, m.changed.Next()
		if revoked && v == nil && !m.arriving && ro.takesAny() {
			defer ro.mu.Unlock()
			return nil, m.endRevoked(), nil
		}
		// An operator waits for a finite input however slow it is, unless that says that it is idle.
		idle := v == nil && !m.Live && !m.saidAway && ro.growing
		m.saidAway = m.saidAway || idle
		ro.mu.Unlock()
		if v != nil || idle {
			return v, connector.Event{Kind: connector.Idle}, nil
		}
		select {
		case <-changed:
		case <-listChanged:
		case <-expiry:
			return nil, connector.Event{}, ro.named(fmt.Errorf("%w after %v waiting for source %s to come back", fabric.ErrTimeout, ro.run.network.Timeout(), m.Name))
		case <-ctx.Done():
			return nil, connector.Event{}, context.Cause(ctx)
		}
	}
}

// endRevoked stops the operators from waiting for a source that cannot come back. Its position
// is kept, so that if it is let in again, it goes on as a pipe does after its end.
func (m *member) endRevoked() connector.Event {
	ro := m.roster
	ro.run.Logger.Warn("a source is revoked, and the job goes on without it", zap.String("stream", ro.in.Stream), zap.String("source", m.Name))
	m.Ended = true
	return connector.Event{Kind: connector.End, Bookmark: bookmarkOf(m.position)}
}

// read returns a session's next event in the roster's schema.
func (m *member) read(ctx context.Context, v *visit) (event connector.Event, err error) {
	if v.unread != nil {
		event, v.unread = *v.unread, nil
	} else if event, err = v.Next(ctx); err != nil && ctx.Err() != nil && m.Live && m.Job == "" {
		// Rows that have arrived from a source without state may exist nowhere else.
		if m.drainUntil.IsZero() {
			m.drainUntil = time.Now().Add(lastRows)
		}
		grace, cancel := context.WithDeadline(context.WithoutCancel(ctx), m.drainUntil)
		defer cancel()
		event, err = v.Next(grace)
	}
	if err == nil && event.Kind == connector.Batch {
		defer event.Record.Release()
		event.Record, err = unify.Record(memory.DefaultAllocator, event.Record, m.roster.schema)
	}
	return event, err
}

// take accounts for what a session gave, and returns the event to pass on, which has no kind if there is none.
func (m *member) take(v *visit, event connector.Event, err error) (connector.Event, error) {
	ro := m.roster
	ro.mu.Lock()
	defer ro.mu.Unlock()
	switch {
	case v != m.visit: // The next session was told the position before this event.
		event.Release()
		return connector.Event{}, nil
	case err != nil:
		return m.lose(err)
	case event.Kind == connector.Barrier:
		m.position, event.Kind = session.Position{Input: event.Position}, gate.Progress
	case event.Kind == connector.Batch:
		m.position.Rows += event.Record.NumRows()
	case event.Kind == connector.End:
		v.ended, m.Ended = true, true
		if m.settle(); ro.takesAny() && ro.run.durable != nil {
			ro.run.durable.hurry() // The source waits for that.
		}
	}
	event.Bookmark = bookmarkOf(m.position)
	return event, nil
}

// lose ends a session that has failed.
func (m *member) lose(cause error) (connector.Event, error) {
	ro, gone := m.roster, errors.Is(cause, session.ErrGone)
	m.leave(cause)
	switch {
	case !ro.takesAny() && (!gone || m.Job == ""):
		return connector.Event{}, ro.named(cause)
	case !gone || m.Job == "":
		ro.run.Logger.Warn("a source has failed, and the job goes on", zap.String("stream", ro.in.Stream), zap.String("source", m.Name), zap.Error(cause))
	}
	// Nothing need be remembered of a source that cannot go on, or has given nothing.
	if ro.takesAny() && (m.Job == "" || m.position == session.Position{}) {
		m.Ended, m.Told = true, true
		m.dismiss()
		return connector.Event{Kind: connector.End}, nil
	}
	return connector.Event{}, nil
}

// dismiss forgets a source without state that has ended. A checkpoint does so for the others.
func (m *member) dismiss() {
	if ro := m.roster; m.Job == "" && ro.takesAny() {
		ro.members = slices.DeleteFunc(ro.members, func(other *member) bool { return other == m })
	}
}

// settle starts to tell the source, as soon as that is true, that its rows are safe.
func (m *member) settle() {
	if !m.settling && !m.Told && m.visit != nil {
		m.settling = true
		m.roster.running.Go(m.tell)
	}
}

func (m *member) tell() {
	ro := m.roster
	ro.mu.Lock()
	defer ro.mu.Unlock()
	defer func() { m.settling = false }()
	// unlocked makes a call that waits, and reports whether the session is still the same afterwards.
	unlocked := func(v *visit, call func()) bool {
		ro.mu.Unlock()
		call()
		ro.mu.Lock()
		return v == m.visit
	}
	for v := m.visit; v != nil && (m.Ended || ro.published) && ro.network.Err() == nil; v = m.visit {
		var event connector.Event
		var err error
		switch changed := m.changed.Next(); {
		case m.Ended && !v.ended && v.unread == nil:
			// This is a later session, and the source may have gone on since its End.
			if unlocked(v, func() { event, err = v.Next(ro.network) }) {
				m.afterEnd(v, event, err)
			} else {
				event.Release()
			}
		case v.unread == nil && (ro.published || (ro.takesAny() && (m.safe || m.Job == ""))):
			if unlocked(v, func() { err = v.Commit(ro.network) }) {
				m.Told = err == nil || m.Job == ""
				m.leave(session.ErrGone)
				m.dismiss()
			}
			if ro.changed.Raise(); ro.run.durable != nil {
				ro.run.durable.hurry() // The source will not be back to say it again after a crash here.
			}
		default:
			unlocked(v, func() { <-changed })
		}
	}
}

// afterEnd judges an event of a source whose End the job has had.
func (m *member) afterEnd(v *visit, event connector.Event, err error) {
	switch ro := m.roster; {
	case err != nil:
		m.leave(session.ErrGone)
	case event.Kind == connector.End:
		v.ended = true
	case event.Kind != connector.Batch:
		event.Release()
	case ro.takesAny() && !ro.published:
		v.unread = &event // A checkpoint makes it a new member, once the operators are done with the old.
		ro.run.durable.hurry()
	default:
		event.Release()
		m.Told = true
		m.leave(errors.New("the sink has had this source's end, and takes no more rows from it; " +
			"to send them to another, make the source's state `forget` this sink"))
		ro.changed.Raise()
	}
}
