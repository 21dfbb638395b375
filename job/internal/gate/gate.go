// Package gate takes one consistent cut through a running job.
//
//	source → Inlet → Gate → Operator → Gate → output
//
// Barriers cannot simply flow with the rows, because a join reads only the input that it
// needs, and would never reach the barrier in the other. So a cut goes in three steps:
//
//  1. Every gate is shut, and hands over no more events.
//  2. Every inlet and operator is asked for a barrier. An operator first writes its snapshot.
//  3. Every gate reads on to the barrier, and saves the rows that its consumer has not taken.
//
// Each row is then either before its consumer's snapshot, or saved by a gate, or after its
// producer's barrier. No step waits for a source, so a silent one holds up no checkpoint.
package gate

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/job/internal/eventlog"
	"github.com/braid-fabric/braid/job/internal/state"
)

// A Gate stands before one input of an operator, or before an output.
type Gate struct {
	source  *ahead
	encoder *eventlog.Encoder
	decoder *eventlog.Decoder
	taken   atomic.Int64
	// behind is set while the backlog has events.
	behind atomic.Bool

	// Next holds the turn while it runs, and a cut from Shut to Open. Next gives it up through yield.
	turn, yield chan struct{}
	shut        bool

	// The rest belongs to whoever has the turn.

	// kept are the events that were handed over, and that the consumer may not have taken.
	kept []connector.Event
	// backlog has the events that a cut has read and the consumer has not. They stay in the
	// snapshot file, since a table with several uses may be far ahead of this one.
	backlog *eventlog.Scanner
	next    eventlog.Record
	// from is where the consumer went on after a restart.
	from int64
	// position counts the rows that the source has given.
	position int64
	ended    bool
	failure  error
}

// New returns an open gate, which takes over source.
func New(ctx context.Context, source connector.Reader) (g *Gate, err error) {
	g = &Gate{source: newAhead(ctx, source), turn: make(chan struct{}, 1), yield: make(chan struct{})}
	g.turn <- struct{}{}
	if g.encoder, err = eventlog.NewEncoder(g.source.info.Schema); err == nil {
		g.decoder, err = eventlog.NewDecoder(g.source.info.Schema)
	}
	return g, err
}

// Restore makes a new gate give the saved rows from a position on, before those of its source.
func (g *Gate) Restore(snapshot *state.Snapshot, saved state.Gate, from int64) error {
	g.position, g.from, g.backlog = saved.Position, from, eventlog.NewScanner(snapshot.Read(saved.Rows))
	g.taken.Store(from)
	return g.advance()
}

// advance reads the backlog's next record, if it has one.
func (g *Gate) advance() (err error) {
	for g.next, err = g.backlog.Next(); err == nil && g.next.Before(g.from); {
		g.next, err = g.backlog.Next()
	}
	if g.behind.Store(err == nil); err == io.EOF { //nolint:errorlint // A wrapped EOF is damage.
		g.backlog, g.next, err = nil, eventlog.Record{}, nil
	}
	return err
}

// Taken implements flow.Tracker.
func (g *Gate) Taken(position int64) { g.taken.Store(position) }

// Info implements connector.Reader.
func (g *Gate) Info() connector.Info { return g.source.outward(g.quiet) }

func (g *Gate) quiet() time.Duration {
	if g.behind.Load() || len(g.source.results) > 0 || g.source.info.Quiet == nil {
		return 0
	}
	return g.source.info.Quiet()
}

// Close closes the source. A cut can still save the rows that were handed over.
func (g *Gate) Close(failure error) error { return g.source.close(failure) }

// Next implements connector.Reader. It loses nothing when ctx ends.
func (g *Gate) Next(ctx context.Context) (connector.Event, error) {
	for ctx.Err() == nil {
		select {
		case <-g.turn:
		case <-ctx.Done():
			continue
		}
		event, yielded, err := g.hand(ctx)
		if yielded {
			continue
		}
		if err == nil {
			g.keep(event)
		}
		g.turn <- struct{}{}
		return event, err
	}
	return connector.Event{}, context.Cause(ctx)
}

func (g *Gate) hand(ctx context.Context) (event connector.Event, yielded bool, err error) {
	switch {
	case g.failure != nil:
		return event, false, g.failure
	case g.backlog != nil:
		if event, err = g.decoder.Decode(g.next, g.from); err == nil {
			err = g.advance()
		}
		return event, false, err
	case g.ended:
		return connector.Event{Kind: connector.End, Position: g.position}, false, nil
	}
	select {
	case r := <-g.source.ask():
		event, err = g.receive(r)
		return event, false, err
	case <-g.yield:
		return event, true, nil
	case <-ctx.Done():
		return event, false, context.Cause(ctx)
	}
}

func (g *Gate) receive(r result) (connector.Event, error) {
	g.source.taken()
	switch {
	case r.err != nil:
		g.failure = r.err
	case r.event.Cut:
		g.failure = flow.ErrCut
	case r.event.Kind == connector.Batch:
		g.position += r.event.Record.NumRows()
	case r.event.Kind == connector.End:
		g.ended = true
	}
	r.event.Position = g.position
	return r.event, g.failure
}

// keep notes an event that is handed over, and lets go of those that no snapshot can need.
func (g *Gate) keep(event connector.Event) {
	taken := g.taken.Load()
	g.kept = slices.DeleteFunc(g.kept, func(old connector.Event) bool {
		outdated := old.Kind == connector.Watermark && event.Kind == connector.Watermark
		if outdated = outdated || (eventlog.Record{Kind: old.Kind, Position: old.Position}).Before(taken); outdated {
			old.Release()
		}
		return outdated
	})
	if event.Record != nil {
		event.Retain()
		g.kept = append(g.kept, event)
	}
}

// Shut stops the handing over of events. The gate's owner calls Shut, Save and Open, one at a time.
func (g *Gate) Shut() {
	if !g.shut {
		select {
		case <-g.turn:
		case g.yield <- struct{}{}:
		}
		g.shut = true
	}
	g.keep(connector.Event{})
}

// Open undoes Shut.
func (g *Gate) Open() {
	if g.shut {
		g.shut = false
		g.turn <- struct{}{}
	}
}

// Save reads the source to its barrier or its end, and writes all that the consumer may lack.
// From then on the gate needs this snapshot's file, and no earlier one.
func (g *Gate) Save(snapshot *state.Snapshot) (saved state.Gate, err error) {
	if err = g.failure; err == nil {
		saved, err = g.save(snapshot)
	}
	if g.failure = err; g.source.ctx.Err() != nil && !g.ended {
		return state.Gate{}, nil // The consumer has ended without the rest.
	}
	return saved, err
}

func (g *Gate) save(snapshot *state.Snapshot) (state.Gate, error) {
	section := snapshot.Write()
	write := func(event connector.Event) error {
		record, err := g.encoder.Encode(event)
		if err == nil {
			_, err = section.Write(record)
		}
		return err
	}
	for _, event := range g.kept {
		if err := write(event); err != nil {
			return state.Gate{}, err
		}
	}
	handed := section.Len()
	for g.backlog != nil {
		if _, err := section.Write(g.next.Bytes); err != nil {
			return state.Gate{}, err
		}
		if err := g.advance(); err != nil {
			return state.Gate{}, err
		}
		g.behind.Store(true)
	}
	if err := g.drain(write); err != nil {
		return state.Gate{}, err
	}
	rows, err := section.Flush()
	if g.behind.Store(section.Len() > handed); err == nil && section.Len() > handed {
		backlog := snapshot.Read(rows)
		_, err = io.CopyN(io.Discard, backlog, handed)
		g.backlog = eventlog.NewScanner(backlog)
		err = errors.Join(err, g.advance())
	}
	return state.Gate{Position: g.position, Rows: rows}, err
}

func (g *Gate) drain(write func(connector.Event) error) error {
	for !g.ended {
		event, err := g.receive(<-g.source.ask())
		if err != nil || event.Kind == connector.Barrier || event.Kind == connector.End {
			return err
		}
		g.behind.Store(true)
		err = write(event)
		if event.Release(); err != nil {
			return err
		}
	}
	return nil
}
