package session

import (
	"context"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/net/feature"
)

// A Node is a Network that can also serve.
type Node interface {
	Network
	// Serve runs one session with every sink that wants the stream, until ctx ends, and returns
	// the cause. It calls ready once sinks can find the stream. No sink's failure ends it.
	Serve(ctx context.Context, stream string, server Server, limits Limits, ready func()) error
}

// Limits keep a server within its memory.
type Limits struct {
	// Memory is the bytes that the network may hold for all sinks together, beside a batch for each.
	Memory int64
	// So many sinks are served at once as usual, and so many more in small batches and without the
	// codec. Making those wait instead could deadlock sinks that read from several servers. Any others wait.
	Ordinary, Frugal int
}

// A Server is a job's side of Serve. The sessions call it concurrently.
type Server interface {
	// Menu returns what is on offer now. It is called once for each sink, before that has said what it wants.
	Menu() Menu
	// Answer returns the rows for a sink that was shown a menu, with all of its wish applied. They have at least
	// the wished columns, in the menu's order. The reader is closed with nil if the sink has committed.
	Answer(ctx context.Context, menu Menu, wish Wish) (connector.Reader, error)
}

// A Menu is what a server says of itself.
type Menu struct {
	Schema *arrow.Schema
	feature.Served
	// Frugal asks for small batches that share no memory with others. The network sets it, for Answer.
	Frugal bool
}
