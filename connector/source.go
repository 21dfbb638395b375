package connector

import (
	"context"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"go.uber.org/zap"
)

// A Source describes an input. It holds only settings, and can be opened more than once.
type Source interface {
	// Check reports wrong settings, and opens nothing.
	Check() error
	// Open returns once the schema is known. The context covers the whole reading.
	Open(ctx context.Context, request Request) (Reader, error)
}

// A Request is what a job tells a source when it opens it.
type Request struct {
	// Memory is the bytes that the reader may hold.
	Memory int64
	// Dictionaries says that a dictionary array is as welcome as a plain one.
	Dictionaries bool
	// Digest asks for [Info.Digest], which may cost a pass over the input.
	Digest bool
	// Keys names the columns that the job matches, orders or groups by. A reader that guesses
	// types takes more care that their values stay distinct.
	Keys []string
	// Filter, if it is not nil, returns what the job's filter asks of some columns alone, or nil if that
	// is nothing. A reader may use it to leave out files before it opens them. See [Info.Skip].
	Filter func(known *arrow.Schema) Filter
	// Resumption is nil unless the job has state. A reader that gives bookmarks goes on
	// after the saved one. Of a repeatable input without them, the job skips the rows that it has.
	Resumption *Resumption
	// Schema, if it is not nil, is the one that the input had in the job's earlier runs. A reader
	// that guesses types takes these instead.
	Schema *arrow.Schema
	// Logger is never nil.
	Logger *zap.Logger
}

// A Reader gives the events of an open input, to one goroutine at a time.
type Reader interface {
	// Info gives the same answer each time, except after its Select or KeepText.
	Info() Info
	// Next waits for the next event, which the caller releases. It is not called
	// again after an End or an error.
	//
	// When ctx ends, the job is stopping. Next then still gives the rows that it
	// has taken and could not take again, as from a pipe, and after those an error.
	Next(ctx context.Context) (Event, error)
	// Close is called once. A nil failure says that all of the job's outputs are
	// published, so that the rows may now be acknowledged or deleted.
	Close(failure error) error
}

// Lifetime says whether a series of events ends by itself.
type Lifetime uint8

// The lifetimes.
const (
	// Unknown makes an operator judge by how long it must wait.
	Unknown Lifetime = iota
	// Finite is that of a file. An operator waits for it however slow it is, and checks its order to the end.
	Finite
	// Live is that of a pipe or a followed log.
	Live
)

// Info describes a series of events.
type Info struct {
	// Name is what messages call it.
	Name     string
	Schema   *arrow.Schema
	Lifetime Lifetime
	// Digest, if it is not empty, differs whenever the rows or their order do.
	Digest string
	// Repeatable says that opening the input again gives the same rows at the same
	// positions. With a Digest, that lets a restarted source go on where it was.
	Repeatable bool
	// Select, if it is not nil, keeps only the columns at some places of Schema, in that
	// order, so that no others need be read. It may be called before the first Next.
	Select func(places []int)
	// KeepText, if it is not nil, asks a reader that guessed the type of the column at a place of Schema to read it
	// as the text that it is. It may be called before Select and the first Next, and Info then tells whether it could.
	KeepText func(place int)
	// Skip, if it is not nil, tells the reader which rows the caller will drop anyway, so that it
	// need not read those that its statistics rule out. It may still give any of them, but the
	// same input and filter always give the same rows. It may be called once, before the first
	// Next, and while Schema has the filter's columns.
	Skip func(filter Filter)
	// Quiet, if it is not nil, says for how long the origin of the rows has had none to
	// give. It is called while Next waits, to tell a silent origin from a slow way here.
	Quiet func() time.Duration
	// Parts, if it is not nil, lists the files of a finite input, in the order in which Next reads
	// them. It may be called after Select and in place of Next.
	Parts func() []Part
	// Order, if it is not nil, tells an input of several files by which columns its rows are needed,
	// so that it merges the files. With exact, it fails at a row that is out of order, and names that
	// row's file. It may be called after Select and Skip, and before the first Next.
	Order func(columns []string, exact bool)
}

// A Filter reports, for each of some parts of an input such as files or row groups, whether
// a row of it could be wanted. It calls bounds once for each column that it uses. The path has
// the column's name as the schema spells it, and then those of any nested fields.
// With no parts it does just that. It keeps none of the arrays, and several goroutines may call it at once.
type Filter func(parts int, bounds func(path []string) Bounds) []bool

// Bounds are what is known of one column in each of several parts of an input.
// The zero value says that nothing is.
type Bounds struct {
	// Min and Max have a row for each part. No value of the part is below Min or above Max, with
	// text and bytes in the order of their bytes. A null is an unknown bound. They need not
	// cover NaN. Their type is the column's, or a narrower one with the same meaning.
	Min, Max arrow.Array
	// NoNulls, OnlyNulls and NoNaNs, unless they are nil, mark the parts of which that is known.
	NoNulls, OnlyNulls, NoNaNs []bool
	// Value takes the place of the others for a column that has one value, or null, throughout each part.
	Value arrow.Array
}
