package join

import (
	"fmt"
	"math"

	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/keys"
)

var bandOptions = []string{"--on", "--time", "--how", "--nulls-equal", "--lateness", "--late-output"}

// Interval joins each left row with the right rows of the same On key, if there
// is one, for which left+lo <= right <= left+hi in Time. Both inputs are
// ordered by Time.
func Interval(left, right array.RecordReader, lo, hi Span, options ...Option) (array.RecordReader, error) {
	c, err := configure("an interval join", options, bandOptions...)
	if err != nil {
		return nil, err
	}
	j, err := newTimeJoin(c, "an interval join", left, right)
	if err != nil {
		return nil, err
	}
	from, err := j.step("--between", lo, -1)
	if err != nil {
		return nil, err
	}
	to, err := j.step("--between", hi, -1)
	if err != nil {
		return nil, err
	}
	least, _ := lo.ratio("")
	if most, _ := hi.ratio(""); least.Cmp(most) > 0 {
		return nil, usage("--between %s,%s is empty: give the lower bound first", lo, hi)
	}
	same := func(time int64) int64 { return time }
	return newBand(j, "--between", stretch{from.AtLeast, to.AtMost}, stretch{same, same}), nil
}

// Window joins the rows of the same On key, if there is one, that fall in the
// same tumbling window of Time. Windows are counted from the epoch, or from
// zero. Both inputs are ordered by Time.
func Window(left, right array.RecordReader, size Span, options ...Option) (array.RecordReader, error) {
	c, err := configure("a window join", options, bandOptions...)
	if err != nil {
		return nil, err
	}
	j, err := newTimeJoin(c, "a window join", left, right)
	if err != nil {
		return nil, err
	}
	step, err := j.step("--window", size, 1)
	if err != nil {
		return nil, err
	}
	window := stretch{step.Window, step.Window}
	return newBand(j, "--window", window, window), nil
}

// A stretch maps a time to the range that a row of that time covers. Neither
// end goes back as time advances.
type stretch struct{ from, to func(time int64) int64 }

// band joins rows whose stretches overlap. Each row probes the other side's
// store, and is stored for as long as rows to come may overlap it, so the sides
// can be read in any interleaving. It prefers the one that gives left order.
type band struct {
	*job
	flag        string
	left, right *bandSide
	matches     []rowAt
}

type bandSide struct {
	*cursor
	stretch
	bandStore
	other *bandSide
	// The time and stretch of the next row if that is known, or else of the last.
	time, nextFrom, nextTo int64
}

func newBand(j *job, flag string, left, right stretch) *reader {
	b := &band{job: j, flag: flag}
	side := func(i int, s stretch) *bandSide {
		return &bandSide{cursor: j.cursors[i], stretch: s, time: math.MinInt64, nextFrom: math.MinInt64, nextTo: math.MinInt64}
	}
	b.left, b.right = side(0, left), side(1, right)
	b.left.other, b.right.other = b.right, b.left
	return j.joined(b.join)
}

func (b *band) join() {
	left, right := b.left, b.right
	defer left.discard()
	defer right.discard()
	for {
		left.look()
		right.look()
		b.expire(left, right.ended)
		b.expire(right, left.ended)
		if b.done(left) && b.done(right) {
			return
		}
		if s := b.choose(); s != nil {
			b.consume(s)
		}
	}
}

// look brings the side's progress up to date, without waiting.
func (s *bandSide) look() {
	if s.has() || s.poll() && s.has() {
		s.advance(s.b.times[s.pos])
	}
}

func (s *bandSide) advance(time int64) {
	if time > s.time {
		s.time, s.nextFrom, s.nextTo = time, s.from(time), s.to(time)
	}
}

// done reports whether no row of this side can come out any more.
func (b *band) done(s *bandSide) bool {
	return s.ended && s.entries.len() == 0 || s.other.ended && s.other.entries.len() == 0 && !b.kind.keeps(s.index)
}

// expire drops the stored rows that nothing to come overlaps, whatever their key.
func (b *band) expire(s *bandSide, all bool) {
	for s.entries.len() > 0 && (all || s.entries.front().to < s.other.nextFrom) {
		if e := s.entries.front(); !e.matched {
			b.unmatched(s, e.rowAt)
		}
		s.pop()
	}
}

func (b *band) unmatched(s *bandSide, at rowAt) {
	if b.kind.keeps(s.index) {
		b.out.alone(s.index, at.b, int(at.row), int(at.row)+1)
	}
}

// choose returns the side to take a row of, or waits for news and returns nil.
func (b *band) choose() *bandSide {
	left, right := b.left, b.right
	if left.has() && right.has() {
		// When right rows pile up for a few left ones, it is cheaper to store those.
		crowded := right.bytes() > max(b.stateLimit()/8, left.bytes()) && left.nextFrom <= right.nextTo
		if right.nextFrom <= left.nextTo && !crowded {
			return right
		}
		return left
	}
	s := left
	if right.has() {
		s = right
	}
	switch other := s.other; {
	case !s.has():
		b.awaitEither()
	case other.ended:
		return s
	case other.idle && s.nextFrom > other.nextTo && !b.kind.keeps(s.index) && other.entries.len() == 0:
		b.sleep(forever) // Going on would give nothing, and only make its rows late.
	case other.idle:
		other.passed(s.b.order, s.pos, false)
		other.advance(s.time)
		b.expire(s, false)
		return s
	case s.nextFrom > other.nextTo || left.bytes()+right.bytes() > b.stateLimit()/2:
		other.wait()
	case !other.waitUnlessStalled():
		return s // It may match rows that are stored already.
	}
	return nil
}

// awaitEither also ends the wait of an ended side's rows for an idle input.
func (b *band) awaitEither() {
	for _, s := range []*bandSide{b.left, b.right} {
		if s.idle && s.other.ended && s.other.entries.len() > 0 && b.kind.keeps(s.other.index) {
			s.passed(&keys.Column{Words: []int64{math.MaxInt64}}, 0, true)
			b.expire(s.other, true)
			return
		}
	}
	b.sleep(forever, b.left.cursor, b.right.cursor)
}

func (b *band) consume(s *bandSide) {
	at, other := s.head(), s.other
	s.pos++
	if at.b.mark {
		return
	}
	if at.b.isDead(int(at.row)) {
		b.unmatched(s, at)
		return
	}
	e := bandEntry{rowAt: at, from: s.nextFrom, to: s.nextTo}
	if at.b.hashes != nil {
		e.hash = at.b.hashes[at.row]
	}
	b.probe(s, &e)
	switch {
	case e.matched && s == b.left && b.kind.filters():
	case !other.ended && e.to >= other.nextFrom:
		if s.push(e); s.excess()+other.excess() > b.stateLimit() {
			b.outOfMemory(fmt.Sprintf("the rows within reach of %s, where %s has %s,", s.feed.describeOrder(at.b, int(at.row)), s.feed.name, s.feed.describeKey(at)),
				"narrow "+b.flag)
		}
	case !e.matched:
		b.unmatched(s, at)
	}
}

// probe gives out the matches of a new row among the other side's stored rows.
func (b *band) probe(s *bandSide, e *bandEntry) {
	matches, store := b.matches[:0], &s.other.bandStore
	for found := store.newest(e); found != nil; found = store.older(found, e) {
		if b.kind.filters() && s == b.left {
			matches = append(matches, found.rowAt)
			break
		}
		if b.kind.filters() && found.matched {
			break // Whatever matched it has matched the older ones.
		}
		found.matched, matches = true, append(matches, found.rowAt)
	}
	e.matched = len(matches) > 0
	for i := len(matches) - 1; i >= 0 && b.kind != Anti; i-- {
		if s == b.left {
			b.out.pair(e.rowAt, matches[i])
		} else {
			b.out.pair(matches[i], e.rowAt)
		}
	}
	clear(matches)
	b.matches = matches
}
