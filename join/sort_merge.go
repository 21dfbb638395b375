package join

import (
	"cmp"
	"context"
	"slices"
	"sort"

	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// A rank orders rows of equal keys. It is the number of the run or the file that they come from.
type rank = int32

// follower is the rank of a row whose key has no say. It stays right behind the row before it.
const follower rank = -1

// A series is batches whose rows, apart from the followers, are ordered by key and then by rank.
type series interface {
	// read returns a batch, or nil at the end. The ranks are nil if each row has that of the lane.
	read(ctx context.Context) (*batch, []rank, error)
	close()
}

// A lane is a place in a series. Unless its batch is used up, that place is not a follower's.
type lane struct {
	series
	rank  rank
	b     *batch
	ranks []rank
	pos   int
	end   int // Of the rows that the present sweep takes.
}

// A sortPlace is a place in the order of a merge.
type sortPlace struct {
	key  *keys.Column
	row  int
	rank rank
}

func (p sortPlace) compare(other sortPlace) int {
	return cmp.Or(keys.Compare(p.key, p.row, other.key, other.row), cmp.Compare(p.rank, other.rank))
}

func (l *lane) rankOf(row int) rank {
	if l.ranks == nil {
		return l.rank
	}
	return l.ranks[row]
}

func (l *lane) place(row int) sortPlace { return sortPlace{l.b.order, row, l.rankOf(row)} }

// skipFollowers returns the first row from row on that is not a follower.
func (l *lane) skipFollowers(row int) int {
	for row < len(l.ranks) && l.ranks[row] == follower {
		row++
	}
	return row
}

// leader returns the last row up to row that is not a follower.
func (l *lane) leader(row int) int {
	for l.rankOf(row) == follower {
		row--
	}
	return row
}

// reach sets end to the first row after a bound, which is not after the row horizon.
func (l *lane) reach(bound sortPlace, horizon int) {
	if l.end = l.pos; l.place(l.pos).compare(bound) <= 0 {
		l.end += sort.Search(horizon+1-l.pos, func(i int) bool { return l.place(l.leader(l.pos+i)).compare(bound) > 0 })
		l.end = l.skipFollowers(l.end)
	}
}

func (l *lane) discard() {
	if l.close(); l.b != nil {
		l.b.release()
		l.b = nil
	}
}

// A laneMerge merges series in sweeps. A sweep takes from every lane the rows up
// to a bound that none of them has passed, and sorts those in the cache.
type laneMerge struct {
	feed   *feed
	lanes  []*lane // By rank.
	sorter keySorter
	taking []*lane // Those that have rows in the present sweep.

	out    picks
	ranked bool // Whether the ranks of its rows are wanted.
	ranks  []rank
	spent  int64 // The size of the batches that only out keeps alive.
}

func (m *laneMerge) add(l *lane) {
	at, _ := slices.BinarySearchFunc(m.lanes, l.rank, func(other *lane, r rank) int { return cmp.Compare(other.rank, r) })
	m.lanes = slices.Insert(m.lanes, at, l)
}

// remove gives up some lanes. The rows so far may still keep their batches alive.
func (m *laneMerge) remove(chosen func(*lane) bool) {
	for _, l := range m.lanes {
		if chosen(l) && l.b != nil {
			m.spent += l.b.size
		}
	}
	m.lanes = slices.DeleteFunc(m.lanes, chosen)
}

// full reports whether the rows so far should be taken. Those of one large batch go alone, as a slice of it.
func (m *laneMerge) full() bool {
	j := m.feed.job
	return len(m.out.refs) >= int(min(j.budget/512, maxOutputRows)) || m.spent >= j.batchLimit() ||
		len(m.out.sources) == 1 && m.spent >= min(m.feed.blockSize()/2, 64<<10)
}

// take hands over the rows so far. The ranks are valid until the next advance.
func (m *laneMerge) take() (picks, []rank) {
	picked, ranks := m.out, m.ranks
	m.out, m.ranks, m.spent = picks{refs: make([]take.Ref, 0, len(picked.refs))}, ranks[:0], 0
	return picked, ranks
}

// advance merges until out is full, or until it has given all rows before limit, which it
// reports. A nil limit is after every row, and one without a key is before all that have a place.
func (m *laneMerge) advance(ctx context.Context, limit *sortPlace) (reached bool, err error) {
	for len(m.out.refs) == 0 || !m.full() {
		if err := context.Cause(ctx); err != nil {
			return false, err
		}
		switch at := slices.IndexFunc(m.lanes, func(l *lane) bool { return l.b == nil }); {
		case at >= 0:
			if err := m.refill(ctx, at); err != nil {
				return false, err
			}
		case len(m.lanes) == 0, limit != nil && limit.key.Len() == 0, m.sweep(limit):
			return true, nil
		}
	}
	return false, nil
}

// refill reads a lane's next batch. The last row that was given is that lane's, so its followers come next.
func (m *laneMerge) refill(ctx context.Context, at int) (err error) {
	l := m.lanes[at]
	if l.b, l.ranks, err = l.read(ctx); err != nil {
		return err
	}
	if l.b == nil {
		l.close()
		m.lanes = slices.Delete(m.lanes, at, at+1)
		return nil
	}
	l.pos, l.end = 0, l.skipFollowers(0)
	m.give(l, l.pos, l.end)
	m.moveOn(l)
	return nil
}

func (m *laneMerge) moveOn(l *lane) {
	if l.pos = l.end; l.pos == l.b.rows {
		m.spent += l.b.size
		l.b.release()
		l.b = nil
	}
}

func (m *laneMerge) give(l *lane, from, to int) {
	m.out.addRun(l.b, from, to-from)
	for row := from; m.ranked && row < to; row++ {
		m.ranks = append(m.ranks, l.rankOf(row))
	}
}

// sweep gives some rows, and reports whether those were the last before limit.
func (m *laneMerge) sweep(limit *sortPlace) (reached bool) {
	rows := max(sweepRows/len(m.lanes), leastReach)
	horizon := func(l *lane) int { return l.leader(min(l.pos+rows, l.b.rows) - 1) }
	bound := m.lanes[0].place(horizon(m.lanes[0]))
	for _, l := range m.lanes[1:] {
		if p := l.place(horizon(l)); p.compare(bound) < 0 {
			bound = p
		}
	}
	if reached = limit != nil && limit.compare(bound) < 0; reached {
		bound = *limit
	}
	m.taking = m.taking[:0]
	for _, l := range m.lanes {
		if l.reach(bound, horizon(l)); l.end > l.pos {
			m.taking = append(m.taking, l)
		}
	}
	if len(m.taking) == 1 {
		m.give(m.taking[0], m.taking[0].pos, m.taking[0].end)
	} else if len(m.taking) > 1 {
		m.interleave()
	}
	for _, l := range m.taking {
		m.moveOn(l)
	}
	return reached
}

// interleave gives the rows that a sweep takes from several lanes.
func (m *laneMerge) interleave() {
	s, mixed := &m.sorter, false
	defer s.reset()
	for _, l := range m.taking {
		s.keys, mixed = append(s.keys, l.b.order), mixed || l.ranks != nil
		s.add(l.pos, l.end)
		m.out.source(l.b)
	}
	if mixed {
		rankOf := func(ref take.Ref) rank { return m.taking[ref.Source].rankOf(int(ref.Row)) }
		s.entries = slices.DeleteFunc(s.entries, func(e sortEntry) bool { return rankOf(e.Ref) == follower })
		s.sortBy(func(ref take.Ref) uint64 { return uint64(rankOf(ref)) })
	}
	if s.sort(); mixed || m.ranked {
		for _, e := range s.entries {
			l := m.taking[e.Source]
			m.give(l, int(e.Row), l.skipFollowers(int(e.Row)+1))
		}
		return
	}
	refs := m.out.grow(len(s.entries))
	for i, e := range s.entries {
		refs[i] = take.Ref{Source: m.taking[e.Source].b.slot, Row: e.Row}
	}
}

// mergeToRun takes lanes over, and writes the rest of their rows as one run.
func (f *runFile) mergeToRun(ctx context.Context, lanes []*lane, ranked bool) (*sortedRun, error) {
	m := &f.merge
	m.lanes, m.ranked = lanes, ranked
	defer m.discard()
	run, err := f.begin()
	if err != nil {
		return nil, err
	}
	for ended := false; !ended && err == nil; {
		if ended, err = m.advance(ctx, nil); err == nil && len(m.out.refs) > 0 {
			picked, ranks := m.take()
			err = run.write(ctx, picked, ranks)
		}
	}
	if run.seal(); err != nil {
		run.close()
		return nil, err
	}
	return run, nil
}

func (m *laneMerge) discard() {
	for _, l := range m.lanes {
		l.discard()
	}
	releaseAll(m.out.sources)
	m.lanes, m.taking, m.out, m.spent = nil, nil, picks{}, 0
}
