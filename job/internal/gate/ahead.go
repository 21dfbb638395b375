package gate

import (
	"context"
	"sync"
	"time"

	"github.com/braid-fabric/braid/connector"
)

type result struct {
	event connector.Event
	err   error
}

// An ahead calls a reader's Next on a goroutine of its own, so that its user can
// turn to something else while the call waits. It makes one call at a time, when asked.
type ahead struct {
	source  connector.Reader
	info    connector.Info
	ctx     context.Context
	cancel  context.CancelFunc
	results chan result
	reading sync.WaitGroup

	mu sync.Mutex
	// asked is when the call began whose result has not been taken, or zero.
	asked  time.Time
	closed bool
}

func newAhead(ctx context.Context, source connector.Reader) *ahead {
	a := &ahead{source: source, info: source.Info(), results: make(chan result, 1)}
	a.ctx, a.cancel = context.WithCancel(ctx)
	return a
}

// ask returns where the next result comes. Whoever receives it calls taken.
func (a *ahead) ask() <-chan result {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !a.asked.IsZero() {
		return a.results
	}
	if a.asked = time.Now(); a.closed {
		a.results <- result{err: context.Canceled}
		return a.results
	}
	a.reading.Go(func() {
		event, err := a.source.Next(a.ctx)
		a.results <- result{event, err}
	})
	return a.results
}

func (a *ahead) taken() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.asked = time.Time{}
}

// waited returns for how long a call has been waiting.
func (a *ahead) waited() time.Duration {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.asked.IsZero() || len(a.results) > 0 {
		return 0
	}
	return time.Since(a.asked)
}

func (a *ahead) close(failure error) error {
	a.mu.Lock()
	again := a.closed
	a.closed = true
	a.mu.Unlock()
	if again {
		return nil
	}
	a.cancel()
	a.reading.Wait()
	return a.source.Close(failure)
}

// outward returns the Info for a reader that stands before the source, whose rows may have been saved as they are.
func (a *ahead) outward(quiet func() time.Duration) connector.Info {
	return connector.Info{Name: a.info.Name, Schema: a.info.Schema, Lifetime: a.info.Lifetime, Quiet: quiet}
}
