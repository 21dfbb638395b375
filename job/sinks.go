package job

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/internal/net/session"
	"github.com/braid-fabric/braid/job/internal/state"
)

// A quota says which sinks a stream is for: those of so many copies of it or, if that is 0,
// one at each address that is dialled, and at least one copy. The partitions of one job are one copy together.
type quota struct{ copies, dialled int }

// A sinkList is the jobs that take a stream.
type sinkList []state.Sink

func (l sinkList) find(job string) *state.Sink {
	if at := slices.IndexFunc(l, func(s state.Sink) bool { return s.Job == job }); at >= 0 {
		return &l[at]
	}
	return nil
}

// copies counts those of which every partition has a sink, and those of which any has.
func (l sinkList) copies() (whole, begun int) {
	takers := map[int][]int{}
	for _, s := range l {
		count := max(s.Partitions, 1)
		if takers[count] == nil {
			takers[count] = make([]int, count)
		}
		takers[count][s.Partition]++
	}
	for _, each := range takers {
		whole, begun = whole+slices.Min(each), begun+slices.Max(each)
	}
	return whole, begun
}

// wanted returns how many copies the quota allows the list.
func (l sinkList) wanted(q quota) int {
	if q.copies > 0 {
		return q.copies
	}
	_, begun := l[:min(len(l), q.dialled)].copies()
	return max(begun, 1)
}

func (l sinkList) whole(q quota) bool {
	whole, _ := l.copies()
	return whole >= l.wanted(q) && (q.copies > 0 || len(l) >= q.dialled)
}

// released returns how many rows no sink needs any more. One that has yet to come needs them all.
func (l sinkList) released(q quota) int64 {
	if !l.whole(q) {
		return 0
	}
	released := int64(math.MaxInt64)
	for _, s := range l {
		if !s.Early {
			released = min(released, s.Confirmed)
		}
	}
	return released
}

// place adds a sink that the list does not know. Of a live stream, one that takes
// the place of another gets the rows that that has not confirmed.
func (l *sinkList) place(wish session.Wish, q quota, live bool) (*state.Sink, error) {
	added := state.Sink{Job: wish.Job, Partition: wish.Partition, Partitions: wish.Partitions, Keys: strings.ToLower(strings.Join(wish.Keys, ","))}
	grown := append(slices.Clone(*l), added)
	wanted := grown.wanted(q)
	for _, s := range *l {
		if wanted <= 1 && s.Partitions == added.Partitions && s.Keys != added.Keys {
			return nil, fmt.Errorf("sink %s divides the rows by %q, and sink %s by %q; all partitions need the same `on`", wish.Name, added.Keys, s.Name, s.Keys)
		}
	}
	if _, begun := grown.copies(); begun <= wanted {
		*l = append(*l, added)
		return &(*l)[len(*l)-1], nil
	}
	var names []string
	for i, s := range *l {
		free := s.Forgotten || (live && s.Committed)
		if !free || s.Partition != added.Partition || s.Partitions != added.Partitions {
			names = append(names, s.Name)
			continue
		}
		if live {
			added.Base, added.Confirmed, added.Committed = s.Confirmed, s.Confirmed, s.Committed
		}
		(*l)[i] = added
		return &(*l)[i], nil
	}
	return nil, fmt.Errorf("%w: sink %s has another state folder than the sinks that this source feeds (%s). "+
		"Start it with its own `state`; or, if that is lost for good, stop the source and make its state `forget` the old sink",
		fabric.ErrSurplus, wish.Name, strings.Join(names, ", "))
}
