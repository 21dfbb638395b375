package job

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/job/internal/gate"
	"github.com/braid-fabric/braid/job/internal/longlock"
)

// An output is a sink while the job runs.
type output struct {
	job  *run
	sink connector.Sink
	// gradual outputs are published also when the job fails.
	gradual bool
	// events is nil for late rows, which the operator hands over.
	events connector.Reader

	// writer is nil before it is opened, and once it is aborted.
	writer connector.Writer
	Written
	// enough is set once the output needs no more rows, and writing while it takes some.
	enough, writing atomic.Bool

	// The rest is for late rows, and for a job with state. The lock is held while the writer is called.
	mu         longlock.Lock
	info       connector.Info
	resumption *connector.Resumption
	gate       *gate.Gate
	// position counts the rows that the gate has given, and ended says that it has given all.
	position int64
	ended    bool
	// outbox is nil unless the output is a stream.
	outbox *outbox
}

func (o *output) open(info connector.Info) error {
	// A failure interrupts an output that will be aborted, and leaves the others to finish.
	var ctx context.Context = o.job.success
	if o.gradual {
		ctx = context.WithoutCancel(ctx)
	}
	offer := connector.Offer{Info: info, Memory: o.job.budget.writer, SpillDir: o.job.SpillDir, Interrupt: o.interrupt, Logger: o.job.Logger}
	if o.info = info; o.resumption != nil {
		offer.Resumption, offer.Due = o.resumption, o.job.durable.hurry
	}
	writer, err := o.sink.Open(ctx, offer)
	if err == nil {
		o.writer = writer
	}
	return err
}

func (o *output) interrupt(err error) {
	switch r := o.job; {
	case !errors.Is(err, connector.ErrEnough):
		r.fail(err)
	case !o.enough.Swap(true) && o.events != nil && r.wanting.Add(-1) == 0:
		r.stop(err)
	}
}

// run writes the events to their end. Those that the output does not take are
// still read, so that the stages before it can finish and account for their rows.
func (o *output) run() {
	r := o.job
	if err := o.open(o.events.Info()); err != nil {
		r.fail(err)
	}
	for ended := false; !ended; {
		event, _ := o.events.Next(r.work) // A guarded table gives no error.
		if ended = event.Kind == connector.End; ended && !event.Cut {
			// An operator may have ended without reading all of a stream that has since failed.
			for _, in := range r.open {
				if err := in.Err(); err != nil {
					r.fail(err)
					event.Cut = true
				}
			}
		}
		o.write(event)
		event.Release()
		// Finite rows can be had again, so they do not hold up a job that drains.
		if !ended && r.intake.Err() != nil && o.events.Info().Lifetime == connector.Finite {
			o.write(connector.Event{Kind: connector.End, Cut: true, Position: event.Position})
			ended = true
		}
	}
	_ = o.events.Close(errOver) // Only a commit can fail.
	o.interrupt(connector.ErrEnough)
}

func (o *output) write(event connector.Event) {
	var rows int64
	if event.Kind == connector.Batch {
		rows = event.Record.NumRows()
	}
	if o.enough.Load() {
		return
	}
	if o.Rows += rows; event.Cut {
		o.job.fail(flow.ErrCut) // It has failed already. This makes sure that what is cut never passes for whole.
	}
	if o.writer == nil || (!o.gradual && o.job.success.Err() != nil) {
		return
	}
	o.timed(rows, func() error {
		err := o.writer.Write(event)
		if err != nil && !errors.Is(err, connector.ErrEnough) {
			o.abort(err)
		}
		return err
	})
}

// timed makes one call of the writer, and tells the job what came of it.
func (o *output) timed(rows int64, call func() error) {
	began := time.Now()
	o.writing.Store(true)
	err := call()
	if o.writing.Store(false); err != nil {
		o.interrupt(err)
	}
	if o.job.Progress != nil && o.events != nil {
		o.job.Progress(rows, time.Since(began))
	}
}

func (o *output) abort(cause error) {
	if o.writer != nil {
		o.writer.Abort(cause)
		o.writer = nil
	}
}

// step takes a step of the commit sequence, unless the output is to be aborted.
func (o *output) step(failure error, call func() error) {
	if failure != nil && !o.gradual {
		o.abort(failure)
	}
	if o.writer == nil {
		return
	}
	o.timed(0, func() error {
		err := call()
		if err != nil {
			if o.abort(err); failure != nil { // The job's error is what stopped it.
				o.job.Logger.Error("could not finish an output", zap.Error(err))
			}
		}
		return err
	})
}

// commit is the one sequence by which every job ends: prepare all outputs, publish them, and tell the inputs.
func (r *run) commit() (Summary, error) {
	for _, late := range r.late {
		late.gradual = late.gradual && r.outputs != nil // A job that never began replaces no earlier late rows.
		late.close(context.Cause(r.success) != nil)
	}
	all := r.allOutputs()
	var preparing sync.WaitGroup
	for _, o := range all {
		preparing.Go(func() { o.step(context.Cause(r.success), func() error { return o.writer.Prepare() }) })
	}
	preparing.Wait()

	// From here on the caller can no longer stop the job.
	failure := context.Cause(r.success)
	for _, o := range all {
		o.step(failure, func() (err error) {
			o.Outcome, err = o.writer.Publish()
			failure = cmp.Or(failure, err)
			return err
		})
	}
	if failure != nil {
		r.account(all)
	}
	return r.summary(), cmp.Or(failure, r.endInputs(failure))
}

// allOutputs has the late rows first, so that a result is never seen without them.
func (r *run) allOutputs() (all []*output) {
	for _, late := range r.late {
		all = append(all, &late.output)
	}
	return append(all, r.outputs...)
}

func (r *run) summary() Summary {
	summary := Summary{Outputs: make([]Written, len(r.Outputs))}
	for i, o := range r.outputs {
		summary.Outputs[i] = o.Written
	}
	for _, late := range r.late {
		summary.Late = append(summary.Late, late.Written)
	}
	return summary
}

// account says where the rows of a job that has failed are, if they cannot simply be read again.
func (r *run) account(outputs []*output) {
	for _, o := range outputs {
		switch what := "rows"; {
		case o.Rows == 0:
		case o.Outcome != "":
			if o.events == nil {
				what = "late rows"
			}
			r.Logger.Warn(fmt.Sprintf("the job stopped early; the %s so far were %s", what, o.Outcome), zap.Int64("rows", o.Rows))
		case r.drains.Load() && !o.gradual:
			r.Logger.Warn("the job stopped early, so an output that is not whole was given up", zap.Int64("rows", o.Rows))
		}
	}
}

func (r *run) endInputs(failure error) error {
	faults := make([]error, len(r.open))
	var ending sync.WaitGroup
	for i, in := range r.open {
		ending.Go(func() { faults[i] = in.end(failure) })
	}
	ending.Wait()
	if err := errors.Join(faults...); err != nil {
		return fmt.Errorf("the output is whole, but not every source was told so: %w", err)
	}
	return nil
}
