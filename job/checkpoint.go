package job

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/job/internal/gate"
	"github.com/braid-fabric/braid/job/internal/state"
)

const (
	sinkCheckpoints   = 5 * time.Second
	sourceCheckpoints = 100 * time.Millisecond
	// firstCheckpoint is early, so that even a job that is killed again and again gets on.
	firstCheckpoint = 500 * time.Millisecond
	// After a cut the job works for so many times as long as that held it up.
	workPerCut = 5
	leastWork  = 20 * time.Millisecond
)

func (p *plan) checkpointEvery() time.Duration {
	onlySends := !slices.ContainsFunc(p.inputs(), func(in *Input) bool { return in.Stream != "" }) &&
		!slices.ContainsFunc(p.Outputs, func(o Output) bool { return o.Stream == "" })
	if onlySends {
		return cmp.Or(p.State.CheckpointEvery, sourceCheckpoints)
	}
	return cmp.Or(p.State.CheckpointEvery, sinkCheckpoints)
}

// flow runs the operators and takes checkpoints, until the outputs have all their rows.
func (d *durable) flow() error {
	if err := d.start(); err != nil {
		return err
	}
	if err := d.openOutputs(); err != nil {
		return err
	}
	if err := d.connect(); err != nil {
		return err
	}
	d.flowing.Store(true)
	var writing sync.WaitGroup
	for _, o := range d.outputs {
		writing.Go(func() { d.feed(o) })
	}
	if err := d.takeCheckpoints(); err != nil {
		d.fail(err)
	}
	writing.Wait()
	d.closeReaders()
	return context.Cause(d.success)
}

// takeCheckpoints takes none while nothing changes. It returns nil when the operators have stopped.
func (d *durable) takeCheckpoints() error {
	every := d.checkpointEvery()
	regular, soonest := time.Now().Add(min(every, firstCheckpoint)), time.Now()
	for {
		stopping := !d.awaitCheckpoint(regular, soonest)
		if d.work.Err() != nil {
			return nil
		}
		began := time.Now()
		heldUp, err := d.checkpoint(stopping)
		switch {
		case errors.Is(err, errOver):
			return nil
		case err != nil:
			return err
		case stopping:
			return context.Cause(d.reading)
		}
		soonest = began.Add(heldUp + max(workPerCut*heldUp, leastWork))
		if regular = began.Add(every); regular.Before(soonest) {
			regular = soonest
		}
	}
}

// awaitCheckpoint returns when it is time for one, or with false when the job is to stop.
func (d *durable) awaitCheckpoint(regular, soonest time.Time) bool {
	var timer <-chan time.Time
	for changed, due := d.changed, d.due; ; {
		select {
		case <-changed:
			changed, timer = nil, time.After(time.Until(regular))
		case <-due:
			changed, due, timer = nil, nil, time.After(time.Until(soonest))
		case <-timer:
			return true
		case <-d.reading.Done():
			return false
		case <-d.work.Done():
			return false
		}
	}
}

// checkpoint takes a cut, makes it durable, and then lets the outputs and the sources act on it.
// It fails with errOver if the operators stop meanwhile.
func (d *durable) checkpoint(stopping bool) (heldUp time.Duration, err error) {
	began := time.Now()
	d.snapshotNumber++
	snapshot := d.folder.NewSnapshot(d.snapshotNumber)
	cut, err := d.cut(snapshot, stopping)
	heldUp = time.Since(began)
	_ = d.snapshot.Close() // The gates now read the new one.
	if d.snapshot = snapshot; err == nil {
		err = d.cannotSave(snapshot.Sync())
	}
	if err == nil {
		err = d.commit(func(m *state.Manifest) {
			m.Phase, m.Snapshot = state.Running, d.snapshotNumber
			m.Inputs, m.Operators, m.Outputs, m.Late = cut.Inputs, cut.Operators, cut.Outputs, cut.Late
		})
	}
	if err != nil {
		return 0, err
	}
	for place, in := range d.open {
		if ro, ok := in.(*roster); ok {
			ro.checkpointed(cut.Inputs[place].Sources)
		}
	}
	for _, o := range d.allOutputs() {
		if err := o.durably(connector.DurableWriter.Saved); err != nil {
			return 0, err
		}
	}
	return heldUp, nil
}

func (d *durable) cannotSave(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot save the state in %s: %w", d.State.Dir, err)
}

// cut takes the three steps of package gate, and then saves the outputs.
func (d *durable) cut(snapshot *state.Snapshot, stopping bool) (cut state.Manifest, err error) {
	d.shape.Lock()
	defer d.shape.Unlock()
	select { // What changes from here on belongs to the next checkpoint.
	case <-d.changed:
	default:
	}
	// The outputs' gates are the last group.
	groups := make([]map[int64]*gate.Gate, len(d.operators)+1)
	for i, operator := range d.operators {
		groups[i] = operator.Shut()
		defer operator.Release()
	}
	groups[len(d.operators)] = map[int64]*gate.Gate{}
	for i, o := range d.outputs {
		o.gate.Shut()
		if !stopping { // A pipe would get the rows after the last checkpoint again in the next run.
			defer o.gate.Open()
		}
		groups[len(d.operators)][int64(i)] = o.gate
	}

	d.askInlets(stopping)
	for _, operator := range d.operators {
		operator.Ask(snapshot)
	}

	saved, err := saveGates(groups, snapshot)
	if d.work.Err() != nil {
		return cut, errOver
	}
	if err != nil {
		return cut, err
	}
	cut.Operators = make([]state.Operator, len(d.operators))
	for i, operator := range d.operators {
		if cut.Operators[i], err = operator.Cut(saved[i]); err != nil {
			return cut, d.cannotSave(err)
		}
	}
	cut.Inputs = d.describeInputs((*gate.Inlet).Cut)
	if cut.Outputs, cut.Late, err = d.saveOutputs(); err != nil {
		return cut, err
	}
	for i := range cut.Outputs {
		cut.Outputs[i].Gate = saved[len(d.operators)][int64(i)]
	}
	return cut, nil
}

func (d *durable) askInlets(stopping bool) {
	for _, inlets := range d.inlets {
		for _, inlet := range inlets {
			inlet.Ask(stopping && inlet.Info().Lifetime != connector.Finite)
		}
	}
	for _, in := range d.open {
		if ro, ok := in.(*roster); ok {
			for _, inlet := range ro.inlets() {
				inlet.Ask(false) // The source still has the rest.
			}
		}
	}
}

// saveGates runs all at once, since one gate's barrier may wait behind rows for another.
func saveGates(groups []map[int64]*gate.Gate, snapshot *state.Snapshot) (saved []map[int64]state.Gate, failure error) {
	var mu sync.Mutex
	var saving sync.WaitGroup
	for _, gates := range groups {
		group := map[int64]state.Gate{}
		saved = append(saved, group)
		for key, g := range gates {
			saving.Go(func() {
				one, err := g.Save(snapshot)
				mu.Lock()
				defer mu.Unlock()
				group[key], failure = one, cmp.Or(failure, err)
			})
		}
	}
	saving.Wait()
	return saved, failure
}

// describeInputs returns the inputs as they are at a mark of each inlet.
func (d *durable) describeInputs(markOf func(*gate.Inlet) gate.Mark) []state.Input {
	inputs := make([]state.Input, len(d.open))
	for place, in := range d.inputs() {
		switch open := d.open[place].(type) {
		case *roster:
			inputs[place] = open.describe(markOf)
		case *connectorInput:
			inputs[place].Schema = encodeSchema(open.whole)
			for i, source := range d.sources[in] {
				info := source.Info()
				saved := state.Source{Name: info.Name, Live: info.Lifetime != connector.Finite, Digest: info.Digest}
				if d.inlets[in] != nil {
					saved = marked(saved, markOf(d.inlets[in][i]))
				} else if d.resumes() {
					saved = d.saved.Inputs[place].Sources[i]
				}
				inputs[place].Sources = append(inputs[place].Sources, saved)
			}
		}
	}
	return inputs
}

func marked(source state.Source, mark gate.Mark) state.Source {
	source.Rows, source.Bookmark, source.Ended = mark.Rows, mark.Bookmark, mark.Ended
	return source
}
