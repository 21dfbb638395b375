package job

import (
	"strings"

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
	return options
}

// ownOrder returns the options that a table brings for itself.
func ownOrder(t Table) []join.Option {
	if in, ok := t.(*Input); ok {
		return in.options()
	}
	return nil
}

func (j *Join) order(place int) []string {
	switch {
	case j.Time != "":
		return sideOf(place, j.Time)
	case j.Sorted:
		return j.keys(place)
	}
	return nil
}

func (j *Join) check() error {
	var methods []string
	for i, chosen := range []bool{j.Sorted, j.AsOf != nil, j.Between != nil, j.Window != nil} {
		if chosen {
			methods = append(methods, []string{"sorted", "asof", "between", "window"}[i])
		}
	}
	switch timed := len(methods) == 1 && !j.Sorted; {
	case len(methods) > 1:
		return usagef("`%s` and `%s` are different joins; choose one", methods[0], methods[1])
	case timed && j.Time == "":
		return usagef("`%s` needs `time`, the column by which both inputs are ordered", methods[0])
	case !timed && j.Time != "":
		return usagef("`time` needs one of `asof`, `between` and `window`")
	case !timed && len(j.On) == 0:
		return usagef("join needs `on`, or `time` with one of `asof`, `between` and `window`")
	case len(j.Inputs) < 2:
		return usagef("a join needs two inputs")
	case len(j.Inputs) > 2 && !j.Sorted:
		return usagef("only a join with `sorted` takes more than two inputs")
	case len(methods) == 0 && j.LateOutput != nil:
		return usagef("`late-output` has no meaning for a join that needs no order")
	}
	return nil
}

// matching passes on only what was set, so that the operator can refuse what has no meaning for it.
func (j *Join) matching() []join.Option {
	options := []join.Option{join.On(j.On...), join.Time(j.Time)}
	if j.How != nil {
		options = append(options, join.How(*j.How))
	}
	if j.Tolerance != nil {
		options = append(options, join.Tolerance(*j.Tolerance))
	}
	if j.NullsEqual {
		options = append(options, join.NullsEqual())
	}
	return options
}
