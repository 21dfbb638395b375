package join

import (
	"fmt"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/expr"
	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/suggest"
	"github.com/braid-fabric/braid/join/internal/summary"
)

// A summaryPlan is an aggregate's settings, bound to its input.
type summaryPlan struct {
	by        []int
	functions []summary.Column
	arguments []*expr.Value // Nil for count(*).
	schema    *arrow.Schema
	size      keys.Step
	window    func(time int64) int64 // Nil without windows.
	// partials is never read. It describes the partial results, as spill files need.
	partials *feed
}

// checkSummaries finds the faults that show without an input.
func (c *config) checkSummaries(by, summaries []string) ([]expr.Aggregate, error) {
	switch {
	case len(by) == 0 && len(summaries) == 0:
		return nil, usage("an aggregate needs `agg`, such as 'n = count(*)', or `by`")
	case c.given[timeSetting] && !c.given[everySetting]:
		return nil, usage("`time` needs `every`, the length of the windows, as in `every 1m`; for a row for each time, use `by`")
	case c.given[everySetting] && !c.given[timeSetting]:
		return nil, usage("`every` needs `time`, the column by which the input is ordered")
	}
	for _, name := range []setting{windowZoneSetting, latenessSetting, maxAheadSetting, lateOutputSetting} {
		if c.given[name] && !c.given[timeSetting] {
			return nil, usage("%s has no meaning for an aggregate without windows, which needs no order; those need `time` and `every`", name)
		}
	}
	functions := make([]expr.Aggregate, len(summaries))
	for i, text := range summaries {
		var err error
		if functions[i], err = expr.ParseAggregate(text); err != nil {
			return nil, usage("`agg`: %w", err)
		}
	}
	return functions, nil
}

func (a *aggregation) bind(by []string, functions []expr.Aggregate) (err error) {
	f := a.in.feed
	if f.schema.NumFields() == 0 {
		f.castTo(a.namedColumns(by, functions))
	}
	if err := a.bindFunctions(functions); err != nil {
		return err
	}
	if err := a.bindWindows(); err != nil {
		return err
	}
	var fields []arrow.Field
	for _, name := range by {
		column, err := f.reach(name)
		if err != nil {
			return fmt.Errorf("`by`: %s: %w", f.name, err)
		}
		a.by, fields = append(a.by, column), append(fields, f.schema.Field(column))
		a.summaries = append(a.summaries, fmt.Sprint("by ", column))
	}
	for _, t := range []**tally{&a.open, &a.timeless} {
		*t = &tally{owner: a}
		if (*t).table, err = summary.New(a.mem, a.recycled, fields, a.functions); err != nil {
			return err
		}
	}
	if err := a.bindPartials(); err != nil {
		return err
	}
	return a.bindSchema()
}

// namedColumns lends an input without columns, which has no rows either, those that the settings name.
func (a *aggregation) namedColumns(by []string, functions []expr.Aggregate) *arrow.Schema {
	names := append([]string{a.time}, by...)
	for _, function := range functions {
		if function.Argument != nil {
			names = append(names, function.Argument.Columns()...)
		}
	}
	var fields []arrow.Field
	for i, name := range names {
		if name != "" && slices.Index(names, name) == i {
			fields = append(fields, arrow.Field{Name: name, Type: arrow.Null, Nullable: true})
		}
	}
	return arrow.NewSchema(fields, nil)
}

func (a *aggregation) bindFunctions(functions []expr.Aggregate) (err error) {
	a.arguments = make([]*expr.Value, len(functions))
	for i, function := range functions {
		column, text := summary.Column{Function: function.Function, Values: arrow.Field{Name: function.Name}}, "*"
		if function.Argument != nil {
			if a.arguments[i], err = function.Argument.Bind(a.in.feed.schema); err != nil {
				return fmt.Errorf("`agg` %s: %s: %w", suggest.Quote(function.Name), a.in.feed.name, err)
			}
			column.Values, text = a.arguments[i].Field(function.Name), function.Argument.String()
		}
		a.functions = append(a.functions, column)
		a.summaries = append(a.summaries, fmt.Sprintf("%q = %s(%s)", function.Name, function.Function, text))
	}
	return nil
}

func (a *aggregation) bindWindows() (err error) {
	if a.time == "" {
		return nil
	}
	if err := a.findColumns([]bool{false}); err != nil {
		return err
	}
	if a.size, err = a.job.step(everySetting, a.every, 1); err != nil {
		return err
	}
	if f := a.in.feed; !a.clock.HasStarts(a.size, f.schema.Field(f.timeColumn).Type) {
		return usage("%s does not suit column %s, which is %s and so cannot hold the start of every window", everySetting.is(a.every),
			f.columnNames([]int{f.timeColumn}), take.Plain(f.schema.Field(f.timeColumn).Type))
	}
	if a.window, err = a.windowsOf(a.size); err != nil {
		return err
	}
	a.spans = []string{a.every.exact()}
	return a.requireOrder()
}

// bindPartials makes the job's codec that of the groups' keys. The input's feed has no use for one.
func (a *aggregation) bindPartials() (err error) {
	a.partials = blankFeed(a.job, a.in.feed.name)
	a.partials.schema = a.open.table.PartialSchema()
	var sources [][]keys.Source
	for i := range a.by {
		sources = append(sources, []keys.Source{{Type: a.partials.schema.Field(i).Type}})
		a.partials.keyColumns = append(a.partials.keyColumns, i)
	}
	a.codec, err = keys.NewCodec(a.mem, sources)
	return err
}

func (a *aggregation) bindSchema() error {
	fields := a.open.table.Schema().Fields()
	if f := a.in.feed; a.window != nil {
		time := f.schema.Field(f.timeColumn)
		fields = slices.Insert(fields, 0, arrow.Field{Name: time.Name, Type: take.Plain(time.Type), Nullable: true})
	}
	a.schema = arrow.NewSchema(fields, nil)
	for _, field := range fields {
		if len(a.schema.FieldIndices(field.Name)) > 1 {
			return usage("the result would have two columns called %s; `time`, `by` and `agg` must each give other names", suggest.Quote(field.Name))
		}
	}
	return nil
}
