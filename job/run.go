package job

// A job runs as one goroutine for each output, which pulls events through the
// stages before it. The operators and the tees have goroutines of their own.
//
// A job stops when it fails, when its caller cancels it, or when no output needs
// more rows. If all its inputs are finite they can be read again, and it stops at
// once. Otherwise it drains: its live inputs give what they have taken and then
// an End that is Cut, the operators give up the rows that they hold, and the
// outputs that cannot be taken back get them. Either way it ends with the commit sequence.

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/apache/arrow/go/v15/arrow/array"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/job/internal/tee"
	"github.com/braid-fabric/braid/join"
)

// drainPatience is how long a job that drains may pass no event on before it is ended.
const drainPatience = 2 * time.Second

var errOver = errors.New("the job is over")

// A phase is a context that the run itself ends.
type phase struct {
	context.Context
	end context.CancelCauseFunc
}

func newPhase(parent context.Context) phase {
	ctx, cancel := context.WithCancelCause(parent)
	return phase{ctx, cancel}
}

// A run is one call of Job.Run.
type run struct {
	*plan
	budget budget

	// Each of these ends no later than the one before: life when the inputs are closed,
	// work when the operators must stop, and intake when live inputs must.
	life, work, intake phase
	// success ends at the first failure, which is its cause.
	success phase
	// drains is set once the inputs are open, if any is live.
	drains atomic.Bool
	// events counts those that the tables have given, which shows that a drain goes on.
	events atomic.Int64
	// wanting counts the outputs that need more rows.
	wanting atomic.Int64

	open    []openInput
	readers []connector.Reader
	outputs []*output
	late    []*lateOutput
}

// Run runs the job to its end, which for a live input comes only when ctx ends.
//
// It returns nil only if every output is whole and published. A job that fails
// or is stopped leaves no file that could pass for whole. Only outputs that cannot
// be taken back, such as pipes and rolled files, keep the rows that were read by then.
func (j Job) Run(ctx context.Context) (Summary, error) {
	p, err := j.plan()
	if err == nil {
		err = cmp.Or(p.needsNode(), context.Cause(ctx))
	}
	if err != nil {
		return Summary{}, err
	}
	p.Logger = cmp.Or(p.Logger, zap.NewNop())
	detached := context.WithoutCancel(ctx)
	r := &run{plan: p, budget: p.budget(), life: newPhase(detached), success: newPhase(detached)}
	r.work = newPhase(r.life)
	r.intake = newPhase(r.work)
	defer r.life.end(errOver)
	defer r.success.end(errOver)
	r.wanting.Store(int64(len(p.Outputs)))
	defer context.AfterFunc(ctx, func() { r.fail(context.Cause(ctx)) })()

	if err := r.start(); err != nil {
		r.fail(err)
	} else {
		var writing sync.WaitGroup
		for _, o := range r.outputs {
			writing.Go(o.run)
		}
		writing.Wait()
	}
	r.work.end(errOver)
	for _, reader := range slices.Backward(r.readers) {
		_ = reader.Close(errOver) // Only a commit can fail.
	}
	return r.commit()
}

// fail stops the job. Only the first failure is kept.
func (r *run) fail(err error) {
	if r.success.end(err); !r.drains.Load() {
		r.life.end(context.Cause(r.success))
	}
	r.stop(err)
}

func (r *run) stop(cause error) {
	if r.intake.end(cause); !r.drains.Load() {
		r.work.end(cause)
	}
}

// limitDrain ends a drain that has come to a halt, as it does when a finite stream falls silent.
func (r *run) limitDrain() {
	for seen := int64(-1); r.work.Err() == nil; {
		writing := slices.ContainsFunc(r.outputs, func(o *output) bool { return o.writing.Load() })
		if events := r.events.Load(); events != seen || writing {
			seen = events
		} else {
			r.work.end(context.Cause(r.intake))
		}
		select {
		case <-time.After(drainPatience):
		case <-r.work.Done():
		}
	}
}

// start opens the inputs, and connects the tables to each other and to the outputs.
func (r *run) start() error {
	if err := r.openInputs(); err != nil {
		return err
	}
	// branches holds, for each use of a table, the events of the table's sources.
	branches := map[use][]connector.Reader{}
	inputs := r.open
	for _, t := range r.tables {
		var sources []connector.Reader
		if s, ok := t.(stage); ok {
			operator, err := r.build(s, branches)
			if err != nil {
				return err
			}
			sources = []connector.Reader{r.guard(operator, false)}
		} else {
			for _, source := range inputs[0].sources() {
				sources = append(sources, r.guard(source, true))
			}
			inputs = inputs[1:]
		}
		for i, branch := range r.branch(sources, r.circles(t)) {
			branches[r.uses[t][i]] = branch
		}
	}
	for i, o := range r.Outputs {
		if o.To == nil {
			o.To = streamSink{r.Node, o}
		}
		r.outputs = append(r.outputs, &output{job: r, sink: o.To, gradual: r.traits[i].Gradual, events: branches[use{place: i}][0]})
	}
	r.drains.Store(r.isLive())
	context.AfterFunc(r.intake, r.limitDrain)
	return nil
}

func (r *run) isLive() bool { return slices.ContainsFunc(r.open, openInput.Live) }

// openInputs opens all at once, since a stream waits for its sources and a pipe for its first row.
func (r *run) openInputs() error {
	inputs := r.inputs()
	r.open = make([]openInput, len(inputs))
	var opening sync.WaitGroup
	for i, in := range inputs {
		opening.Go(func() {
			open := r.openConnector
			if in.Stream != "" {
				open = r.openStream
			}
			var err error
			if r.open[i], err = open(in); err != nil {
				r.fail(err)
			}
		})
	}
	opening.Wait()
	r.open = slices.DeleteFunc(r.open, func(in openInput) bool { return in == nil })
	return context.Cause(r.success)
}

func (r *run) build(s stage, branches map[use][]connector.Reader) (connector.Reader, error) {
	sources := make([][]array.RecordReader, len(s.inputs()))
	for place := range sources {
		for _, source := range branches[use{s, place}] {
			records := flow.Records(source)
			defer records.Release()
			sources[place] = append(sources[place], records)
		}
	}
	setting := setting{options: []join.Option{join.Context(r.work), join.Logger(r.Logger)}, memory: r.budget.stage, spillDir: r.SpillDir}
	if sink := s.lateOutput(); sink != nil {
		late, err := r.openLate(sink, slices.Concat(sources...))
		if err != nil {
			return nil, err
		}
		r.late, setting.late = append(r.late, late), []join.Option{join.LateRows(late.add)}
	}
	operator, err := s.build(sources, setting)
	if err != nil {
		return nil, err
	}
	defer operator.Release()
	return flow.Events(operator), nil
}

// branch returns a table's sources once for each of its uses.
func (r *run) branch(sources []connector.Reader, circles []int) [][]connector.Reader {
	if len(circles) == 1 {
		return [][]connector.Reader{sources}
	}
	branches := make([][]connector.Reader, len(circles))
	options := tee.Options{Memory: r.budget.branch / int64(len(sources)), SpillDir: r.SpillDir, Logger: r.Logger}
	for _, source := range sources {
		for i, branch := range tee.New(r.work, source, circles, options) {
			branches[i] = append(branches[i], r.guard(draining{branch, r}, false))
		}
	}
	return branches
}
