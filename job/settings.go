package job

import (
	"cmp"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/join"
)

// sideOf returns the names that columns, each COLUMN or LEFT=RIGHT, have in the input at a place.
func sideOf(place int, columns ...string) []string {
	var names []string
	for _, column := range columns {
		left, right, differ := strings.Cut(column, "=")
		if differ && place > 0 {
			left = right
		}
		names = append(names, left)
	}
	return names
}

func (o Order) options() (options []join.Option) {
	if o.Lateness != nil {
		options = append(options, join.Lateness(*o.Lateness))
	}
	if o.IdleTimeout != 0 {
		options = append(options, join.IdleTimeout(o.IdleTimeout))
	}
	if o.MaxAhead != nil {
		options = append(options, join.MaxAhead(*o.MaxAhead))
	}
	return options
}

// orderOf returns the settings for one table that a stage takes. Those of an input outrank the stage's.
func (o Order) orderOf(t Table) Order {
	in, ok := t.(*Input)
	if !ok {
		return o
	}
	return Order{cmp.Or(in.Lateness, o.Lateness), cmp.Or(in.IdleTimeout, o.IdleTimeout), cmp.Or(in.MaxAhead, o.MaxAhead)}
}

// uniting returns the options of a stage that puts the rows of tables below each other.
func uniting(tables []Table, sourceColumn string, s setting) []join.Option {
	options := []join.Option{join.Memory(s.memory)}
	if !s.labelled {
		options = append(options, join.SourceColumn(sourceColumn))
	}
	if slices.ContainsFunc(tables, func(t Table) bool { in, ok := t.(*Input); return ok && in.Union }) {
		options = append(options, join.Union())
	}
	return options
}

// inTurn makes the finite local inputs come one after another, so that daily files make one ordered table.
// So do the servers of a job that may be run again and must then give the same.
func inTurn(tables []Table, sources [][]array.RecordReader) join.Option {
	var finite []int
	at := 0
	for place, readers := range sources {
		in, isInput := tables[place].(*Input)
		for _, reader := range readers {
			if isInput && isFinite(reader) && (in.From != nil || mustRepeat(in, reader)) {
				finite = append(finite, at)
			}
			at++
		}
	}
	return join.InTurn(finite...)
}

func (j *Join) order(place int) []string {
	switch {
	case j.Lookup && place > 0:
		return nil
	case j.Sorted && j.Time != "":
		return append(j.keys(place), sideOf(place, j.Time)...)
	case j.Time != "":
		return sideOf(place, j.Time)
	case j.Sorted:
		return j.keys(place)
	}
	return nil
}

// search returns the direction of an as-of join, or nil. A lookup by time alone takes the row that was valid then.
func (j *Join) search() *join.Search {
	if j.Lookup && j.Time != "" && j.AsOf == nil && j.Between == nil && j.Window == nil {
		return new(join.Backward)
	}
	return j.AsOf
}

func (j *Join) check() error {
	var methods []string
	for i, chosen := range []bool{j.search() != nil, j.Between != nil, j.Window != nil} {
		if chosen {
			methods = append(methods, []string{"asof", "between", "window"}[i])
		}
	}
	switch timed := len(methods) > 0; {
	case len(methods) > 1:
		return usagef("`%s` and `%s` are different joins; choose one", methods[0], methods[1])
	case timed && j.Time == "":
		return usagef("`%s` needs `time`, the column by which both inputs are ordered", methods[0])
	case !timed && j.Time != "":
		return usagef("`time` needs one of `asof`, `between` and `window`")
	case !timed && len(j.On) == 0:
		return usagef("join needs `on`, or `time` with one of `asof`, `between` and `window`")
	case j.Sorted && len(j.On) == 0:
		return usagef("`sorted` says that the inputs are ordered by `on`, which is not given")
	case j.Sorted && j.Lookup:
		return usagef("`sorted` has no meaning with `lookup`, which needs no order")
	case len(j.Inputs) < 2:
		return usagef("a join needs two inputs")
	case len(j.Inputs) > 2 && (!j.Sorted || timed):
		return usagef("only a join with `sorted` takes more than two inputs, and then without `time`; %s", oneInputAdvice)
	case !timed && !j.Sorted && j.LateOutput != nil:
		return usagef("`late-output` has no meaning for a join that needs no order")
	}
	return nil
}

const oneInputAdvice = "to make one input of several files, name their folder, or put quotes around their pattern, as in 'day*.csv'"

// matching passes on only what was set, so that the operator can refuse what has no meaning for it.
func (j *Join) matching() []join.Option {
	options := []join.Option{join.On(j.On...), join.Time(j.Time), join.WindowZone(j.WindowZone)}
	if j.How != nil {
		options = append(options, join.How(*j.How))
	}
	if j.Tolerance != nil {
		options = append(options, join.Tolerance(*j.Tolerance))
	}
	if j.NullsEqual {
		options = append(options, join.NullsEqual())
	}
	if j.Strict {
		options = append(options, join.Strict())
	}
	if j.Lookup {
		options = append(options, join.Lookup())
	}
	if j.Sorted && j.Time != "" {
		options = append(options, join.SortedByKey())
	}
	return options
}
