package job

import (
	"context"
	"slices"

	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/job/internal/gate"
	"github.com/braid-fabric/braid/job/internal/state"
)

// A seed stands for all sources of a stream that may grow, in one use of it. It has no
// rows. The operator that is made of it takes the sources themselves as they come.
type seed struct {
	roster   *roster
	operator flow.Growing

	// The rest is for a job with state.
	gated *gate.Operator
	// saved and positions are the gates and the members of the checkpoint that the job goes on from.
	saved     map[int64]state.Gate
	positions map[int64]int64
}

func (ro *roster) newSeed() connector.Reader {
	ro.seeds = append(ro.seeds, &seed{roster: ro})
	return ro.seeds[len(ro.seeds)-1]
}

func (s *seed) Info() connector.Info {
	return connector.Info{Name: "@" + s.roster.in.Stream, Schema: s.roster.schema, Lifetime: connector.Live}
}

func (s *seed) Next(context.Context) (connector.Event, error) {
	return connector.Event{Kind: connector.End}, nil
}

func (s *seed) Close(error) error { return nil }

// seedOf returns the seed that an input's sources are, or nil.
func seedOf(sources []array.RecordReader) *seed {
	s, _ := flow.Origin(sources[0]).(*seed)
	return s
}

// growsBesideOthers reports whether one of several inputs is a seed, which needs an operator to itself.
func growsBesideOthers(inputs [][]array.RecordReader) bool {
	return len(inputs) > 1 && slices.ContainsFunc(inputs, func(sources []array.RecordReader) bool { return seedOf(sources) != nil })
}

// An operation makes an operator of some inputs.
type operation func(inputs []array.RecordReader) (array.RecordReader, error)

// operate makes an operator in the way that the job needs.
func (r *run) operate(inputs []array.RecordReader, build operation) (array.RecordReader, error) {
	s := seedOf(inputs)
	if s == nil && r.durable != nil {
		return r.durable.operate(inputs, build)
	}
	result, err := build(inputs)
	if s == nil || err != nil {
		return result, err
	}
	s.operator = flow.Origin(result).(flow.Growing)
	if s.operator.Grow(); r.durable == nil {
		return result, nil
	}
	defer result.Release()
	return r.durable.operateGrowing(s, flow.Events(result))
}

// attach gives a member to the operators of a stream that grows.
func (r *run) attach(m *member) error {
	ro, d := m.roster, r.durable
	if d != nil {
		d.shape.Lock()
		defer d.shape.Unlock()
	}
	ro.mu.Lock()
	restored := m.Member != 0
	source := m.enlist()
	id, sources := m.Member, max(len(ro.members), 1)
	ro.mu.Unlock()
	for i, branch := range r.branch(r.enter(ro.in, source), r.circles(ro.in), sources) {
		s := ro.seeds[i]
		if d == nil {
			s.operator.Add(flow.Member(id), branch)
		} else if err := d.addMember(s, id, branch, restored); err != nil {
			return err
		}
	}
	return nil
}

// startGrowing gives the operators the members that are there, and then those that come.
func (ro *roster) startGrowing() error {
	ro.mu.Lock()
	members := slices.Clone(ro.members)
	ro.mu.Unlock()
	for _, m := range members {
		if err := ro.run.attach(m); err != nil {
			return err
		}
	}
	ro.running.Go(ro.grow)
	return nil
}
