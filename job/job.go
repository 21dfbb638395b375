// Package job runs a whole job: it opens the inputs, passes their rows through
// merges, joins and aggregates, writes the outputs safely, and only then tells the inputs.
//
// A job is described from its outputs back. Each takes a [Table], which is an
// [Input] or a stage that takes other tables. One table may feed several others.
package job

import (
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/join"
)

// A Job is a description, which [Job.Run] does not change.
type Job struct {
	Outputs []Output
	// Node carries the job's streams. A job that has none needs none.
	Node *fabric.Fabric
	// Memory is the budget in bytes for the stages, readers and writers together, 512 MiB
	// if it is 0. The Node has its own.
	Memory int64
	// SpillDir takes what passes the budget. The default is os.TempDir.
	SpillDir string
	// State, if its Dir is set, lets the job go on after it was stopped or killed.
	State State
	// Progress, if it is not nil, is told of rows that an output has taken, and for how
	// long that kept it busy. Each output calls it from a goroutine of its own.
	Progress func(rows int64, busy time.Duration)
	// Activity, if it is not nil, is kept up to date while the job runs.
	Activity *Activity
	Logger   *zap.Logger
}

// A Table is an [*Input], a [*Concat], a [*Merge], a [*Join] or an [*Aggregate].
type Table interface{ table() }

func (*Input) table()     {}
func (*Concat) table()    {}
func (*Merge) table()     {}
func (*Join) table()      {}
func (*Aggregate) table() {}

// An Input is the rows of a connector, or of a stream.
type Input struct {
	// Exactly one of From and Stream is set.
	From   connector.Source
	Stream string
	// Sources is how many the stream has, 1 if it is 0, or AnySources.
	Sources int
	// Columns, unless it is empty, names the only columns to take, beside those that a stage
	// matches or orders by. No others cross the network.
	Columns []string
	// Where, unless it is empty, is a condition in SQL's terms that rows must meet, as in
	// "origin = 'JFK' and dep_delay > 60". A stream's sources apply it, so no others cross the network.
	Where string
	// Sort puts a finite input into the order that its stage needs, or the sinks of the stream
	// as which it is published. The sources of a stream sort their own rows.
	Sort bool
	// Union lets this input's sources, and the inputs that it is merged or concatenated with,
	// lack columns that others have. Those are null. For a connector's own files, see its settings.
	Union bool
	// Partition takes one share of the rows.
	Partition Partition
	// Snapshot, unless it is empty, is a token from [fabric.Fabric.Inspect]. The stream's
	// servers then read the files that it stands for, or the job fails.
	Snapshot string
	// QuietAfter, unless it is 0, logs a warning when a live source has given no row for that
	// long, and again when it is back. Expect names sources that count even if they never came.
	QuietAfter time.Duration
	Expect     []string
	// Order outranks that of the stages which this input feeds.
	Order
}

// AnySources is the Sources of a stream whose sources come and go, and which never ends.
const AnySources = -1

// A Partition is share Index, counted from 0, of Count. The zero value is the whole.
type Partition struct {
	Index, Count int
	// On names the key by which rows are divided. The default is the On or the By of the stage that the input feeds.
	// A served stream that is only concatenated needs none.
	On []string
}

// Order says what a stage does with an input that is not quite in order, or is silent.
type Order struct {
	// Lateness is as [join.Lateness].
	Lateness *join.Span
	// IdleTimeout is as [join.IdleTimeout].
	IdleTimeout time.Duration
	// MaxAhead is as [join.MaxAhead].
	MaxAhead *join.Span
}

// A Concat is all rows of its inputs, in the order in which they arrive.
type Concat struct {
	Inputs []Table
	// SourceColumn, if it is not empty, names a further column with each row's origin.
	SourceColumn string
	Computed
}

// A Merge is all rows of inputs that are each ordered by On, in that order.
type Merge struct {
	Inputs       []Table
	On           []string
	SourceColumn string
	Order
	// LateOutput takes the rows that are later than Lateness allows, which otherwise fail the job.
	LateOutput connector.Sink
	Computed
}

// A Join matches the rows of two inputs, or with Sorted of more. It is a hash
// join on On unless one of Sorted, AsOf, Between and Window is set. The last
// three need inputs that are ordered by Time. Package join has the details.
type Join struct {
	Inputs []Table
	// On names the key columns, and Time the time column. "a=b" is a in the first input and b in the others.
	On   []string
	Time string
	// How defaults to join.Inner, and with AsOf to join.Left.
	How        *join.Kind
	NullsEqual bool

	// Sorted says that the inputs are ordered by On, and then by Time if that is set.
	Sorted bool
	// AsOf matches the closest right row in a direction, at most Tolerance away.
	AsOf      *join.Search
	Tolerance *join.Span
	// Strict keeps AsOf from matching a right row that has the same time.
	Strict bool
	// Between matches the right rows whose times lie within these two distances of the left time.
	Between *[2]join.Span
	// Window matches the rows in the same tumbling window. Windows follow the calendar of
	// WindowZone, or count from the epoch if that is nil.
	Window     *join.Span
	WindowZone *time.Location
	// Lookup says that the right input is a table that seldom changes, for which the join never
	// waits once it has what that held at the start.
	Lookup bool

	Order
	// LateOutput is as for a Merge. It gets the columns of all inputs, and then late_from.
	LateOutput connector.Sink
	Computed
}

// An Aggregate summarizes all rows of its inputs, as [join.Aggregate] does. Of an
// [Input] that feeds only aggregates, just the columns that those need are taken.
type Aggregate struct {
	Inputs []Table
	// By names the columns for each of whose values there is a row.
	By []string
	// Agg has the result's other columns, each as "NAME = FUNCTION(EXPR)", such as "mean = avg(level)".
	Agg []string
	// Every, unless it is nil, gives each tumbling window along the column Time rows of its own. The inputs must then
	// be ordered by that. Windows follow the calendar of WindowZone, or count from the epoch if that is nil.
	Time       string
	Every      *join.Span
	WindowZone *time.Location

	Order
	// LateOutput is as for a Merge.
	LateOutput connector.Sink
	Computed
}

// Computed is what a stage does to its result, in SQL's terms.
type Computed struct {
	// Add has columns to add, or to replace, each as "NAME = EXPR". Each may use those before it.
	Add []string
	// Having, unless it is empty, is a condition that rows must meet, after Add.
	Having string
}

// An Output takes a table to a connector, or publishes it as a stream.
type Output struct {
	From Table
	// Exactly one of To and Stream is set.
	To     connector.Sink
	Stream string
	// Sinks is how many take the stream. If it is 0, one does, or else those at all addresses in [fabric.Config.To].
	Sinks int
	// Resume lets the stream go on where it was when the job is run again on a node of the
	// same name. It works for a repeatable input that is published as it is.
	Resume bool
}

// A Summary is the account of a job, whether it succeeded or not.
type Summary struct {
	// Outputs follows the order of the job's.
	Outputs []Written
	// Late has an entry for each stage that has a LateOutput.
	Late []Written
}

// Written is what became of one output.
type Written struct {
	Rows int64
	// Outcome says where the rows are, as in "written to out.csv". It is empty unless they were published.
	Outcome string
}

// ErrUsage marks a description that can never work. It is [connector.ErrUsage].
var ErrUsage = connector.ErrUsage

// An Error is a fault that [Job.Check] finds in one part of a job.
type Error struct {
	// Table is the part, or nil if that is the output at the place Output.
	Table  Table
	Output int
	Err    error
}

func (e *Error) Error() string { return e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }
