package join

import (
	"context"
	"maps"
	"reflect"
	"slices"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/internal/arrow/watermark"
)

const defaultMemory = 512 << 20

// An Option configures an operator. One that would have no meaning for the
// operator's result is refused with ErrUsage.
type Option func(*config)

type config struct {
	operator     string // As messages call it.
	on           []string
	time         string
	kind         Kind
	search       Search
	tolerance    Span
	nullsEqual   bool
	strict       bool
	byKey        bool // The inputs of a time join are ordered by key first.
	lookup       bool
	every        Span
	zone         *time.Location
	union        bool
	inTurn       []int
	plain        timing
	perInput     []inputOptions
	lateRows     func(input string, rows arrow.Record) error
	budget       int64
	spillDir     string
	sourceColumn string
	parent       context.Context
	mem          memory.Allocator
	ownAllocator bool
	log          *zap.Logger
	createSpill  func(dir string) (spillStorage, error)

	given map[setting]bool
}

// timing is the settings that may differ between inputs.
type timing struct {
	lateness    Span
	maxAhead    *Span
	idleTimeout time.Duration
}

type inputOptions struct {
	input   int
	options []Option
}

// On names the key columns. "a=b" names one that is a in the left input and b
// in the others.
func On(columns ...string) Option {
	return func(c *config) { c.on, c.given[onSetting] = slices.Clone(columns), len(columns) > 0 }
}

// Time names the column by which the inputs of a time join are ordered, or
// "a=b" as in On. A row whose time is null or NaN matches nothing, and may
// stand anywhere.
func Time(column string) Option {
	return func(c *config) { c.time, c.given[timeSetting] = column, column != "" }
}

// How sets the kind of join. The default is Inner, and Left for AsOf.
func How(kind Kind) Option {
	return func(c *config) { c.kind, c.given[howSetting] = kind, true }
}

// Direction sets where AsOf looks. The default is Backward.
func Direction(search Search) Option {
	return func(c *config) { c.search, c.given[asOfSetting] = search, true }
}

// Tolerance sets how far AsOf looks, inclusive. By default there is no limit.
func Tolerance(span Span) Option {
	return func(c *config) { c.tolerance, c.given[toleranceSetting] = span, true }
}

// Strict keeps AsOf from matching a right row that has the left row's own time.
func Strict() Option { return func(c *config) { c.strict, c.given[strictSetting] = true, true } }

// SortedByKey says that the inputs of a time join are ordered by the On columns,
// and by Time only within each key. The result is in the order of the keys.
func SortedByKey() Option { return func(c *config) { c.byKey, c.given[sortedSetting] = true, true } }

// Every gives Aggregate tumbling windows of some size along Time.
func Every(size Span) Option {
	return func(c *config) { c.every, c.given[everySetting] = size, true }
}

// WindowZone makes Window and Every follow the clocks of a zone, so that a window of a day
// runs from one local midnight to the next. Nil counts windows from the epoch.
func WindowZone(zone *time.Location) Option {
	return func(c *config) { c.zone, c.given[windowZoneSetting] = zone, zone != nil }
}

// Lookup makes the right input of Hash or of a time join a table that seldom
// changes. The join reads it up to its end or its first Idle event, and after that
// never waits for it. Neither input needs order, and a right row counts from when
// it arrives. Without Time, a key's last row replaces the earlier ones.
func Lookup() Option { return func(c *config) { c.lookup, c.given[lookupSetting] = true, true } }

// NullsEqual makes null keys match each other. By default they match nothing.
func NullsEqual() Option {
	return func(c *config) { c.nullsEqual, c.given[nullsEqualSetting] = true, true }
}

// Lateness lets a row be up to span before the greatest that its input has
// shown, in the time column or else the first key column. Such rows are put in
// order, which delays the output by as much.
func Lateness(span Span) Option {
	return func(c *config) { c.plain.lateness, c.given[latenessSetting] = span, true }
}

// MaxAhead keeps a row that is more than span after its input's time from moving
// that time, and treats it as late. If the rows after it agree with it, the jump
// was real, and they are all kept.
func MaxAhead(span Span) Option {
	return func(c *config) { c.plain.maxAhead, c.given[maxAheadSetting] = &span, true }
}

// LateRows hands rows that are too late to handle, instead of failing with
// ErrOrder. An operator that fails also hands it the rows that it has read and
// cannot settle. It is called from within Next, with the name of the input; rows
// is valid during the call, and its columns may have been widened as for the
// output. An error from it ends the operator.
func LateRows(handle func(input string, rows arrow.Record) error) Option {
	return func(c *config) { c.lateRows, c.given[lateOutputSetting] = handle, handle != nil }
}

// IdleTimeout lets an ordered operator go on without a live input whose silence
// has held up the output for d, as if that input had kept pace with the others.
// Rows that it later gives for the stretch that was passed are late. By default
// an operator waits for ever.
func IdleTimeout(d time.Duration) Option { return func(c *config) { c.plain.idleTimeout = d } }

// For applies Lateness, MaxAhead and IdleTimeout to one input alone, counted from 0. There
// they outrank the plain options, wherever those stand. It takes no others.
func For(input int, options ...Option) Option {
	own := inputOptions{input, slices.Clone(options)}
	return func(c *config) { c.perInput = append(c.perInput, own) }
}

// Memory sets the budget in bytes, 512 MiB if it is 0 or not given. Half is for
// the rows that the operator must remember; the rest covers batches on their
// way in and out.
func Memory(bytes int64) Option { return func(c *config) { c.budget = bytes } }

// SpillDir sets where Hash and Aggregate put what passes their budget. The default is os.TempDir.
func SpillDir(dir string) Option { return func(c *config) { c.spillDir = dir } }

// SourceColumn makes Merge or Concat add a last column with the name of each
// row's input.
func SourceColumn(name string) Option {
	return func(c *config) { c.sourceColumn, c.given[sourceColumnSetting] = name, name != "" }
}

// Union lets the inputs of Merge or Concat lack columns, or fields of structs,
// that others have. Those are null.
func Union() Option { return func(c *config) { c.union, c.given[unionSetting] = true, true } }

// InTurn makes Concat give some inputs, counted from 0, one after another in the
// order of the list. The other inputs still come as they arrive.
func InTurn(inputs ...int) Option {
	inputs = slices.Clone(inputs)
	return func(c *config) { c.inTurn, c.given[inTurnSetting] = inputs, len(inputs) > 0 }
}

// Context makes the operator fail when ctx ends.
func Context(ctx context.Context) Option { return func(c *config) { c.parent = ctx } }

// Allocator sets the source of the output's memory. By default the operator
// reuses the memory of records that have been released.
func Allocator(mem memory.Allocator) Option { return func(c *config) { c.mem = mem } }

// Logger sets where to tell of spills, idle inputs, inputs left unread and rows
// left unsettled.
func Logger(log *zap.Logger) Option { return func(c *config) { c.log = log } }

// configure applies options, and refuses any that the operator does not list.
func configure(operator string, options []Option, allowed ...setting) (config, error) {
	c := config{operator: operator, given: map[setting]bool{}, createSpill: createSpillFile}
	for _, option := range options {
		option(&c)
	}
	leastTimeout := c.plain.idleTimeout
	for _, own := range c.perInput {
		alone := own.apply(timing{})
		leastTimeout = min(leastTimeout, alone.plain.idleTimeout)
		for _, name := range []setting{latenessSetting, maxAheadSetting} {
			c.given[name] = c.given[name] || alone.given[name]
			delete(alone.given, name)
		}
		if !reflect.DeepEqual(alone, config{plain: alone.plain, given: map[setting]bool{}}) {
			return c, usage("only `lateness` and `idle-timeout`, and `max-ahead`, can be set for one input alone")
		}
	}
	for _, name := range slices.Sorted(maps.Keys(c.given)) {
		if c.given[name] && !slices.Contains(allowed, name) {
			return c, usage("%s has no meaning for %s", name, operator)
		}
	}
	switch {
	case c.kind > Anti:
		return c, usage("`how %s` is not a kind of join", c.kind)
	case c.search > Nearest:
		return c, usage("`asof %s` is not a direction", c.search)
	case c.budget < 0:
		return c, usage("`memory` cannot be negative")
	case leastTimeout < 0:
		return c, usage("`idle-timeout` cannot be negative")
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

func (o inputOptions) apply(base timing) config {
	c := config{plain: base, given: map[setting]bool{}}
	for _, option := range o.options {
		option(&c)
	}
	return c
}

func (c *config) timingOf(input int) timing {
	t := c.plain
	for _, own := range c.perInput {
		if own.input == input {
			t = own.apply(t).plain
		}
	}
	return t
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
