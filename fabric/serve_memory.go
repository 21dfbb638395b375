package fabric

import (
	"sync"
	"time"

	"github.com/braid-fabric/braid/internal/net/session"
)

// linkShares divide a server's memory for the network among its sinks: a quarter for the codec's
// dictionaries, and the rest for frames on their way, which the transport holds a second time.
type linkShares struct {
	session.Limits

	mu     sync.Mutex
	visits map[*visit]struct{}
	// ordinary is how many of them are not frugal.
	ordinary int
	// sending is how many of them had frames on their way when they were counted.
	sending int64
	counted time.Time
}

// These are part of what the job has set aside for each sink.
const leastBudget, leastInFlight = 256 << 10, 64 << 10

// enter gives a visit its share, and reports false if there is no room. A budget for dictionaries cannot be
// taken back, so it falls with the square of the number of visits, which bounds the sum in whatever order they leave.
func (l *linkShares) enter(v *visit) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.visits) >= l.Ordinary+l.Frugal {
		return false
	}
	l.visits[v] = struct{}{}
	if v.frugal = l.ordinary == l.Ordinary; !v.frugal {
		l.ordinary++
		v.budget = max(l.Memory/7/int64(l.ordinary*l.ordinary), leastBudget)
	}
	return true
}

func (l *linkShares) leave(v *visit) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if delete(l.visits, v); !v.frugal {
		l.ordinary--
	}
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
	return max(l.Memory*3/8/max(l.sending, 1), leastInFlight)
}
