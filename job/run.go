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
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/apache/arrow/go/v15/arrow/array"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/internal/net/session"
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
	// network is nil in a job without streams, and durable in one without state.
	network session.Network
	durable *durable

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
	sources map[*Input][]connector.Reader
	readers []connector.Reader
	outputs []*output
	late    []*lateOutput
}

// Run runs the job to its end, which for a live input comes only when ctx ends.
//
// It returns nil only if every output is whole and published. A job that fails
// or is stopped leaves no file that could pass for whole. Only outputs that cannot
// be taken back, such as pipes and rolled files, keep the rows that were read by then.
//
// A job with state instead keeps all that its last checkpoint covers, and goes on from there when it is run again.
func (j Job) Run(ctx context.Context) (Summary, error) {
	p, err := j.plan()
	if err == nil {
		err = cmp.Or(p.needsNode(), context.Cause(ctx))
	}
	if err != nil {
		return Summary{}, err
	}
	if j.Node == nil {
		return p.run(ctx, nil)
	}
	return p.run(ctx, j.Node.Sessions())
}

func (p *plan) run(ctx context.Context, network session.Network) (Summary, error) {
	p.Logger = cmp.Or(p.Logger, zap.NewNop())
	detached := context.WithoutCancel(ctx)
	r := &run{plan: p, budget: p.budget(), network: network, life: newPhase(detached), success: newPhase(detached)}
	r.work = newPhase(r.life)
	r.intake = newPhase(r.work)
	defer r.life.end(errOver)
	defer r.success.end(errOver)
	r.wanting.Store(int64(len(p.Outputs)))
	if r.watchExpected(); p.State.Dir != "" {
		summary, err := r.runDurable(ctx)
		if errors.Is(err, join.ErrOrder) { // The state folder refuses the rest of that error's advice.
			err = fmt.Errorf("%w. To go on from this `state` folder, add `late-output`; the other settings need a new folder", err)
		}
		return summary, err
	}
	defer context.AfterFunc(ctx, func() { r.fail(context.Cause(ctx)) })()

	err := r.openInputs()
	if err == nil {
		err = r.start()
	}
	if err != nil {
		r.fail(err)
	} else {
		r.drains.Store(r.isLive())
		context.AfterFunc(r.intake, r.limitDrain)
		var writing sync.WaitGroup
		for _, o := range r.outputs {
			writing.Go(o.run)
		}
		writing.Wait()
	}
	r.closeReaders()
	return r.commit()
}

func (r *run) closeReaders() {
	r.work.end(errOver)
	for _, reader := range slices.Backward(r.readers) {
		_ = reader.Close(errOver) // Only a commit can fail.
	}
	r.readers = nil
}

// halt stops the job for a fault outside of it. What it holds is sound, so a job with state saves that first.
func (r *run) halt(err error) {
	if r.durable != nil {
		r.durable.Stop(err)
	} else {
		r.fail(err)
	}
}

// lingering ends when a job that has finished is to wait no longer for its sources.
func (r *run) lingering() context.Context {
	if r.durable != nil {
		return r.durable.reading
	}
	return context.Background()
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

// start connects the tables to each other and to the outputs.
func (r *run) start() error {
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
			for _, source := range r.sources[t.(*Input)] {
				sources = append(sources, r.enter(t.(*Input), source))
			}
			if ro, ok := inputs[0].(*roster); ok && ro.growing {
				for _, u := range r.uses[t] {
					branches[u] = []connector.Reader{ro.newSeed()}
				}
			}
			inputs = inputs[1:]
		}
		r.readers = append(r.readers, sources...)
		for _, source := range sources {
			for i, branch := range r.branch(source, r.circles(t), len(sources)) {
				branches[r.uses[t][i]], r.readers = append(branches[r.uses[t][i]], branch), append(r.readers, branch)
			}
		}
	}
	for i, o := range r.Outputs {
		if o.To == nil {
			o.To = streamSink{r, o}
		}
		r.outputs = append(r.outputs, &output{job: r, sink: o.To, gradual: r.traits[i].Gradual, events: branches[use{place: i}][0]})
	}
	for _, in := range r.open {
		if ro, ok := in.(*roster); ok && ro.growing {
			if err := ro.startGrowing(); err != nil {
				return err
			}
		}
	}
	return nil
}

// enter returns the events of one source of an input, as the stages are to see them.
func (r *run) enter(in *Input, source connector.Reader) connector.Reader {
	rows := r.watched(in, source)
	if r.durable != nil {
		rows = r.durable.inlet(in, source, rows)
	}
	guarded := r.guard(rows, true)
	guarded.countsSkipped = r.relaysOneInput() && in.Where == "" && in.Partition.Count <= 1
	return guarded
}

func (r *run) isLive() bool { return slices.ContainsFunc(r.open, openInput.Live) }

// openInputs opens all at once, since a stream waits for its sources and a pipe for its first row.
func (r *run) openInputs() error {
	inputs := r.inputs()
	r.open = make([]openInput, len(inputs))
	var opening sync.WaitGroup
	for i, in := range inputs {
		opening.Go(func() {
			var err error
			if r.open[i], err = r.openInput(in, i); err != nil {
				r.fail(err)
			}
		})
	}
	opening.Wait()
	r.open = slices.DeleteFunc(r.open, func(in openInput) bool { return in == nil })
	if err := context.Cause(r.success); err != nil {
		return err
	}
	r.sources = map[*Input][]connector.Reader{}
	for i, in := range inputs {
		r.sources[in] = r.open[i].sources()
	}
	return nil
}

func (r *run) openInput(in *Input, place int) (openInput, error) {
	switch {
	case r.durable != nil:
		return r.durable.openInput(in, place)
	case in.Stream == "":
		return r.openConnector(in)
	case r.needsRoster(in):
		return r.openRoster(in, session.Peer{Name: r.network.Name()})
	}
	return r.openStream(in)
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
	setting := setting{options: []join.Option{join.Context(r.work), join.Logger(r.Logger)}, memory: r.budget.stage, spillDir: r.SpillDir, operate: r.operate, labelled: r.labelled(s)}
	if s.lateOutput() != nil {
		late, err := r.openLate(s, slices.Concat(sources...))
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
	return r.compute(s, flow.Events(operator))
}

// branch returns one of a table's sources once for each of the table's uses.
func (r *run) branch(source connector.Reader, circles []int, sources int) []connector.Reader {
	if len(circles) == 1 {
		return []connector.Reader{source}
	}
	branches := tee.New(r.work, source, circles, tee.Options{Memory: r.budget.branch / int64(sources), SpillDir: r.SpillDir, Logger: r.Logger})
	for i, branch := range branches {
		branches[i] = r.guard(draining{branch, r}, false)
	}
	return branches
}
