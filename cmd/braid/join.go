package main

import (
	"slices"

	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/join"
)

type joinFlags struct {
	sinkFlags
	order             orderFlags
	cmd               *cobra.Command
	time, spillDir    string
	sorted, nullsSame bool
	how               join.Kind
	direction         join.Search
	tolerance, window join.Span
	between           [2]join.Span
}

func (a *app) joinCommand() *cobra.Command {
	f := &joinFlags{}
	f.cmd = &cobra.Command{
		Use:   "join LEFT RIGHT [MORE...]",
		Short: "Join inputs by key or by time",
		Long: `Joins inputs by key or by time:

  --on COLS                      equal keys, in any order
  --on COLS --sorted             equal keys; two or more inputs ordered by COLS
  --time COL --asof DIRECTION    the closest right row
  --time COL --between LO,HI     right rows with left+LO <= right <= left+HI
  --time COL --window D          rows in the same tumbling window

The time joins need inputs ordered by COL, and --on restricts them to equal keys.` + inputHelp,
		Example: `  braid join @flights @weather:3 --on origin --time time --asof backward -o out.parquet
  braid join flights.parquet planes.csv --on tailnum --how left
  braid join @a @b @c --on event --sorted --how full -o events.arrow`,
		Args: atLeast(2, "two inputs, LEFT and RIGHT"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := f.check(len(args)); err != nil {
				return err
			}
			return a.runSink(cmd, args, &f.sinkFlags, plan{order: f.orderOf, passes: isLeft, build: f.build})
		},
	}
	own := f.cmd.Flags()
	own.StringSliceVar(&f.on, "on", nil, "the key `COLS`; a=b names one that differs between left and right")
	parsedVar(own, &f.how, "how", "", join.ParseKind, "the `KIND` of join: inner, left, right, full, semi or anti (default inner; left for --asof)")
	own.BoolVar(&f.sorted, "sorted", false, "the inputs are ordered by --on, so merge them and hold almost nothing")
	own.StringVar(&f.time, "time", "", "the time `COL`: a timestamp, a date or a number")
	parsedVar(own, &f.direction, "asof", "", join.ParseSearch, "match the closest right row in `DIRECTION`: backward, forward or nearest")
	parsedVar(own, &f.tolerance, "tolerance", "", join.ParseSpan, "look at most `D` away for --asof")
	parsedVar(own, &f.between, "between", "", parseBetween, "match right rows within `LO,HI` of the left time, as in --between=-90m,30m")
	parsedVar(own, &f.window, "window", "", join.ParseSpan, "match rows in the same window of `D`, counted from the epoch")
	own.BoolVar(&f.nullsSame, "nulls-equal", false, "let null keys match each other")
	own.StringVar(&f.spillDir, "spill-dir", "", "put what passes --memory in `DIR`; the default is the temporary folder")
	f.order.register(f.cmd, &f.lateOutput)
	f.register(f.cmd)
	complete(f.cmd, "how", "inner", "left", "right", "full", "semi", "anti")
	complete(f.cmd, "asof", "backward", "forward", "nearest")
	return f.cmd
}

func isLeft(position int) bool { return position == 0 }

func (f *joinFlags) given(flag string) bool { return f.cmd.Flags().Changed(flag) }

func (f *joinFlags) check(inputs int) error {
	methods := slices.DeleteFunc([]string{"sorted", "asof", "between", "window"}, func(flag string) bool {
		return !f.given(flag) || flag == "sorted" && !f.sorted
	})
	timed := len(methods) == 1 && !f.sorted
	switch {
	case len(methods) > 1:
		return usagef("--%s and --%s are different joins; choose one", methods[0], methods[1])
	case timed && f.time == "":
		return usagef("--%s needs --time, the column by which both inputs are ordered", methods[0])
	case !timed && f.time != "":
		return usagef("--time needs one of --asof, --between and --window")
	case !timed && len(f.on) == 0:
		return usagef("join needs --on, or --time with one of --asof, --between and --window")
	case inputs > 2 && !f.sorted:
		return usagef("only a join with --sorted takes more than two inputs")
	case len(methods) == 0 && f.lateOutput != "":
		return usagef("--late-output has no meaning for a join that needs no order")
	}
	return nil
}

func (f *joinFlags) orderOf(position int) []string {
	switch {
	case f.time != "":
		return sideOf(position, f.time)
	case f.sorted:
		return sideOf(position, f.on...)
	}
	return nil
}

func (f *joinFlags) build(sources [][]array.RecordReader, s setting) (array.RecordReader, error) {
	shared := slices.Concat(s.options, s.late, f.order.options(f.cmd))
	// Inputs of several sources get operators of their own, which share a quarter of the budget.
	var several int64
	for _, readers := range sources {
		if len(readers) > 1 {
			several++
		}
	}
	memory := int64(s.memory)
	each := memory / 4 / max(several, 1)
	inputs := make([]array.RecordReader, len(sources))
	for i, readers := range sources {
		inputs[i] = readers[0]
		if len(readers) == 1 {
			continue
		}
		combined, err := f.combine(i, readers, append(slices.Clone(shared), join.Memory(each)))
		if err != nil {
			return nil, err
		}
		defer combined.Release()
		inputs[i], memory = combined, memory-each
	}

	options := slices.Concat(shared, f.options(), []join.Option{join.Memory(memory)})
	switch {
	case f.sorted:
		return join.Sorted(inputs, options...)
	case f.given("asof"):
		return join.AsOf(inputs[0], inputs[1], options...)
	case f.given("between"):
		return join.Interval(inputs[0], inputs[1], f.between[0], f.between[1], options...)
	case f.given("window"):
		return join.Window(inputs[0], inputs[1], f.window, options...)
	}
	return join.Hash(inputs[0], inputs[1], options...)
}

// combine makes one input of a stream's sources.
func (f *joinFlags) combine(position int, sources []array.RecordReader, options []join.Option) (array.RecordReader, error) {
	switch order := f.orderOf(position); {
	case f.time != "":
		return join.Merge(sources, append(options, join.Time(order[0]))...)
	case f.sorted:
		return join.Merge(sources, append(options, join.On(order...))...)
	}
	return join.Concat(sources, options...)
}

// options passes on only what was given, so that the operator can refuse what has no meaning for it.
func (f *joinFlags) options() []join.Option {
	var options []join.Option
	for flag, option := range map[string]join.Option{
		"on": join.On(f.on...), "time": join.Time(f.time), "how": join.How(f.how), "asof": join.Direction(f.direction),
		"tolerance": join.Tolerance(f.tolerance), "spill-dir": join.SpillDir(f.spillDir),
	} {
		if f.given(flag) {
			options = append(options, option)
		}
	}
	if f.nullsSame {
		options = append(options, join.NullsEqual())
	}
	return options
}
