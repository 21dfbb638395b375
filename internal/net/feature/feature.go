// Package feature has the terms of those features of the stream protocol that package
// stream only carries, and package fabric acts on. docs/stream-protocol.md describes them.
package feature

import (
	"errors"

	"github.com/apache/arrow/go/v15/arrow"
)

// ErrState marks the meeting of an end that is durable with one that is not.
var ErrState = errors.New("only one end is durable")

// A Set is the features that a source offers, or those of them that a sink takes.
type Set struct {
	Durable *Durable  `json:"durable/1,omitempty"`
	Filter  *Filter   `json:"filter/1,omitempty"`
	Idle    *struct{} `json:"idle/1,omitempty"`
	Served  *Served   `json:"served/1,omitempty"`
}

// Durable is the terms of an end whose job outlives its processes.
type Durable struct {
	Job   string `json:"job"`
	Epoch uint64 `json:"epoch"`
	// Live is set by a source whose input may never end.
	Live bool `json:"live,omitempty"`
	// The sink has the first Input rows of the source's input, and of the rest the first Rows that it takes.
	Input int64 `json:"input,omitempty"`
	Rows  int64 `json:"rows,omitempty"`
}

// Filter is the work that a sink leaves to the source. A source's offer is empty.
type Filter struct {
	Where string `json:"where,omitempty"`
	Sort  bool   `json:"sort,omitempty"`
	// Exact says that the sink would fail at any row out of order, so the source may, with a better message.
	Exact bool `json:"exact,omitempty"`
}

// Served is the terms of a source that answers each sink by itself. Such a source also
// divides rows among partitions that have no key.
type Served struct {
	// Snapshots are those that the source has under the offered schema, the latest first.
	Snapshots []string `json:"snapshots,omitempty"`
	// Fault says why the source cannot read its input as it is now. Only earlier Snapshots are then on offer.
	Fault string `json:"fault,omitempty"`
	// Snapshot is the one that the sink asks for. Without it, the source chooses.
	Snapshot string `json:"snapshot,omitempty"`
	// Budget is the most bytes that the source keeps for the dictionaries of columnar/1.
	Budget int64 `json:"budget,omitempty"`
}

// A Step is how a stream advances. Its parts are optional, and count in the order of the fields.
// A source may send several at once, and a sink reads them one at a time.
type Step struct {
	Rows arrow.Record
	// Bound is a watermark, which stands after BoundAt rows of the source's input.
	Bound   arrow.Record
	BoundAt int64
	// Barrier, unless it is 0, is the rows of the source's input that the stream now stands for.
	Barrier int64
	// Idle says that the source has sent all that it has for now. Only the first crosses.
	Idle bool
	// InFlight, unless it is 0, bounds the bytes that may be on their way when a frame of Rows is added.
	InFlight int64
}
