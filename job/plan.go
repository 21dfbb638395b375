package job

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/expr"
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

func (p *plan) checkTable(t Table) error {
	in, ok := t.(*Input)
	if !ok {
		return p.checkStage(t.(stage))
	}
	share := in.Partition
	switch {
	case (in.From == nil) == (in.Stream == ""):
		return usagef("an input needs either a connector or a stream")
	case in.Sources < AnySources || (in.Sources != 0 && in.Sources != 1 && in.From != nil):
		return usagef("only a stream has a count of sources, which is 1 or more, or any")
	case in.QuietAfter < 0:
		return usagef("`quiet-after` cannot be negative")
	case len(in.Expect) > 0 && in.Stream == "":
		return usagef("`expect` names the sources of a stream, and this input is none")
	case len(in.Expect) > 0 && in.QuietAfter == 0:
		return usagef("`expect` needs `quiet-after`, the time after which a source is missed")
	case in.Stream != "" && slices.ContainsFunc(p.inputs(), func(other *Input) bool { return other != in && other.Stream == in.Stream }):
		return usagef("@%s is named twice; for two sources of one stream write @%[1]s:2", in.Stream)
	case share.Index < 0 || share.Index >= max(share.Count, 1):
		return usagef("there is no partition %d of %d; they are counted from 0", share.Index, share.Count)
	case share.Count > 0 && len(p.partitionKeys(in)) == 0:
		return usagef("`partition` needs `on`, the key by which rows are divided")
	}
	if in.Where != "" {
		if _, err := expr.Parse(in.Where); err != nil {
			return usagef("`where`: %w", err)
		}
	}
	if err := p.checkOrder(in); err != nil || in.From == nil {
		return err
	}
	return in.From.Check()
}

func (p *plan) checkOutput(i int) (connector.Traits, error) {
	o := p.Outputs[i]
	switch {
	case (o.To == nil) == (o.Stream == ""):
		return connector.Traits{}, usagef("an output needs either a connector or a stream")
	case o.To != nil:
		return p.checkSink(o)
	case o.Sinks < 0:
		return connector.Traits{}, usagef("`sinks` cannot be negative")
	case slices.ContainsFunc(p.inputs(), func(in *Input) bool { return in.Stream == o.Stream }),
		slices.ContainsFunc(p.Outputs[:i], func(other Output) bool { return other.Stream == o.Stream }):
		return connector.Traits{}, usagef("the output @%s needs a stream name of its own, which no input or other output has", o.Stream)
	}
	return connector.Traits{}, nil
}

func (p *plan) checkSink(o Output) (connector.Traits, error) {
	traits, err := o.To.Check()
	switch endless := endlessStream(o.From); {
	case err != nil:
		return traits, err
	case endless != "" && !traits.Gradual:
		return traits, usagef("@%s:any never ends, so an output that appears only when whole would never appear; add `roll-every 1h` to finish a file each hour", endless)
	}
	return traits, p.checkDurable(traits)
}

func (p *plan) checkDurable(traits connector.Traits) error {
	if p.State.Dir != "" && !traits.Durable {
		return usagef("`state` needs outputs that can go on after a restart, such as files and streams, and this one cannot")
	}
	return nil
}

// endlessStream returns the name of a stream of any sources that leads to a table, if one does.
// A lookup table does not count, since the join ends with its other input.
func endlessStream(t Table) string {
	if in, ok := t.(*Input); ok {
		if in.Sources == AnySources {
			return in.Stream
		}
		return ""
	}
	inputs := t.(stage).inputs()
	if j, ok := t.(*Join); ok && j.Lookup {
		inputs = inputs[:1]
	}
	for _, input := range inputs {
		if name := endlessStream(input); name != "" {
			return name
		}
	}
	return ""
}

// needsNode reports a job with streams and nothing to carry them. Check leaves
// this out, so that a job can be checked before any socket is opened.
func (p *plan) needsNode() error {
	subscribes := slices.ContainsFunc(p.inputs(), func(in *Input) bool { return in.Stream != "" })
	publishes := slices.ContainsFunc(p.Outputs, func(o Output) bool { return o.Stream != "" })
	if p.Node == nil && (subscribes || publishes) {
		return usageError{errors.New("a job with streams needs a node")}
	}
	return nil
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

// columns returns those to take of an input, or nil for all.
func (p *plan) columns(in *Input) []string {
	columns := slices.Clone(in.Columns)
	for _, needed := range p.needed(in) {
		if len(columns) > 0 && !slices.ContainsFunc(columns, func(c string) bool { return strings.EqualFold(c, needed) }) {
			columns = append(columns, needed)
		}
	}
	return columns
}

// keepsDictionaries reports whether a table's dictionary arrays would reach only
// outputs to which they make no difference, and without being rebuilt on the way.
func (p *plan) keepsDictionaries(t Table) bool {
	return !slices.ContainsFunc(p.uses[t], func(u use) bool {
		if u.stage == nil {
			return !p.traits[u.place].Dictionaries
		}
		return !u.stage.passes(u.place) || u.stage.lateOutput() != nil || !p.keepsDictionaries(u.stage)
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
