package job

// This file has what a plan knows of the order in which its inputs are needed.

import (
	"slices"

	"github.com/braid-fabric/braid/join"
)

func (u use) order() []string {
	if u.stage == nil {
		return nil
	}
	return u.stage.order(u.place)
}

// orderedUse returns the first use of an input that needs an order, if there is one.
func (p *plan) orderedUse(in *Input) (use, bool) {
	at := slices.IndexFunc(p.uses[in], func(u use) bool { return len(u.order()) > 0 })
	if at < 0 {
		return use{}, false
	}
	return p.uses[in][at], true
}

func (p *plan) checkOrder(in *Input) error {
	first, ordered := p.orderedUse(in)
	differs := func(u use) bool { return len(u.order()) > 0 && !slices.Equal(u.order(), first.order()) }
	switch {
	case !ordered && in.Order != Order{}:
		return usagef("`max-ahead`, `lateness` and `idle-timeout` have no meaning for an input whose order does not matter")
	case p.sortsForSinks(in) && p.State.Dir != "":
		return usagef("`sort` at a source cannot be used with `state`, which fixes the order of the rows before any sink is known; merge them with `on` and `sort`, and publish that")
	case !ordered && in.Sort && !p.sortsForSinks(in):
		return usagef("`sort` puts an input into the order that its stage needs, and this one needs none; to order the rows, merge them with `on` and `sort`")
	case in.Sort && in.Sources == AnySources:
		return usagef("`sort` needs all rows first, and @%s:any never ends; for rows that are only a little out of order, use `lateness`", in.Stream)
	case in.Sort && slices.ContainsFunc(p.uses[in], differs):
		return usagef("`sort` can give an input only one order, and its stages need several; name the input once for each")
	}
	return nil
}

// sortsForSinks reports whether a table is an input to be sorted that is only published, so that its sinks say in which order.
func (p *plan) sortsForSinks(t Table) bool {
	in, ok := t.(*Input)
	return ok && in.Sort && !slices.ContainsFunc(p.uses[t], func(u use) bool { return u.stage != nil || p.Outputs[u.place].Stream == "" })
}

// mergesParts reports whether the files of an input are merged, and not read in turn.
// The left rows of a lookup may come in any order, unless a lateness or a limit ahead asks for one.
func (p *plan) mergesParts(in *Input) bool {
	u, ordered := p.orderedUse(in)
	j, isJoin := u.stage.(*Join)
	o := orderFor(in, u)
	return ordered && in.From != nil && (!isJoin || !j.Lookup || o.Lateness != nil || o.MaxAhead != nil)
}

// orderFor returns the settings that hold for an input in one of its uses.
func orderFor(in *Input, u use) Order {
	switch s := u.stage.(type) {
	case *Merge:
		return s.orderOf(in)
	case *Join:
		return s.orderOf(in)
	case *Aggregate:
		return s.orderOf(in)
	}
	return Order{}
}

// exactOrder reports whether a row of an input that is out of order is sure to fail the job.
func (p *plan) exactOrder(in *Input) bool {
	u, ordered := p.orderedUse(in)
	if j, ok := u.stage.(*Join); !ordered || ok && j.Lookup {
		return false
	}
	o := orderFor(in, u)
	return u.stage.lateOutput() == nil && o.Lateness == nil && o.MaxAhead == nil
}

// tolerated tells the merge of an input's files which disorder the stage after it would take.
func (p *plan) tolerated(in *Input) []join.Option {
	u, _ := p.orderedUse(in)
	o := orderFor(in, u)
	options := Order{Lateness: o.Lateness, MaxAhead: o.MaxAhead}.options()
	if u.stage.lateOutput() != nil {
		options = append(options, passDisorder())
	}
	return options
}

// ordering returns the columns by which a table's rows are sure to be ordered, if any.
// Rows with a null in them may stand anywhere.
func (p *plan) ordering(t Table) []string {
	var columns []string
	switch t := t.(type) {
	case *Input:
		return nil
	case *Concat:
		if len(t.Inputs) == 1 {
			columns = p.ordering(t.Inputs[0])
		}
	case *Merge:
		columns = t.keys(0)
	case *Aggregate:
		columns = slices.Concat(t.order(0), t.By)
	case *Join:
		columns = p.joinOrdering(t)
	}
	return t.(stage).computed().untouched(columns)
}

func (p *plan) joinOrdering(j *Join) []string {
	o := j.orderOf(j.Inputs[0])
	in, isInput := j.Inputs[0].(*Input)
	merged := isInput && (in.Sources == AnySources || in.Sources > 1 || in.Sort)
	switch {
	case j.Lookup && j.Time != "" && (merged || o.Lateness != nil || o.MaxAhead != nil):
		return j.order(0)
	case j.Lookup:
		return p.ordering(j.Inputs[0])
	case j.Sorted:
		return j.keys(0)
	case j.AsOf != nil && *j.AsOf == join.Backward:
		return j.order(0)
	}
	return nil
}
