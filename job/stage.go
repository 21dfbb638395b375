package job

import (
	"cmp"
	"errors"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/expr"
	"github.com/braid-fabric/braid/join"
)

// A stage is a table that an operator makes of others. A place is that of one of its inputs.
type stage interface {
	Table
	inputs() []Table
	lateOutput() connector.Sink
	computed() Computed
	// keys and order name the columns on which an input is matched, and by which it must be ordered.
	keys(place int) []string
	order(place int) []string
	// passes reports whether an input's rows mostly go out in the batches in which they came.
	passes(place int) bool
	// build makes the operator. It retains the sources.
	build(sources [][]array.RecordReader, s setting) (array.RecordReader, error)
}

// A setting is what a job gives an operator.
type setting struct {
	// options suit any operator, and late those that need order.
	options, late []join.Option
	memory        int64
	spillDir      string
	// labelled says that the inputs bring the source column themselves.
	labelled bool
	// ordered says that each input comes from a merge, which has applied its lateness.
	ordered bool
	// byTime says that a merge's only key is a time, and so rows without one may stand anywhere.
	byTime bool
	// operate makes every operator.
	operate func(inputs []array.RecordReader, build operation) (array.RecordReader, error)
}

// apply makes an operator that takes any number of inputs.
func (s setting) apply(operator func([]array.RecordReader, ...join.Option) (array.RecordReader, error), inputs []array.RecordReader, options ...[]join.Option) (array.RecordReader, error) {
	return s.operate(inputs, func(inputs []array.RecordReader) (array.RecordReader, error) {
		return operator(inputs, slices.Concat(options...)...)
	})
}

// inTwoSteps builds a stage of each input's own stage, so that an input which grows has an operator to itself.
func (s setting) inTwoSteps(sources [][]array.RecordReader, own func(place int) stage, whole stage) (array.RecordReader, error) {
	s.memory /= int64(len(sources) + 1)
	results := make([][]array.RecordReader, len(sources))
	for place := range sources {
		result, err := own(place).build(sources[place:place+1], s)
		if err != nil {
			return nil, err
		}
		defer result.Release()
		results[place] = []array.RecordReader{result}
	}
	s.labelled, s.ordered = true, true
	return whole.build(results, s)
}

// afterMerge returns the settings that are left for an operator behind the merge that has applied these.
func (o Order) afterMerge() Order { return Order{IdleTimeout: o.IdleTimeout} }

// checkStage builds the operator on inputs without columns, which shows faults of usage alone.
func (p *plan) checkStage(s stage) error {
	none, _ := array.NewRecordReader(arrow.NewSchema(nil, nil), nil) // It fails only on records of another schema.
	directly := func(inputs []array.RecordReader, build operation) (array.RecordReader, error) { return build(inputs) }
	operator, err := s.build(slices.Repeat([][]array.RecordReader{{none}}, len(s.inputs())), setting{memory: p.Memory, operate: directly})
	switch {
	case err == nil:
		operator.Release()
	case errors.Is(err, join.ErrUsage), errors.Is(err, ErrUsage):
		return usageError{err}
	}
	if _, err := expr.ParseAdditions(s.computed().Add, s.computed().Having); err != nil {
		return usageError{err}
	}
	if a, ok := s.(*Aggregate); ok {
		if err := a.check(p); err != nil {
			return err
		}
	}
	if sink := s.lateOutput(); sink != nil {
		traits, err := sink.Check()
		return cmp.Or(err, p.checkDurable(traits))
	}
	return nil
}

func (c *Concat) inputs() []Table            { return c.Inputs }
func (c *Concat) lateOutput() connector.Sink { return nil }
func (c *Concat) keys(int) []string          { return nil }
func (c *Concat) order(int) []string         { return nil }
func (c *Concat) passes(int) bool            { return true }

func (c *Concat) build(sources [][]array.RecordReader, s setting) (array.RecordReader, error) {
	if growsBesideOthers(sources) {
		return s.inTwoSteps(sources, func(place int) stage { return &Concat{Inputs: c.Inputs[place : place+1], SourceColumn: c.SourceColumn} }, c)
	}
	return s.apply(join.Concat, slices.Concat(sources...), s.options, uniting(c.Inputs, c.SourceColumn, s), []join.Option{inTurn(c.Inputs, sources)})
}

func (m *Merge) inputs() []Table            { return m.Inputs }
func (m *Merge) lateOutput() connector.Sink { return m.LateOutput }
func (m *Merge) keys(place int) []string    { return sideOf(place, m.On...) }
func (m *Merge) order(place int) []string   { return m.keys(place) }
func (m *Merge) passes(int) bool            { return false }

func (m *Merge) build(sources [][]array.RecordReader, s setting) (array.RecordReader, error) {
	if len(m.On) == 0 {
		return nil, usagef("merge needs `on`, the columns by which the inputs are ordered")
	}
	if growsBesideOthers(sources) {
		return s.inTwoSteps(sources, func(place int) stage {
			return &Merge{Inputs: m.Inputs[place : place+1], On: m.keys(place), SourceColumn: m.SourceColumn, Order: m.Order}
		}, m)
	}
	key := join.On(m.On...)
	if s.byTime {
		key = join.Time(m.On[0])
	}
	options := slices.Concat(s.options, s.late, uniting(m.Inputs, m.SourceColumn, s), []join.Option{key})
	var all []array.RecordReader
	for place, readers := range sources {
		for _, reader := range readers {
			order := m.orderOf(m.Inputs[place])
			if s.ordered {
				order = order.afterMerge()
			}
			options, all = append(options, join.For(len(all), order.options()...)), append(all, reader)
		}
	}
	return s.apply(join.Merge, all, options)
}

func (j *Join) inputs() []Table            { return j.Inputs }
func (j *Join) lateOutput() connector.Sink { return j.LateOutput }
func (j *Join) keys(place int) []string    { return sideOf(place, j.On...) }
func (j *Join) passes(place int) bool      { return place == 0 }

func (j *Join) build(sources [][]array.RecordReader, s setting) (array.RecordReader, error) {
	if err := j.check(); err != nil {
		return nil, err
	}
	options := slices.Concat(s.options, s.late, j.matching())
	// Inputs of several sources get operators of their own, which share a quarter of the budget.
	single := func(readers []array.RecordReader) bool { return len(readers) == 1 && seedOf(readers) == nil }
	several := slices.DeleteFunc(slices.Clone(sources), single)
	each := s.memory / 4 / int64(max(len(several), 1))
	inputs := make([]array.RecordReader, len(sources))
	for place, readers := range sources {
		// A stage's settings are not for a lookup table. A hash join gets them, and refuses them.
		var order Order
		if j.order(place) != nil {
			order = j.orderOf(j.Inputs[place])
		} else if !j.Lookup || place == 0 {
			order = j.Order
		}
		combining := append(order.options(), join.Memory(each))
		if !single(readers) && j.order(place) != nil {
			order = order.afterMerge()
		}
		options = append(options, join.For(place, order.options()...))
		if inputs[place] = readers[0]; single(readers) {
			continue
		}
		combined, err := j.combine(place, readers, s, combining)
		if err != nil {
			return nil, err
		}
		defer combined.Release()
		inputs[place] = combined
	}
	if s.memory -= each * int64(len(several)); j.needsFixedOrder(sources) {
		return j.inFixedOrder(inputs, s, options)
	}
	return s.apply(j.operator, inputs, options, []join.Option{join.Memory(s.memory), join.SpillDir(s.spillDir)})
}

func (j *Join) operator(inputs []array.RecordReader, options ...join.Option) (array.RecordReader, error) {
	switch {
	case j.search() != nil:
		return join.AsOf(inputs[0], inputs[1], append(options, join.Direction(*j.search()))...)
	case j.Between != nil:
		return join.Interval(inputs[0], inputs[1], j.Between[0], j.Between[1], options...)
	case j.Window != nil:
		return join.Window(inputs[0], inputs[1], *j.Window, options...)
	case j.Sorted:
		return join.Sorted(inputs, options...)
	}
	return join.Hash(inputs[0], inputs[1], options...)
}

// combine makes one input of a stream's sources.
func (j *Join) combine(place int, sources []array.RecordReader, s setting, own []join.Option) (array.RecordReader, error) {
	if j.order(place) == nil {
		return s.apply(join.Concat, sources, s.options, own, []join.Option{inTurn(j.Inputs[place:], [][]array.RecordReader{sources})})
	}
	return s.apply(join.Merge, sources, s.options, s.late, own, []join.Option{orderedBy(j, place)})
}

// orderedBy returns the option that gives a merge or a sort the order in which a stage needs an input.
func orderedBy(s stage, place int) join.Option {
	_, isAggregate := s.(*Aggregate)
	if j, ok := s.(*Join); isAggregate || ok && !j.Sorted {
		return join.Time(s.order(place)[0])
	}
	return join.On(s.order(place)...)
}
