package join

import (
	"fmt"
	"io"
	"math"
	"strings"
	"sync/atomic"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrowipc"
	"github.com/braid-fabric/braid/internal/watermark"
)

const (
	forever = time.Duration(math.MaxInt64)
	// maxInputRows cuts up huge records, which bounds the size of their keys.
	maxInputRows = 1 << 17
)

// A pace is what an input's Live method says.
type pace uint8

const (
	finite pace = iota
	unknown
	live
)

// A feed reads one input on a goroutine of its own.
type feed struct {
	job   *job
	input array.RecordReader
	name  string
	pace  pace

	cast       *arrow.Schema // What records are converted to, if not the input's own.
	schema     *arrow.Schema // Of the batches.
	keyColumns []int
	timeColumn int // The column that the clock reads, or -1.

	batches   chan *batch // Closed when the goroutine ends.
	demand    chan struct{}
	blocked   atomic.Pointer[time.Time] // When the current call of Next began.
	exhausted atomic.Bool

	rows   int64 // So far.
	latest int64 // The greatest time so far.
}

func newFeed(j *job, input array.RecordReader, name string) *feed {
	f := &feed{
		job: j, input: input, name: name, schema: input.Schema(), pace: unknown, timeColumn: -1, latest: math.MinInt64,
		batches: make(chan *batch, 1), demand: make(chan struct{}, 1),
	}
	if named, ok := input.(interface{ Name() string }); ok && named.Name() != "" {
		f.name = named.Name()
	}
	switch input := input.(type) {
	case *reader:
		f.pace = input.pace()
	case interface{ Live() bool }:
		if f.pace = finite; input.Live() {
			f.pace = live
		}
	}
	return f
}

func (f *feed) run() {
	j := f.job
	defer func() {
		f.exhausted.Store(true)
		close(f.batches)
		signal(j.wake)
	}()
	defer f.input.Release()
	defer j.rescue("reading " + f.name)
	for !j.failed() {
		now := time.Now()
		f.blocked.Store(&now)
		more := f.input.Next()
		f.blocked.Store(nil)
		if !more {
			if err := f.input.Err(); err != nil && err != io.EOF { //nolint:errorlint // A wrapped EOF is a failure.
				j.fail(f.blame(err))
			}
			return
		}
		if err := f.accept(f.input.Record()); err != nil {
			j.fail(f.blame(err))
		}
	}
}

func (f *feed) accept(record arrow.Record) error {
	if bound, ok := watermark.Bound(record); ok {
		if !f.job.ordered {
			return nil
		}
		b, err := f.prepareMark(bound)
		if b != nil {
			f.deliver(b)
		}
		return err
	}
	if record.NumRows() == 0 {
		return nil
	}
	// The gathers read buffers by the declared types.
	if err := arrowipc.Conforms(record, f.input.Schema()); err != nil {
		return markedError{err, ErrType}
	}
	for from, rows := int64(0), record.NumRows(); from < rows && !f.job.failed(); from += maxInputRows {
		part := record
		if rows > maxInputRows {
			part = record.NewSlice(from, min(from+maxInputRows, rows))
		} else {
			part.Retain()
		}
		b, err := f.convert(part)
		part.Release()
		if err != nil {
			return err
		}
		f.deliver(b)
	}
	return nil
}

func (f *feed) deliver(b *batch) {
	j := f.job
	b.first = f.rows
	if !b.mark {
		f.rows += int64(b.rows)
	}
	if f.byTime() {
		f.latest = max(f.latest, b.latest())
	}
	// Reading ahead keeps up to three batches of each input in memory.
	ahead := 3*b.size*int64(len(j.feeds)) <= j.budget/4
	select {
	case <-f.demand:
	default:
	}
	select {
	case f.batches <- b:
		signal(j.wake)
	case <-j.ctx.Done():
		b.release()
	}
	if !ahead {
		select {
		case <-f.demand:
		case <-j.ctx.Done():
		}
	}
	if j.failed() {
		f.discard() // The operator may have gone before the send.
	}
}

func (f *feed) discard() {
	for {
		select {
		case b, ok := <-f.batches:
			if !ok {
				return
			}
			b.release()
		default:
			return
		}
	}
}

// blame makes sure that an error names the input.
func (f *feed) blame(err error) error {
	if _, nested := f.input.(*reader); nested || strings.Contains(err.Error(), f.name) {
		return err
	}
	return fmt.Errorf("%s: %w", f.name, err)
}

// waited returns how long the input has been asked for a record.
func (f *feed) waited() time.Duration {
	if since := f.blocked.Load(); since != nil {
		return time.Since(*since)
	}
	return 0
}

// quiet returns how long the input has had nothing to give.
func (f *feed) quiet() time.Duration {
	waited := f.waited()
	if waited == 0 || f.pace == finite {
		return 0
	}
	if source, ok := f.input.(interface{ Quiet() time.Duration }); ok {
		return min(waited, source.Quiet())
	}
	return waited
}
