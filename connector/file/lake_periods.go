package file

// A watermark says for certain that a period is over. Without one, only the rows can tell: a period is taken to be over
// when a later row has come and it has then been quiet for a while. That while is short if the rows have kept their order. It
// grows if they have not, so that rows in no order, or a trickle of late ones, do not make a file each. A wrong guess
// loses nothing, since further rows go into a further file.

import (
	"time"

	"github.com/braid-fabric/braid/connector/file/internal/hive"
)

const (
	orderlyQuiet = time.Second
	// The quiet for a period with late rows doubles from the least to the most, and is the least again after calm.
	leastLateQuiet, mostLateQuiet = 2 * time.Second, 10 * time.Minute
	calm                          = time.Hour
)

// A period is the open partitions whose times end together. Those without a time end at hive.Never.
type period struct {
	end        hive.Clock
	partitions int
	// late says that it has had a row after the input's time had passed it.
	late bool
	// first and last are when its rows came.
	first, last time.Time
}

func (p *period) heard(now time.Time) {
	if p.last = now; p.first.IsZero() {
		p.first = now
	}
}

type periods struct {
	open map[hive.Clock]*period
	// mark is the last watermark, and reached the latest time of any watermark or row.
	mark, reached hive.Clock
	lateQuiet     time.Duration
	// lastLate is when a period with late rows was last finished.
	lastLate time.Time
}

func newPeriods() periods {
	return periods{open: map[hive.Clock]*period{}, mark: hive.Dawn, reached: hive.Dawn, lateQuiet: leastLateQuiet}
}

func (s *periods) join(end hive.Clock) *period {
	if s.open[end] == nil {
		s.open[end] = &period{end: end}
	}
	s.open[end].partitions++
	return s.open[end]
}

func (s *periods) leave(p *period) {
	if p.partitions--; p.partitions == 0 {
		delete(s.open, p.end)
	}
}

// count notes the time of a row.
func (s *periods) count(p *period, at hive.Clock) {
	if p.end <= s.reached {
		p.late = true
	} else if at != hive.Never {
		s.reached = max(s.reached, at)
	}
}

// pass returns the periods that a watermark is the first to pass.
func (s *periods) pass(mark hive.Clock) map[*period]bool {
	if mark <= s.mark {
		return nil
	}
	passed := map[*period]bool{}
	for end, p := range s.open {
		if s.mark < end && end <= mark {
			passed[p] = true
		}
	}
	s.mark, s.reached = mark, max(s.reached, mark)
	return passed
}

// quiet returns the periods that seem to be over, and tells wake when others would.
func (s *periods) quiet(now time.Time, wake func(time.Time)) map[*period]bool {
	if now.Sub(s.lastLate) > calm {
		s.lateQuiet = leastLateQuiet
	}
	over, anyLate := map[*period]bool{}, false
	for end, p := range s.open {
		wait := orderlyQuiet
		if p.late {
			wait = min(max(s.lateQuiet, p.last.Sub(p.first)/2), mostLateQuiet)
		}
		if due := p.last.Add(wait); end <= s.reached && due.After(now) {
			wake(due)
		} else if end <= s.reached {
			over[p], anyLate = true, anyLate || p.late
		}
	}
	if anyLate {
		s.lateQuiet, s.lastLate = min(2*s.lateQuiet, mostLateQuiet), now
	}
	return over
}
