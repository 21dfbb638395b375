package join

// An operator runs as a pipeline, so that reading, matching and copying overlap:
//
//	a goroutine for each input (feed)   reads, and encodes the keys
//	one goroutine (cursors, operator)   checks order, matches, and notes which rows to copy
//	the caller's goroutine (reader)     copies them
//
// A hash join's operator also shares its lookups with short-lived goroutines.
//
// The stages share nothing but channels and batches, whose exported state is
// read-only once sent. Any stage ends the job by cancelling its context. After
// that every input looks ended and output is dropped, so the operator's loops
// run out without checking for errors.

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrowipc"
	"github.com/braid-fabric/braid/internal/keys"
)

var (
	errFinished = errors.New("the operator has finished")
	errReleased = errors.New("the reader was released")
)

type job struct {
	config
	feeds      []*feed
	cursors    []*cursor
	out        output
	codec      *keys.Codec // Nil without On.
	clock      *keys.Clock // Nil without Time or Lateness.
	parksNulls bool        // See checker.parked.
	ordered    bool
	// reordering is the size of the rows that wait to be put in order.
	reordering int64
	hashed     atomic.Bool // Whether the feeds hash the keys.

	pool     arrowipc.Pool
	recycled func(n int) *memory.Buffer // The pool's Get.

	ctx         context.Context
	cancel      context.CancelCauseFunc
	started     time.Time
	heldUpSince time.Time
	wake        chan struct{} // A feed has something new.
	messages    chan message
	reading     sync.WaitGroup
}

// A message goes from the operator to the reader, which then owns it.
type message struct {
	plan   *plan
	record arrow.Record
	late   *feed // If set, record holds late rows of this input.
}

func (m message) release() {
	if m.plan != nil {
		m.plan.release()
	}
	if m.record != nil {
		m.record.Release()
	}
}

func newJob(c config, inputs []array.RecordReader, isJoin bool) (*job, error) {
	if len(inputs) == 0 {
		return nil, usage("there is no input")
	}
	j := &job{config: c, wake: make(chan struct{}, 1), messages: make(chan message, 1)}
	j.recycled = j.pool.Get
	for i, input := range inputs {
		name := fmt.Sprintf("input %d", i+1)
		if isJoin && len(inputs) == 2 {
			name = []string{"the left input", "the right input"}[i]
		}
		if input == nil || input.Schema() == nil {
			return nil, usage("%s has no schema", name)
		}
		f := newFeed(j, input, name)
		j.feeds, j.cursors = append(j.feeds, f), append(j.cursors, &cursor{job: j, feed: f, index: i})
	}
	return j, nil
}

// start runs the feeds and the operator. Messages is closed once the operator
// has let go of everything.
func (j *job) start(operator func()) {
	j.started = time.Now()
	for _, f := range j.feeds {
		f.input.Retain()
		j.reading.Go(f.run)
	}
	go func() {
		defer close(j.messages)
		defer func() {
			j.cancel(errFinished)
			j.out.discard()
			for _, c := range j.cursors {
				c.close()
			}
		}()
		defer j.rescue("the operator")
		operator()
		j.out.flush()
		if j.ordered {
			j.checkRest()
		}
	}()
}

// rescue turns a panic, which the caller could not recover from, into the job's error.
func (j *job) rescue(where string) {
	if cause := recover(); cause != nil {
		j.fail(fmt.Errorf("%s panicked: %v\n%s", where, cause, debug.Stack()))
	}
}

func (j *job) fail(err error) { j.cancel(err) }
func (j *job) failed() bool   { return j.ctx.Err() != nil }

// send reports whether the job goes on. It takes m over either way.
func (j *job) send(m message) bool {
	if !j.failed() {
		select {
		case j.messages <- m:
			return true
		case <-j.ctx.Done():
		}
	}
	m.release()
	return false
}

func signal(c chan struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
