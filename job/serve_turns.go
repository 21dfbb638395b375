package job

// This file keeps a server's reading within its memory, however many sinks come.
//
// A turn stands for an open reader or a sort. A sink has one while its rows are being read, or several if it takes
// many columns. If it keeps them waiting, it must hand them to a sink that has none. Its reader is closed, and
// opened again when it wants more, which passes over the rows that it has. So a slow or dead sink holds nobody
// up. Neither does one that waits for another server, where the first may have the turn that it needs.

import (
	"context"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/internal/net/session"
	"go.uber.org/zap"
)

// A serverBudget gives three eighths of the memory to the turns, a quarter to the network, and the rest to what each sink holds meanwhile.
type serverBudget struct {
	turns int
	// turn is the bytes for one turn.
	turn, network, sinks int64
}

func newServerBudget(memory int64) serverBudget {
	const leastTurn, mostTurns = 32 << 20, 32
	memory -= memory / 4 // The program needs some, and so does garbage.
	part := memory / 8 * 3
	turns := min(max(part/leastTurn, 1), mostTurns)
	return serverBudget{turns: int(turns), turn: part / turns, network: memory - 2*part, sinks: part}
}

// frugalBatch is the size of a frugal sink's batches.
const frugalBatch = 64 << 10

// limits divides the sinks' memory evenly between the two kinds. An ordinary sink holds one of
// the reader's batches and the codec's state for each column, and a frugal one a small batch.
func (b serverBudget) limits(schema *arrow.Schema) session.Limits {
	const fewestFrugal = 64
	columns := leaves(schema.Fields())
	ordinary, frugal := 2<<20+12<<10*columns, 4*frugalBatch+1<<10*columns
	return session.Limits{Memory: b.network, Ordinary: int(max(b.sinks/2/ordinary, 1)), Frugal: int(max(b.sinks/2/frugal, fewestFrugal))}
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
	given int64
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
	need := s.budget.turnsFor(t.query.reads)
	for {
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
func (t *sitting) useTurn(ctx context.Context) (heir chan<- struct{}, err error) {
	defer func() {
		if fault := recover(); fault != nil { // It must not take the other sinks with it.
			t.query.server.Logger.Error("reading for a sink has panicked", zap.Any("panic", fault), zap.Stack("stack"))
			heir, err = nil, errConcealed
		}
	}()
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
	t.leave(failure == nil)
	return nil
}
