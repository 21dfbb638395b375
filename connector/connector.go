// Package connector says what the inputs and the outputs of a job must be able
// to do. A [Source] gives a series of events, and a [Sink] takes one and makes it
// visible by the job's commit sequence. Package file has the connectors for
// files, and any other package may add its own.
package connector

import (
	"errors"

	"github.com/apache/arrow/go/v15/arrow"
)

// ErrUsage marks settings that are wrong in themselves, whatever the data.
var ErrUsage = errors.New("wrong usage")

// Kind says what an [Event] is. A connector passes over a kind that it does not know.
type Kind uint8

// The kinds of event.
const (
	// Batch brings rows.
	Batch Kind = iota + 1
	// Watermark says that no later row comes before its bound, although one may equal it.
	Watermark
	// Idle says that the series has given all that it has for now. Any other event ends the idleness.
	Idle
	// Barrier marks the place in an operator's output at which its state was saved.
	Barrier
	// End is the last event.
	End
)

// An Event is one step in a series of rows.
type Event struct {
	Kind Kind
	// Record is the rows of a Batch. For a Watermark it is the bound: one row
	// with the columns by which the series is ordered, under their own names.
	Record arrow.Record
	// Position counts the rows of the series up to the end of this event. A job
	// fills it in, so a Reader need not.
	Position int64
	// Bookmark, if it is not nil, is all that the reader needs to go on after this event in
	// another process. A reader that has any gives one with each Batch, if the job has state.
	Bookmark []byte
	// Cut says that an End comes early, because the job was stopped or has failed.
	Cut bool
}

// Retain adds a reference to the event's record, if it has one.
func (e Event) Retain() {
	if e.Record != nil {
		e.Record.Retain()
	}
}

// Release drops a reference to the event's record, if it has one.
func (e Event) Release() {
	if e.Record != nil {
		e.Record.Release()
	}
}
