package job

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/braid-fabric/braid/connector"
)

const defaultMemory = 512 << 20

type usageError struct{ error }

func (e usageError) Unwrap() []error { return []error{e.error, ErrUsage} }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// A plan is a job that has been checked, with what follows from its shape.
type plan struct {
	Job
	// tables has each table once, after those that it takes.
	tables []Table
	uses   map[Table][]use
	// traits are those of the outputs.
	traits []connector.Traits
	opened openedInputs
}

// A use is one place in which a table is taken: by a stage, or else by an output.
type use struct {
	stage stage
	// place is that among the stage's inputs, or else among the job's outputs.
	place int
}

// Check reports, as an [*Error], every fault that shows without opening an input.
func (j Job) Check() error {
	_, err := j.plan()
	return err
}

func (j Job) plan() (*plan, error) {
	p := &plan{Job: j, uses: map[Table][]use{}}
	p.Memory, p.Outputs = cmp.Or(j.Memory, defaultMemory), slices.Clone(j.Outputs)
	p.Activity = cmp.Or(j.Activity, &Activity{})
	switch {
	case len(j.Outputs) == 0:
		return nil, usagef("the job has no output")
	case j.Memory < 0:
		return nil, usagef("`memory` cannot be negative")
	case j.State.CheckpointEvery < 0 || j.State.SpoolLimit < 0:
		return nil, usagef("`checkpoint-every` and `spool-limit` cannot be negative")
	case j.State.Dir == "" && (j.State.CheckpointEvery != 0 || j.State.SpoolLimit != 0):
		return nil, usagef("`checkpoint-every` and `spool-limit` need `state`, the folder in which the job saves its progress")
	}
	for i := range p.Outputs {
		o := &p.Outputs[i]
		if o.From == nil {
			return nil, &Error{Output: i, Err: usagef("an output takes no table")}
		}
		if in, ok := o.From.(*Input); ok && in.Stream != "" { // A stream may have several sources.
			o.From = &Concat{Inputs: []Table{in}}
		}
		if err := p.visit(o.From, use{place: i}, nil); err != nil {
			return nil, err
		}
	}
	for _, t := range p.tables {
		if err := p.checkTable(t); err != nil {
			return nil, &Error{Table: t, Err: err}
		}
	}
	for i := range p.Outputs {
		traits, err := p.checkOutput(i)
		if err != nil {
			return nil, &Error{Output: i, Err: err}
		}
		p.traits = append(p.traits, traits)
	}
	return p, nil
}

// visit adds a table and those before it. Path holds the stages that lead to it.
func (p *plan) visit(t Table, u use, path []Table) error {
	if slices.Contains(path, t) {
		return &Error{Table: t, Err: usagef("a stage takes its own result")}
	}
	if p.uses[t] = append(p.uses[t], u); len(p.uses[t]) > 1 {
		return nil
	}
	if s, ok := t.(stage); ok {
		if len(s.inputs()) == 0 || slices.Contains(s.inputs(), nil) {
			return &Error{Table: t, Err: usagef("a stage lacks an input")}
		}
		for i, input := range s.inputs() {
			if err := p.visit(input, use{s, i}, append(path, t)); err != nil {
				return err
			}
		}
	}
	p.tables = append(p.tables, t)
	return nil
}

func (p *plan) inputs() (inputs []*Input) {
	for _, t := range p.tables {
		if in, ok := t.(*Input); ok {
			inputs = append(inputs, in)
		}
	}
	return inputs
}

// firstWanted returns the first of the lists of columns that the stages after an input have for it.
func (p *plan) firstWanted(in *Input, columns func(s stage, place int) []string) []string {
	for _, u := range p.uses[in] {
		if u.stage != nil && len(columns(u.stage, u.place)) > 0 {
			return columns(u.stage, u.place)
		}
	}
	return nil
}

func (p *plan) partitionKeys(in *Input) []string {
	if len(in.Partition.On) > 0 {
		return in.Partition.On
	}
	return p.firstWanted(in, stage.keys)
}

// needed returns the columns by which an input is matched, ordered or divided.
func (p *plan) needed(in *Input) []string {
	needed := slices.Clone(in.Partition.On)
	for _, u := range p.uses[in] {
		if u.stage != nil {
			needed = slices.Concat(needed, u.stage.keys(u.place), u.stage.order(u.place))
		}
		if j, ok := u.stage.(*Join); ok && j.Lookup && j.Time != "" {
			needed = append(needed, sideOf(u.place, j.Time)...)
		}
	}
	return needed
}

// chosen returns the columns that are wanted of an input, beside those that are needed, or nil for all.
func (p *plan) chosen(in *Input) []string {
	columns := slices.Clone(in.Columns)
	for _, u := range p.uses[in] {
		a, ok := u.stage.(*Aggregate)
		if !ok && len(in.Columns) == 0 {
			return nil
		} else if !ok {
			continue
		}
		for _, column := range a.reads() {
			if !slices.Contains(columns, column) {
				columns = append(columns, column)
			}
		}
	}
	return columns
}

// columns returns those to take of an input, or nil for all.
func (p *plan) columns(in *Input) []string {
	columns := p.chosen(in)
	for _, needed := range p.needed(in) {
		if len(columns) > 0 && !slices.ContainsFunc(columns, func(c string) bool { return strings.EqualFold(c, needed) }) {
			columns = append(columns, needed)
		}
	}
	return columns
}

// keepsDictionaries reports whether a table's dictionary arrays would reach only aggregates
// and outputs to which they make no difference, and without being rebuilt on the way.
func (p *plan) keepsDictionaries(t Table) bool {
	return !slices.ContainsFunc(p.uses[t], func(u use) bool {
		if u.stage == nil {
			return !p.traits[u.place].Dictionaries
		}
		_, decodes := u.stage.(*Aggregate)
		return !u.stage.passes(u.place) || u.stage.lateOutput() != nil || !decodes && !p.keepsDictionaries(u.stage)
	})
}

// circles numbers the uses of a table. Two have one number if the job connects them
// other than through this table, for then either may have to wait for the other.
func (p *plan) circles(t Table) []int {
	circles, circleOf := make([]int, len(p.uses[t])), map[Table]int{t: -1}
	var reach func(from Table, circle int)
	reach = func(from Table, circle int) {
		if _, seen := circleOf[from]; seen {
			return
		}
		circleOf[from] = circle
		if s, ok := from.(stage); ok {
			for _, input := range s.inputs() {
				reach(input, circle)
			}
		}
		for _, u := range p.uses[from] {
			if u.stage != nil {
				reach(u.stage, circle)
			}
		}
	}
	for i, u := range p.uses[t] {
		if circles[i] = i; u.stage != nil {
			reach(u.stage, i)
			circles[i] = circleOf[u.stage]
		}
	}
	return circles
}

// A budget is the bytes for each of a job's parts of one kind. Readers and writers
// come out of the half of the stages' share that is not for their state.
type budget struct{ reader, writer, stage, branch, sort int64 }

func (p *plan) budget() budget {
	inputs, branches, sorts := len(p.inputs()), 0, 0
	for t, uses := range p.uses {
		if len(uses) > 1 {
			branches += len(uses)
		}
		if in, ok := t.(*Input); ok && in.Sort && in.From != nil {
			sorts++
		}
	}
	eighth, stages := p.Memory/8, p.Memory
	if branches > 0 {
		stages -= eighth
	}
	if sorts > 0 {
		stages -= p.Memory / 2
	}
	each := func(bytes int64, parts int) int64 { return max(bytes/int64(max(parts, 1)), 1) }
	return budget{
		reader: each(eighth, inputs), writer: each(eighth, len(p.Outputs)), stage: each(stages, len(p.tables)-inputs),
		branch: each(eighth, branches), sort: each(p.Memory/2, sorts),
	}
}
