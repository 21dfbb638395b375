package job

// This file keeps a server within its memory, however many sinks come.
//
// A sink needs a seat, which stands for the little that is on its way there, and while its rows are
// being read a turn, which stands for an open reader or a sort, or several if it takes many columns.
// A sink that keeps its turn waiting must
// hand it to one that has none. Its reader is closed, and opened again when the sink wants more, which
// passes over the rows that it has. So a slow or dead sink holds nobody up, and neither does one
// that waits for another server, where the first may have the turn that it needs.

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
)

// A serverBudget gives three eighths of the memory to the turns, as much to the seats, and the rest to the network.
type serverBudget struct {
	turns int
	// turn is the bytes for one turn.
	turn, seats, network int64
}

func newServerBudget(memory int64) serverBudget {
	const leastTurn, mostTurns = 32 << 20, 32
	part := memory / 8 * 3
	turns := min(max(part/leastTurn, 1), mostTurns)
	return serverBudget{turns: int(turns), turn: part / turns, seats: part, network: memory - 2*part}
}

// seatsFor returns how many sinks there is room for. Each holds a batch, a connection, and some state for every column.
func (b serverBudget) seatsFor(schema *arrow.Schema) int {
	const seat, column, fewest = 2 << 20, 12 << 10, 4
	return int(max(b.seats/(seat+column*leaves(schema.Fields())), fewest))
}

// turnsFor returns how many turns it takes to read some columns. Whatever a reader
// of Parquet is allowed, it holds a page of each column, which writers keep to about 1 MiB.
func (b serverBudget) turnsFor(schema *arrow.Schema) int {
	const page = 1 << 20
	return int(min(leaves(schema.Fields())*page/max(b.turn, 1)+1, int64(b.turns)))
}

func leaves(fields []arrow.Field) (n int64) {
	for _, field := range fields {
		if nested, ok := field.Type.(arrow.NestedType); ok {
			n += leaves(nested.Fields())
		} else {
			n++
		}
	}
	return n
}

// seats are given in the order in which they were asked for.
type seats struct {
	taken chan struct{}
	// freed counts the sinks that have left. One that waits gives up if none has for patience, unless that is 0.
	freed    atomic.Int64
	patience time.Duration
}

func newSeats(n int, patience time.Duration) *seats {
	return &seats{taken: make(chan struct{}, n), patience: patience}
}

func (s *seats) take(ctx context.Context) error {
	for {
		var expiry <-chan time.Time
		if s.patience > 0 {
			expiry = time.After(s.patience)
		}
		before := s.freed.Load()
		select {
		case s.taken <- struct{}{}:
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-expiry:
			if s.freed.Load() == before {
				return fmt.Errorf("the server is busy with %d sinks, of which none has finished for %v; run fewer at once, or give it more `memory`", cap(s.taken), s.patience)
			}
		}
	}
}

func (s *seats) free() {
	s.freed.Add(1)
	<-s.taken
}

// turns are given in the order in which they were asked for.
type turns struct {
	taken chan struct{}
	// first is held by the one who gathers turns, so that no two each have a part of what they need.
	first chan struct{}
	// wanted is offered a channel by that one, who then waits until it is closed and turns have been freed.
	wanted chan chan<- struct{}
}

func newTurns(n int) *turns {
	return &turns{taken: make(chan struct{}, n), first: make(chan struct{}, 1), wanted: make(chan chan<- struct{})}
}

func (t *turns) take(ctx context.Context, n int) error {
	select {
	case t.first <- struct{}{}:
		defer func() { <-t.first }()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	for have := 0; have < n; {
		var wanted chan chan<- struct{}
		if len(t.taken) == cap(t.taken) {
			wanted = t.wanted
		}
		freed := make(chan struct{})
		select {
		case t.taken <- struct{}{}:
			have++
		case wanted <- freed:
			<-freed
		case <-ctx.Done():
			t.free(have, nil)
			return context.Cause(ctx)
		}
	}
	return nil
}

// free gives turns back, and tells an heir so unless that is nil.
func (t *turns) free(n int, heir chan<- struct{}) {
	for range n {
		<-t.taken
	}
	if heir != nil {
		close(heir)
	}
}

// A sink may keep a turn waiting for leastPatience, and for as long as so many times the work
// that would be lost with it. That bounds the share of the server's time that goes into repeats.
const leastPatience, patiencePerWork = 100 * time.Millisecond, 2

// A sitting is the rows for one sink. Its goroutine reads one batch ahead of Next.
type sitting struct {
	query *sinkQuery
	stop  context.CancelCauseFunc
	leave func(committed bool)
	// Next sends on asks, and then takes from batches. That is closed at the end, when err is set.
	asks    chan struct{}
	batches chan connector.Event
	err     error
	// given counts the rows that Next has had.
	given  int64
	seated bool
}

func (s *server) startSitting(ctx context.Context, q *sinkQuery, leave func(committed bool)) *sitting {
	t := &sitting{query: q, leave: leave, asks: make(chan struct{}, 1), batches: make(chan connector.Event)}
	ctx, t.stop = context.WithCancelCause(ctx)
	go func() {
		defer close(t.batches)
		if q.isEmpty() {
			return
		}
		// The rows count only if the files are still as they were, and a change explains any failure.
		if t.err = t.run(ctx); ctx.Err() == nil && !q.edition.intact(ctx) {
			t.err = errChanged
		} else if ctx.Err() != nil {
			t.err = context.Cause(ctx)
		}
	}()
	return t
}

func (t *sitting) run(ctx context.Context) error {
	s := t.query.server
	if err := s.seats.take(ctx); err != nil {
		return err
	}
	need := s.budget.turnsFor(t.query.reads)
	for t.seated = true; ; {
		select {
		case <-t.asks:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
		if err := s.turns.take(ctx, need); err != nil {
			return err
		}
		heir, err := t.useTurn(ctx)
		if s.turns.free(need, heir); heir == nil {
			return err
		}
	}
}

// useTurn gives rows, of which some have been asked for, up to their end or until an heir is to have the turn.
func (t *sitting) useTurn(ctx context.Context) (heir chan<- struct{}, _ error) {
	began := time.Now()
	if !t.query.edition.intact(ctx) {
		return nil, errChanged
	}
	opened, err := t.query.open(ctx)
	if err != nil {
		return nil, err
	}
	defer opened.Close(errOver)
	var waited time.Duration
	for asked, read := true, int64(0); ; {
		event, err := opened.Next(ctx)
		switch {
		case err != nil:
			return nil, err
		case event.Cut:
			return nil, flow.ErrCut
		case event.Kind == connector.End:
			return nil, nil
		case event.Kind != connector.Batch:
			event.Release()
			continue
		}
		rows := event.Record.NumRows()
		if read += rows; read <= t.given {
			event.Release()
			continue
		}
		if had := t.given - (read - rows); had > 0 {
			whole := event.Record
			event.Record = whole.NewSlice(had, rows)
			whole.Release()
		}
		if !asked {
			since := time.Now()
			heir, err = t.awaitAsk(ctx, max(patiencePerWork*(since.Sub(began)-waited), leastPatience)-waited)
			if waited += time.Since(since); heir != nil || err != nil {
				event.Release()
				return heir, err
			}
		}
		select {
		case t.batches <- event:
			t.given, asked = read, false
		case <-ctx.Done():
			event.Release()
			return nil, context.Cause(ctx)
		}
	}
}

// awaitAsk returns when the sink wants more rows or, once the patience has run out, with an heir for the turn.
func (t *sitting) awaitAsk(ctx context.Context, patience time.Duration) (heir chan<- struct{}, _ error) {
	var wanted chan chan<- struct{}
	expiry := time.NewTimer(patience)
	defer expiry.Stop()
	for {
		select {
		case <-t.asks:
			return nil, nil
		case <-expiry.C:
			wanted = t.query.server.turns.wanted
		case heir = <-wanted:
			return heir, nil
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

func (t *sitting) Info() connector.Info {
	return connector.Info{Name: "@" + t.query.server.Stream, Schema: t.query.narrowing.schema, Lifetime: connector.Finite}
}

func (t *sitting) Next(ctx context.Context) (connector.Event, error) {
	select {
	case t.asks <- struct{}{}:
	default: // The goroutine has ended.
	}
	select {
	case event, more := <-t.batches:
		if !more {
			return connector.Event{Kind: connector.End}, t.err
		}
		return event, nil
	case <-ctx.Done():
		return connector.Event{}, context.Cause(ctx)
	}
}

func (t *sitting) Close(failure error) error {
	t.stop(errOver)
	for event := range t.batches {
		event.Release()
	}
	if t.leave(failure == nil); t.seated {
		t.query.server.seats.free()
	}
	return nil
}
