package join

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/internal/watermark"
)

const defaultMemory = 512 << 20

// An Option configures an operator. One that would have no meaning for the
// operator's result is refused with ErrUsage.
type Option func(*config)

type config struct {
	on           []string
	time         string
	kind         Kind
	search       Search
	tolerance    Span
	nullsEqual   bool
	lateness     Span
	lateRows     func(input string, rows arrow.Record) error
	idleTimeout  time.Duration
	budget       int64
	spillDir     string
	sourceColumn string
	parent       context.Context
	mem          memory.Allocator
	ownAllocator bool
	log          *zap.Logger
	createSpill  func(dir string) (spillStorage, error)

	given map[string]bool // By the name of the command's flag.
}

// On names the key columns. "a=b" names one that is a in the left input and b
// in the others.
func On(columns ...string) Option {
	return func(c *config) { c.on, c.given["--on"] = slices.Clone(columns), len(columns) > 0 }
}

// Time names the column by which the inputs of a time join are ordered, or
// "a=b" as in On. A row whose time is null or NaN matches nothing, and may
// stand anywhere.
func Time(column string) Option {
	return func(c *config) { c.time, c.given["--time"] = column, column != "" }
}

// How sets the kind of join. The default is Inner, and Left for AsOf.
func How(kind Kind) Option {
	return func(c *config) { c.kind, c.given["--how"] = kind, true }
}

// Direction sets where AsOf looks. The default is Backward.
func Direction(search Search) Option {
	return func(c *config) { c.search, c.given["--asof"] = search, true }
}

// Tolerance sets how far AsOf looks, inclusive. By default there is no limit.
func Tolerance(span Span) Option {
	return func(c *config) { c.tolerance, c.given["--tolerance"] = span, true }
}

// NullsEqual makes null keys match each other. By default they match nothing.
func NullsEqual() Option {
	return func(c *config) { c.nullsEqual, c.given["--nulls-equal"] = true, true }
}

// Lateness lets a row be up to span before the greatest that its input has
// shown, in the time column or else the first key column. Such rows are put in
// order, which delays the output by as much.
func Lateness(span Span) Option {
	return func(c *config) { c.lateness, c.given["--lateness"] = span, true }
}

// LateRows hands rows that are too late to handle, instead of failing with
// ErrOrder. It is called from within Next, with the name of the input; rows is
// valid during the call, and its columns may have been widened as for the
// output. An error from it ends the operator.
func LateRows(handle func(input string, rows arrow.Record) error) Option {
	return func(c *config) { c.lateRows, c.given["--late-output"] = handle, handle != nil }
}

// IdleTimeout lets an ordered operator go on without a live input whose silence
// has held up the output for d, as if that input had kept pace with the others.
// Rows that it later gives for the stretch that was passed are late. By default
// an operator waits for ever.
func IdleTimeout(d time.Duration) Option { return func(c *config) { c.idleTimeout = d } }

// Memory sets the budget in bytes, 512 MiB if it is 0 or not given. Half is for
// the rows that the operator must remember; the rest covers batches on their
// way in and out.
func Memory(bytes int64) Option { return func(c *config) { c.budget = bytes } }

// SpillDir sets where Hash puts what passes its budget. The default is os.TempDir.
func SpillDir(dir string) Option { return func(c *config) { c.spillDir = dir } }

// SourceColumn makes Merge or Concat add a last column with the name of each
// row's input.
func SourceColumn(name string) Option {
	return func(c *config) { c.sourceColumn, c.given["--source-column"] = name, name != "" }
}

// Context makes the operator fail when ctx ends.
func Context(ctx context.Context) Option { return func(c *config) { c.parent = ctx } }

// Allocator sets the source of the output's memory. By default the operator
// reuses the memory of records that have been released.
func Allocator(mem memory.Allocator) Option { return func(c *config) { c.mem = mem } }

// Logger sets where to tell of spills, idle inputs and inputs left unread.
func Logger(log *zap.Logger) Option { return func(c *config) { c.log = log } }

// configure applies options, and refuses any that the operator does not list.
func configure(operator string, options []Option, allowed ...string) (config, error) {
	c := config{given: map[string]bool{}, createSpill: createSpillFile}
	for _, option := range options {
		option(&c)
	}
	for _, flag := range slices.Sorted(maps.Keys(c.given)) {
		if c.given[flag] && !slices.Contains(allowed, flag) {
			return c, usage("%s has no meaning for %s", flag, operator)
		}
	}
	switch {
	case c.kind > Anti:
		return c, usage("--how %s is not a kind of join", c.kind)
	case c.search > Nearest:
		return c, usage("--asof %s is not a direction", c.search)
	case c.budget < 0:
		return c, usage("--memory cannot be negative")
	case c.idleTimeout < 0:
		return c, usage("--idle-timeout cannot be negative")
	}
	if c.budget == 0 {
		c.budget = defaultMemory
	}
	if c.parent == nil {
		c.parent = context.Background()
	}
	if c.ownAllocator = c.mem != nil; c.mem == nil {
		c.mem = memory.DefaultAllocator
	}
	if c.log == nil {
		c.log = zap.NewNop()
	}
	return c, nil
}

func (c *config) stateLimit() int64 { return c.budget / 2 }

// batchLimit is the most bytes in a batch that an operator builds, unless one row is more.
func (c *config) batchLimit() int64 { return min(max(c.budget/16, 64<<10), 16<<20) }

// Watermark returns a record of no rows by which a reader of the given schema
// tells an operator how far it has come, so that output need not wait for its
// next row. Bound is one row that holds the ordering columns, by name; it
// counts as a row for ordering and for nothing else. The result retains bound.
func Watermark(schema *arrow.Schema, bound arrow.Record) arrow.Record {
	return watermark.New(schema, bound)
}
