package fabric

import (
	"sync"
	"time"
)

// linkShares divide a server's memory for the network among its sinks: a quarter for the codec's
// dictionaries, and the rest for frames on their way, which the transport holds a second time.
type linkShares struct {
	memory int64

	mu     sync.Mutex
	visits map[*visit]struct{}
	// sending is how many of them had frames on their way when they were counted.
	sending int64
	counted time.Time
}

// leastShare is part of what the job has set aside for each sink.
const leastShare = 256 << 10

// enter returns a new visit's budget for dictionaries. That cannot be taken back, so it
// falls with the square of their number, which bounds the sum in whatever order they leave.
func (l *linkShares) enter(v *visit) int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.visits == nil {
		l.visits = map[*visit]struct{}{}
	}
	l.visits[v] = struct{}{}
	n := int64(len(l.visits))
	return max(l.memory/7/(n*n), leastShare)
}

func (l *linkShares) leave(v *visit) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.visits, v)
}

// inFlight returns the bytes that one sink may have on their way. A sink that has stalled has none, and takes no share.
func (l *linkShares) inFlight() int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	if time.Since(l.counted) >= reviewEvery {
		l.sending, l.counted = 0, time.Now()
		for v := range l.visits {
			if v.welcomed.Load() && v.sender.Stats().Backlog > 0 {
				l.sending++
			}
		}
	}
	return max(l.memory*3/8/max(l.sending, 1), leastShare)
}
