package gate

import (
	"context"
	"maps"
	"sync"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/job/internal/state"
)

// An Operator is the result of a merge or a join, together with the gates before its inputs.
type Operator struct {
	connector.Reader
	stateful flow.Stateful
	// growing is nil unless the inputs come and go.
	growing flow.Growing
	job     Job
	// over says that the operator had ended before a restart.
	over bool

	mu    sync.Mutex
	gates map[int64]*Gate
	// cutting is closed at the end of the cut that is being taken, and nil between cuts.
	cutting chan struct{}
	section *state.SectionWriter
	// barred is the cut whose barrier the operator has given last.
	barred    chan struct{}
	positions map[int64]int64
}

// NewOperator takes over the result of an operator whose inputs are gates, by their places.
func NewOperator(result connector.Reader, stateful flow.Stateful, gates map[int64]*Gate, job Job) *Operator {
	return &Operator{Reader: result, stateful: stateful, gates: gates, job: job}
}

// NewGrowing takes over the result of an operator whose inputs come and go.
func NewGrowing(result connector.Reader, growing flow.Growing, job Job) *Operator {
	return &Operator{Reader: result, stateful: growing, growing: growing, gates: map[int64]*Gate{}, job: job}
}

// Restore loads a new operator and its gates. It returns the positions of the inputs that it still has.
func (o *Operator) Restore(snapshot *state.Snapshot, saved state.Operator) (map[int64]int64, error) {
	if o.over = saved.Ended; o.over {
		return nil, nil
	}
	if err := o.stateful.Restore(snapshot.Read(saved.Snapshot)); err != nil {
		return nil, err
	}
	positions := o.savedPositions()
	for place, gate := range o.gates {
		if err := gate.Restore(snapshot, saved.Gates[place], positions[place]); err != nil {
			return nil, err
		}
	}
	return positions, nil
}

func (o *Operator) savedPositions() map[int64]int64 {
	positions := map[int64]int64{}
	if o.growing == nil {
		for place, position := range o.stateful.Positions() {
			positions[int64(place)] = position
		}
		return positions
	}
	for member, position := range o.growing.Members() {
		positions[int64(member)] = position
	}
	return positions
}

// Add gives a growing operator a further input, between two cuts.
func (o *Operator) Add(member int64, gate *Gate) {
	o.mu.Lock()
	o.gates[member] = gate
	o.mu.Unlock()
	o.growing.Add(flow.Member(member), gate)
}

// Has reports whether the last cut, or a later Add, has left a member in the operator.
func (o *Operator) Has(member int64) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.gates[member] != nil
}

// Next implements connector.Reader.
func (o *Operator) Next(ctx context.Context) (connector.Event, error) {
	if o.over {
		return connector.Event{Kind: connector.End}, nil
	}
	// An operator that drained would wait for gates that may be shut, and nobody wants its rows.
	ctx, done := flow.Abandoning(ctx)
	defer done()
	o.goOn(ctx)
	event, err := o.Reader.Next(ctx)
	switch event.Kind {
	case connector.Barrier:
		o.mu.Lock()
		o.barred, o.positions = o.cutting, o.savedPositions()
		o.mu.Unlock()
	case connector.Batch, connector.Watermark, connector.End:
		o.job.Changed()
	case flow.Gaps:
		// The operator is stopping, and its last event says why. What it gives until then must not be saved.
		for err == nil && event.Kind != connector.End {
			event.Release()
			event, err = o.Reader.Next(ctx)
		}
	}
	return event, err
}

// goOn waits until the cut is taken, so that no late rows come after the barrier. The gates open
// only now that the result is wanted again, or else each cut would push on a job that is full.
func (o *Operator) goOn(ctx context.Context) {
	if o.barred != nil {
		select {
		case <-o.barred:
		case <-ctx.Done():
			return
		}
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.barred != nil && o.cutting == nil {
		o.barred = nil
		for _, gate := range o.gates {
			gate.Open()
		}
	}
}

// Shut is the first step of a cut. It returns the gates, for the third.
func (o *Operator) Shut() map[int64]*Gate {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.cutting, o.positions = make(chan struct{}), nil
	for _, gate := range o.gates {
		gate.Shut()
	}
	return maps.Clone(o.gates)
}

// Ask is the second step.
func (o *Operator) Ask(snapshot *state.Snapshot) {
	o.section = snapshot.Write()
	o.stateful.Save(o.section)
}

// Cut returns the operator's state, once all gates of the job are saved. If no barrier has
// come by then, the operator has ended, or all that took its result have.
func (o *Operator) Cut(gates map[int64]state.Gate) (saved state.Operator, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	gone := func(key int64) bool {
		_, has := o.positions[key]
		return !has
	}
	maps.DeleteFunc(gates, func(key int64, _ state.Gate) bool { return gone(key) })
	maps.DeleteFunc(o.gates, func(key int64, _ *Gate) bool { return gone(key) })
	if o.positions == nil {
		return state.Operator{Ended: true}, nil
	}
	saved.Snapshot, err = o.section.Flush()
	saved.Gates = gates
	return saved, err
}

// Release ends the cut.
func (o *Operator) Release() {
	o.mu.Lock()
	defer o.mu.Unlock()
	close(o.cutting)
	o.cutting, o.section = nil, nil
}
