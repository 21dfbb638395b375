// Package session is what a job needs of the network when its peers come and go.
//
// A session carries rows from one process of a source to one process of a sink. It
// outlasts broken connections, and ends when either process does. The network keeps
// nothing between sessions: who may join, and from which row, is for the two jobs to say.
package session

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/net/feature"
)

// ErrGone ends a session whose peer has left or was replaced, and may come back.
var ErrGone = errors.New("the peer has gone")

// ErrState marks a peer that has state where this end has none, or the reverse.
var ErrState = feature.ErrState

// ErrServed marks the meeting of a sink that has state with a server, which keeps none.
var ErrServed = errors.New("a served stream cannot be read with `state`, since a server keeps no place for its sinks; " +
	"run the sink without `state`, or use 'braid send' with `state` at the site")

// A Network finds peers and runs sessions. Package fabric has the real one.
type Network interface {
	// Name is the node's.
	Name() string
	// Addr is the node's gossip address.
	Addr() netip.AddrPort
	// Timeout is for how long the node was told to wait for a peer, or 0 for ever. The
	// network applies it only to a source without state that has been cut off.
	Timeout() time.Duration
	// Revoked reports whether the key of a source has been revoked, and closes changed when that may have changed.
	Revoked(name string) (revoked bool, changed <-chan struct{})
	// Dialled is how many addresses the node was given for its sinks.
	Dialled() int
	// Offer runs a session with every durable sink that wants the stream, whenever one
	// appears. When ctx ends, it leaves them as a process that will be back, and returns
	// the cause. It returns earlier if a sink refuses or aborts, if rows fail, or with ErrState
	// if the first sink that it meets has no state. It never returns nil.
	Offer(ctx context.Context, stream string, hello Hello, source Source) error
	// Want gives the stream's sources to sink as they come. When ctx ends, it leaves those
	// that are still open as a process that will be back, and returns the cause.
	Want(ctx context.Context, stream string, wish Wish, sink Sink) error
}

// A Peer is one process of a job.
type Peer struct {
	Name string
	// Job is an ID that outlives the job's processes, and Epoch rises with each of them.
	// Both are zero for a job without state.
	Job   string
	Epoch uint64
}

// A Hello is what a source says of itself.
type Hello struct {
	Peer
	Schema *arrow.Schema
	Live   bool
	// Served says that the source is a server. Its session begins only when the sink has all its sources.
	Served bool
	Sorting
}

// Sorting is what an end may use to sort rows: a source for each sink that asks, and
// a sink for each source that cannot. It does not travel.
type Sorting struct {
	SortMemory int64
	SpillDir   string
}

// A Wish is what a sink asks of all sources of a stream.
type Wish struct {
	Peer
	// Addr is the sink's gossip address. The network fills it in for Meet.
	Addr netip.AddrPort
	// Sources is how many the sink expects, or 0 if they come and go. It only shapes the node's status.
	Sources int
	// Columns is empty for all. A dotted name makes a column of a nested field.
	Columns []string
	// Union lets a source lack columns. They are left out of its schema, and are null to Where.
	Union bool
	// Order names the columns by which the rows must be ordered, and Sort asks the source to make them so.
	Order []string
	Sort  bool
	// Exact says that a row out of order would fail the sink.
	Exact bool
	// Where keeps only some rows, unless it is empty.
	Where string
	// The sink takes share Partition of Partitions, by Keys. Partitions is 0 or 1 for the whole.
	Partition, Partitions int
	Keys                  []string
	// Snapshot, unless it is empty, names the files that the servers are to read. A server is told only its own part.
	Snapshot string
	Sorting
}

// A Position is a place in what a source gives to one sink: after Input rows of the
// source's input, and then after Rows more of those that pass the sink's Wish.
type Position struct{ Input, Rows int64 }

// A Source is a job's side of Offer. The sessions call it concurrently.
type Source interface {
	// Awaited returns where the sinks that are away were last seen. They are sought there if no seed answers.
	Awaited() []netip.AddrPort
	// Meet starts a session with a sink that has all rows before from. An error is shown at both
	// ends, and Offer goes on without that sink, or tries it again if the error is ErrGone.
	// The Outgoing of an earlier session with the same Job has been closed.
	Meet(ctx context.Context, sink Wish, from Position) (Outgoing, error)
}

// Outgoing is the rows for one session, from row from.Input of the source's input on. The
// network applies the Wish to them, and leaves out the first from.Rows that remain.
// A Batch's Position, unless it is 0, counts the rows of the input up to its end.
// The network closes Outgoing when the session ends, and Next returns when its context does.
type Outgoing interface {
	connector.Reader
	// Confirmed says that the sink's checkpoint covers so many rows of the input.
	Confirmed(input int64)
	// Committed says that the sink has finished and needs no more. Once it has
	// returned nil, the sink is told that it was heard, and may forget the source.
	Committed() error
}

// A Sink is a job's side of Want. The sessions call it concurrently.
type Sink interface {
	// Admit judges a source, whose Schema has only the wished columns, and says where it
	// is to go on. An error refuses it, and is shown there. It does not wait for long.
	// After ErrGone a durable source tries again. A Schema without fields has no rows.
	//
	// A durable source is admitted only to a durable Wish, and any other only to one that is
	// not: the network refuses the rest. While a session lives, it also refuses a second
	// process of that name, unless that has the same Job and a later Epoch and so replaces it.
	// The job may still hold the Incoming that was replaced. Calls for one name never overlap.
	Admit(hello Hello) (Position, error)
	// Join hands over the session of a source that was admitted. It does not wait.
	Join(hello Hello, session Incoming)
	// Refused tells of a source that does not fit the Wish. The network has logged it, and goes on.
	Refused(source Peer, cause error)
}

// Incoming is the events of one session. Next returns when its context ends, and loses no
// event by that. It fails with ErrGone when the session is lost, and otherwise with the source's reason.
// A durable session is lost some seconds after its last connection, and any other after the Timeout.
//
// A durable source gives a Barrier after each batch of its input, whose Position counts
// the rows of the input that the events so far stand for. Barriers with no rows between them may merge.
//
// Close with ErrGone leaves the source to come again. Any other error aborts it.
type Incoming interface {
	connector.Reader
	// Confirm tells the source that a checkpoint covers so many rows of its input. It does not wait.
	Confirm(input int64)
	// Commit tells the source of success, and returns nil once that was heard, or else ErrGone.
	Commit(ctx context.Context) error
	// Quiet is as connector.Info's, and counts on while the source is cut off.
	Quiet() time.Duration
}
