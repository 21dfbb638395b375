package gate

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
)

// Progress is the kind of an event that only brings a bookmark.
const Progress connector.Kind = 129

// A Mark is how far a source has been read.
type Mark struct {
	Rows     int64
	Bookmark []byte
	Ended    bool
}

// An Inlet stands behind a source, and puts barriers between its events.
//
// When the source fails or is stopped, the inlet only falls silent. An End that is Cut would make
// the operators give up their rows, and a job with state wants to save them instead.
type Inlet struct {
	source *ahead
	job    Job
	// barrier holds a request. It is true if the source is being stopped, and its last rows come first.
	barrier chan bool
	silent  bool

	mu   sync.Mutex
	mark Mark
	// cut is the mark at the barrier that was last asked for, once that was given.
	cut *Mark
}

// Job is what the parts of a cut tell the job that they belong to.
type Job interface {
	// Changed says that the last checkpoint is out of date.
	Changed()
	// Stop says that a source has failed.
	Stop(cause error)
}

// NewInlet takes over a source that goes on from a mark, and that is stopped when ctx ends.
func NewInlet(ctx context.Context, source connector.Reader, from Mark, job Job) *Inlet {
	return &Inlet{source: newAhead(ctx, source), job: job, barrier: make(chan bool, 1), mark: from}
}

// Info implements connector.Reader.
func (in *Inlet) Info() connector.Info { return in.source.outward(in.quiet) }

func (in *Inlet) quiet() time.Duration {
	waited := in.source.waited()
	if quiet := in.source.info.Quiet; waited > 0 && quiet != nil {
		return min(waited, quiet())
	}
	return waited
}

// Close implements connector.Reader.
func (in *Inlet) Close(failure error) error { return in.source.close(failure) }

// Ask makes the next event a barrier. With flush, the rows that a stopped source has taken come first.
func (in *Inlet) Ask(flush bool) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.cut = nil
	select {
	case in.barrier <- flush:
	default: // Nobody reads this inlet any more.
	}
}

// Cut returns the mark at the barrier, or the present one if nobody has read as far as that.
func (in *Inlet) Cut() Mark {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.cut != nil {
		return *in.cut
	}
	return in.mark
}

// Mark returns how far the source has been read by now.
func (in *Inlet) Mark() Mark {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.mark
}

// Next implements connector.Reader.
func (in *Inlet) Next(ctx context.Context) (connector.Event, error) {
	for !in.Mark().Ended {
		// A barrier goes first. Otherwise each cut would read on, however full the job is.
		var results <-chan result
		if len(in.barrier) == 0 && !in.silent {
			results = in.source.ask()
		}
		var r result
		select {
		case r = <-results:
		case flush := <-in.barrier:
			if !flush || in.silent {
				return in.giveBarrier(), nil
			}
			in.barrier <- true
			r = <-in.source.ask()
		case <-ctx.Done():
			return connector.Event{}, context.Cause(ctx)
		}
		if in.receive(r) {
			return r.event, nil
		}
	}
	return connector.Event{Kind: connector.End}, nil
}

func (in *Inlet) giveBarrier() connector.Event {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.cut = new(in.mark)
	return connector.Event{Kind: connector.Barrier}
}

// receive reports whether the event is to be passed on.
func (in *Inlet) receive(r result) bool {
	in.source.taken()
	if in.silent = r.err != nil || r.event.Cut; in.silent {
		if in.source.ctx.Err() == nil {
			in.job.Stop(flow.Blame(in.source.info.Name, cmp.Or(r.err, flow.ErrCut)))
		}
		return false
	}
	if r.event.Kind != connector.Idle {
		defer in.job.Changed()
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	if r.event.Bookmark != nil {
		in.mark.Bookmark = r.event.Bookmark
	}
	switch r.event.Kind {
	case connector.Batch:
		if in.mark.Rows += r.event.Record.NumRows(); r.event.Record.NumRows() > 0 {
			return true
		}
	case connector.Watermark, connector.Idle:
		return true
	case connector.End:
		in.mark.Ended = true
	}
	r.event.Release()
	return false
}
