package job_test

import (
	"context"
	"math/rand/v2"
	"strconv"
	"sync"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file"
)

// dice are seeded, and for any goroutine.
type dice struct {
	mu     sync.Mutex
	random *rand.Rand
}

func newDice(seed, stream uint64) *dice { return &dice{random: rand.New(rand.NewPCG(seed, stream))} }

func (d *dice) below(n int) int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.random.IntN(n)
}

func (d *dice) chance(p float64) bool { return float64(d.below(1e6)) < p*1e6 }
func (d *dice) duration(most time.Duration) time.Duration {
	return time.Duration(d.below(int(most/time.Microsecond))) * time.Microsecond
}
func pick[T any](d *dice, of ...T) T { return of[d.below(len(of))] }

// sleep waits for up to some time, and reports whether ctx is still alive.
func (d *dice) sleep(ctx context.Context, most time.Duration) bool {
	select {
	case <-time.After(d.duration(most)):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}

// A row has an ID that no other has, a key and a time.
type row struct{ id, k, t int64 }

var rowSchema = arrow.NewSchema([]arrow.Field{
	{Name: "id", Type: arrow.PrimitiveTypes.Int64}, {Name: "k", Type: arrow.PrimitiveTypes.Int64}, {Name: "t", Type: arrow.PrimitiveTypes.Int64},
}, nil)

func recordOf(rows []row) arrow.Record {
	b := array.NewRecordBuilder(memory.DefaultAllocator, rowSchema)
	defer b.Release()
	for _, r := range rows {
		for i, value := range []int64{r.id, r.k, r.t} {
			b.Field(i).(*array.Int64Builder).Append(value)
		}
	}
	return b.NewRecord()
}

type inputKind int

const (
	// A table is read again from its start, and a log from a bookmark. A pipe gives each row once.
	table inputKind = iota
	log
	pipe
)

// A simInput gives its rows in batches of random sizes, at random times.
type simInput struct {
	kind   inputKind
	rows   []row
	dice   *dice
	digest string
	// endless keeps a live input open after its rows.
	endless bool
	// piped counts the rows that have been taken from a pipe.
	piped int
	// heldBack counts the last rows of a pipe, which come only after it has ended and was started again.
	heldBack int
}

// goOn gives a pipe that has come to its end some more rows, and reports whether there were any.
func (s *simInput) goOn() bool {
	if s.heldBack == 0 || s.piped < len(s.rows)-s.heldBack {
		return false
	}
	s.heldBack = s.dice.below(s.heldBack)
	return true
}

func (s *simInput) Check() error { return nil }

func (s *simInput) Open(_ context.Context, request connector.Request) (connector.Reader, error) {
	r := &simReader{simInput: s, next: new(int)}
	if s.kind == pipe {
		r.next = &s.piped
	} else if s.kind == log && request.Resumption != nil && request.Resumption.Saved != nil {
		var err error
		if *r.next, err = strconv.Atoi(string(request.Resumption.Saved)); err != nil {
			return nil, err
		}
	}
	return r, nil
}

type simReader struct {
	*simInput
	next *int
}

func (r *simReader) Info() connector.Info {
	if r.kind == table {
		return connector.Info{Name: "table", Schema: rowSchema, Lifetime: connector.Finite, Digest: "digest" + r.digest, Repeatable: true}
	}
	return connector.Info{Name: "feed", Schema: rowSchema, Lifetime: connector.Live}
}

func (r *simReader) Next(ctx context.Context) (connector.Event, error) {
	if r.endless && *r.next == len(r.rows) {
		<-ctx.Done()
	}
	if !r.dice.sleep(ctx, pick(r.dice, time.Millisecond, 300*time.Millisecond, time.Second)) {
		return connector.Event{}, context.Cause(ctx)
	}
	from, end := *r.next, len(r.rows)-r.heldBack
	if from == end {
		return connector.Event{Kind: connector.End}, nil
	}
	*r.next = min(from+1+r.dice.below(12), end)
	event := connector.Event{Kind: connector.Batch, Record: recordOf(r.rows[from:*r.next])}
	if r.kind == log {
		event.Bookmark = strconv.AppendInt(nil, int64(*r.next), 10)
	}
	return event, nil
}

func (r *simReader) Close(error) error { return nil }

// A simSink is the real file output. Its Check is replaced, since that one looks at the real disk.
type simSink struct{ file.Sink }

func (s simSink) Check() (connector.Traits, error) {
	return connector.Traits{Durable: true, Gradual: s.RollEvery > 0 || s.RollSize > 0}, nil
}
