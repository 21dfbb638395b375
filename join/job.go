package join

// An operator runs as a pipeline, so that reading, matching and copying overlap:
//
//	a goroutine for each input (feed)   reads, and encodes the keys
//	one goroutine (driver, machine)     checks order, matches, and notes which rows to copy
//	the caller's goroutine (reader)     copies them
//
// A hash join also shares its lookups with short-lived goroutines.
//
// The stages share nothing but channels and batches, whose exported state is
// read-only once sent. Any stage can end the job early, in one of two ways. To
// stop it is to cut its inputs, and to go on until their rows are settled (see
// cut.go). To abort it is to cancel its context. After that every input looks
// ended and output is dropped, so loops run out without checking for errors.

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"

	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/keys"
)

var (
	errFinished = errors.New("the operator has finished")
	errClosed   = errors.New("the reader was released")
)

type job struct {
	config
	feeds       []*feed
	cursors     []*cursor
	roster      *roster // Nil unless the job grows.
	lifetime    connector.Lifetime
	machine     machine
	out         output
	codec       *keys.Codec // Nil without On.
	clock       *keys.Clock // Nil without Time or Lateness.
	keyAndTime  *keys.Codec // Nil without SortedByKey.
	spans       []string    // The operator's tolerance, interval or window, exactly.
	summaries   []string    // The groups and the functions of an aggregate.
	ordered     bool        // The inputs must be in order.
	joins       bool        // The operator is a join.
	merges      bool        // It is Merge.
	watchesIdle bool        // It is ordered, and some input has an idle timeout.
	// reordering is the size of the rows that wait to be put in order.
	reordering int64
	hashed     atomic.Bool // Whether the feeds hash the keys.
	caughtUp   bool        // The result has said Idle.
	overBudget bool        // ErrMemory has been reported.

	pool     arrowipc.Pool
	recycled func(n int) *memory.Buffer // The pool's Get.

	ctx      context.Context
	abort    context.CancelCauseFunc
	stopping atomic.Bool
	failure  atomic.Pointer[error]     // The first that stopped the job.
	request  atomic.Pointer[io.Writer] // Where a snapshot is wanted.

	started     time.Time
	heldUpSince time.Time
	taken       int64         // How many batches the cursors have moved on to.
	wake        chan struct{} // There is something new for the driver.
	messages    chan message
	reading     sync.WaitGroup
}

// A message goes from the driver to the reader, which then owns it. It is a plan or an event.
type message struct {
	plan *plan
	connector.Event
	late   *feed   // If set, the event's record holds rows of this input for LateRows.
	places []place // Those of the inputs at a Barrier.
}

func (m message) release() {
	if m.plan != nil {
		m.plan.release()
	}
	m.Release()
}

func newJob(c config, inputs []array.RecordReader, isJoin bool) (*job, error) {
	if len(inputs) == 0 {
		return nil, usage("there is no input")
	}
	for _, own := range c.perInput {
		if own.input < 0 || own.input >= len(inputs) {
			return nil, usage("there are settings for input %d, but the inputs are numbered from 0 to %d", own.input, len(inputs)-1)
		}
	}
	j := &job{config: c, joins: isJoin, lifetime: connector.Finite, wake: make(chan struct{}, 1), messages: make(chan message, 1)}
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
		if !f.finite() && j.lifetime != connector.Live {
			j.lifetime = f.lifetime
		}
		j.feeds, j.cursors = append(j.feeds, f), append(j.cursors, &cursor{job: j, feed: f, index: i, timing: c.timingOf(i), latest: math.MinInt64})
	}
	return j, nil
}

// start runs the feeds and the driver. Messages is closed once the driver has
// let go of everything.
func (j *job) start() {
	j.started = time.Now()
	if j.roster == nil {
		for _, f := range j.feeds {
			f.start()
		}
	}
	go func() {
		defer close(j.messages)
		defer j.discard()
		defer j.rescue("the operator")
		j.drive()
	}()
}

func (j *job) discard() {
	j.abort(errFinished)
	j.machine.discard()
	j.out.discard()
	for _, c := range j.cursors {
		c.close()
	}
	if j.roster != nil {
		j.roster.close()
	}
}

// rescue turns a panic, which the caller could not recover from, into the job's error.
func (j *job) rescue(where string) {
	if cause := recover(); cause != nil {
		j.abort(fmt.Errorf("%s panicked: %v\n%s", where, cause, debug.Stack()))
	}
}

func (j *job) aborted() bool { return j.ctx.Err() != nil }

// send reports whether the job goes on. It takes m over either way.
func (j *job) send(m message) bool {
	if !j.aborted() {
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
