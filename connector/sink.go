package connector

import (
	"context"
	"errors"

	"go.uber.org/zap"
)

// ErrEnough is a Writer's answer when it is whole without any more rows. It is then prepared and published as usual.
var ErrEnough = errors.New("the output needs no more rows")

// A Sink describes an output. It holds only settings.
type Sink interface {
	// Check reports wrong settings, and an output that cannot be written. It leaves nothing behind.
	Check() (Traits, error)
	// Open starts an output for the rows that offer describes. The context covers the whole writing.
	Open(ctx context.Context, offer Offer) (Writer, error)
}

// Traits are what a job needs to know of a sink before it opens anything.
type Traits struct {
	// Gradual says that rows are seen before the output is published, as in a pipe or
	// in files that roll. Such an output cannot be taken back, so a job that is stopped
	// or fails still publishes it, after an End that is Cut.
	Gradual bool
	// Dictionaries says that the output is the same for a dictionary array as for a plain one.
	Dictionaries bool
	// Durable says that, offered a Resumption, the sink opens a [DurableWriter].
	Durable bool
}

// An Offer is what a job tells a sink when it opens it.
type Offer struct {
	Info
	// Memory is the bytes that the writer may hold.
	Memory int64
	// SpillDir takes what passes that. If it is empty, os.TempDir does.
	SpillDir string
	// Interrupt tells the job of a failure, or of ErrEnough, that comes while no method
	// of the Writer is being called. Any goroutine may call it.
	Interrupt func(error)
	// Resumption is nil unless the job has state. Only then is Due set, by which any goroutine may
	// ask for a checkpoint although no row has come, as when it is time for a file to roll.
	Resumption *Resumption
	Due        func()
	// Logger is never nil.
	Logger *zap.Logger
}

// A Writer is an open output, for one goroutine at a time.
//
// Every job ends by one sequence. It prepares all of its outputs, then publishes
// them, and only then tells its inputs that their rows are safe. If a step
// fails, it aborts the outputs that it has not published.
type Writer interface {
	// Write takes the next event, and retains its record if it needs that later.
	Write(event Event) error
	// Prepare does all that can fail: it makes the rows durable, but not yet visible.
	Prepare() error
	// Publish makes the prepared rows visible, and says where they are, as in "written to out.csv".
	Publish() (outcome string, err error)
	// Abort removes what is not published. It does nothing after Publish.
	Abort(cause error)
}
