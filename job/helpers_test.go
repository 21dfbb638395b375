package job_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"go.uber.org/goleak"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/job"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func same[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("got %.300v, want %.300v", fmt.Sprint(got), fmt.Sprint(want))
	}
}

// A diary notes the calls that connectors get, in order.
type diary struct {
	mu    sync.Mutex
	calls []string
}

func (d *diary) note(call ...string) {
	if d != nil {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.calls = append(d.calls, strings.Join(call, " "))
	}
}

var schema = arrow.NewSchema([]arrow.Field{{Name: "t", Type: arrow.PrimitiveTypes.Int64}, {Name: "twice", Type: arrow.PrimitiveTypes.Int64}}, nil)

// A source gives batches of times. Then it fails, or if it is live waits, or else ends.
type source struct {
	batches [][]int64
	live    bool
	failure error
	diary   *diary
	// given counts the batches that were taken.
	given *atomic.Int64
}

func (s source) input() *job.Input { return &job.Input{From: s} }
func (source) Check() error        { return nil }

func (s source) Open(context.Context, connector.Request) (connector.Reader, error) { return &s, nil }

func (s *source) Info() connector.Info {
	info := connector.Info{Name: "probe", Schema: schema, Lifetime: connector.Finite}
	if s.live {
		info.Lifetime = connector.Live
	}
	return info
}

func (s *source) Next(ctx context.Context) (connector.Event, error) {
	if len(s.batches) == 0 && s.live && s.failure == nil {
		<-ctx.Done()
		return connector.Event{}, ctx.Err()
	} else if len(s.batches) == 0 {
		return connector.Event{Kind: connector.End}, s.failure
	}
	b := array.NewRecordBuilder(memory.DefaultAllocator, schema)
	defer b.Release()
	for _, t := range s.batches[0] {
		b.Field(0).(*array.Int64Builder).Append(t)
		b.Field(1).(*array.Int64Builder).Append(2 * t)
	}
	if s.batches = s.batches[1:]; s.given != nil {
		s.given.Add(1)
	}
	return connector.Event{Kind: connector.Batch, Record: b.NewRecord()}, nil
}

func (s *source) Close(failure error) error {
	s.diary.note("close", fmt.Sprint(failure))
	return nil
}

// counting returns so many batches of a thousand rising times.
func counting(batches int) (all [][]int64) {
	for b := range batches {
		all = append(all, make([]int64, 1000))
		for i := range all[b] {
			all[b][i] = int64(1000*b + i)
		}
	}
	return all
}

// A sink keeps the first column of its rows. It fails at the step that failsAt names.
type sink struct {
	name, failsAt string
	failure       error
	gradual       bool
	pause         time.Duration
	diary         *diary
	each          func(connector.Event)

	schema    *arrow.Schema
	times     []int64
	published bool
}

func (s *sink) Check() (connector.Traits, error) { return connector.Traits{Gradual: s.gradual}, nil }

func (s *sink) Open(_ context.Context, offer connector.Offer) (connector.Writer, error) {
	s.schema = offer.Schema
	return s, s.at("open")
}

func (s *sink) at(step string) error {
	if step == s.failsAt {
		return s.failure
	}
	return nil
}

func (s *sink) Write(event connector.Event) error {
	if time.Sleep(s.pause); event.Kind == connector.Batch {
		s.times = append(s.times, event.Record.Column(0).(*array.Int64).Int64Values()...)
	}
	if s.each != nil {
		s.each(event)
	}
	return s.at("write")
}

func (s *sink) Prepare() error {
	s.diary.note("prepare")
	return s.at("prepare")
}

func (s *sink) Publish() (string, error) {
	s.diary.note("publish", s.name)
	s.published = s.at("publish") == nil
	return "kept", s.at("publish")
}

func (s *sink) Abort(error) { s.diary.note("abort", s.name) }

// String gives the times, if they were published.
func (s *sink) String() string {
	if !s.published {
		return "unpublished"
	}
	return fmt.Sprint(s.times)
}
