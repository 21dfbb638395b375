package join

import (
	"fmt"
	"math"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/keys"
)

// Interval joins each left row with the right rows of the same On key, if there
// is one, for which left+lo <= right <= left+hi in Time. Both inputs are
// ordered by Time.
func Interval(left, right array.RecordReader, lo, hi Span, options ...Option) (array.RecordReader, error) {
	c, err := configure("an interval join", options, timeJoinOptions...)
	if err != nil {
		return nil, err
	}
	j, err := newTimeJoin(c, left, right)
	if err != nil {
		return nil, err
	}
	from, err := j.step(betweenSetting, lo, -1)
	if err != nil {
		return nil, err
	}
	to, err := j.step(betweenSetting, hi, -1)
	if err != nil {
		return nil, err
	}
	least, _ := lo.ratio("")
	if most, _ := hi.ratio(""); least.Cmp(most) > 0 {
		return nil, usage("`between %s,%s` is empty: give the lower bound first", lo, hi)
	}
	j.spans = []string{lo.exact(), hi.exact()}
	same := func(time int64) int64 { return time }
	return j.timeJoined(timeRule{leftStretch: stretch{from.AtLeast, to.AtMost}, rightStretch: stretch{same, same}, limiting: betweenSetting}), nil
}

// Window joins the rows of the same On key, if there is one, that fall in the
// same tumbling window of Time. Windows are counted from the epoch, or from
// zero, unless WindowZone is given. Both inputs are ordered by Time.
func Window(left, right array.RecordReader, size Span, options ...Option) (array.RecordReader, error) {
	c, err := configure("a window join", options, append(timeJoinOptions, windowZoneSetting)...)
	if err != nil {
		return nil, err
	}
	j, err := newTimeJoin(c, left, right)
	if err != nil {
		return nil, err
	}
	step, err := j.step(windowSetting, size, 1)
	if err != nil {
		return nil, err
	}
	j.spans = []string{size.exact()}
	rule := timeRule{limiting: windowSetting}
	for _, side := range []*stretch{&rule.leftStretch, &rule.rightStretch} {
		window, err := j.windowsOf(step)
		if err != nil {
			return nil, err
		}
		*side = stretch{window, window}
	}
	return j.timeJoined(rule), nil
}

// windowsOf returns a function that gives the window of a time, for one goroutine.
func (j *job) windowsOf(size keys.Step) (func(time int64) int64, error) {
	if j.zone == nil {
		return size.Window, nil
	}
	window, err := j.clock.Calendar(size, j.zone)
	if err != nil {
		return nil, usage("`window-zone` does not suit column %s: %w", j.feeds[0].columnNames([]int{j.feeds[0].timeColumn}), err)
	}
	return window, nil
}

// band joins rows whose stretches overlap. Each row probes the other side's
// store, and is stored for as long as rows to come may overlap it, so the sides
// can be read in any interleaving. It prefers the one that gives left order.
type band struct {
	*job
	reach       setting // What sets the stretches.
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

func newBand(j *job, rule timeRule) *band {
	b := &band{job: j, reach: rule.limiting}
	side := func(i int, s stretch) *bandSide {
		return &bandSide{cursor: j.cursors[i], stretch: s, time: math.MinInt64, nextFrom: math.MinInt64, nextTo: math.MinInt64}
	}
	b.left, b.right = side(0, rule.leftStretch), side(1, rule.rightStretch)
	b.left.other, b.right.other = b.right, b.left
	b.right.usesPassed = !j.kind.keeps(1)
	return b
}

func (b *band) step() need {
	left, right := b.left, b.right
	for taken := b.taken; b.taken == taken; {
		left.look()
		right.look()
		b.expire(left, right.ended)
		b.expire(right, left.ended)
		if left.has() && right.has() {
			b.sweep()
		} else if b.done(left) && b.done(right) {
			return need{finished: true}
		} else if next := b.stepWithoutBoth(); next.limit > 0 {
			return next
		}
	}
	return need{}
}

func (b *band) holds(c *cursor) bool {
	if c == b.left.cursor {
		return b.left.entries.len() > 0
	}
	return b.right.entries.len() > 0 && !b.kind.filters()
}

// watermark bounds the left time, if every row of the result has a left row.
func (b *band) watermark() arrow.Record {
	if b.kind.keeps(1) {
		return nil
	}
	if b.left.entries.len() == 0 {
		return b.out.leftBound(b.left.time)
	}
	oldest := b.left.entries.front()
	return b.out.leftBound(oldest.b.times[oldest.row])
}

func (b *band) discard() {
	b.left.discard()
	b.right.discard()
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
	return s.ended && s.entries.len() == 0 || s.other.whole() && s.other.entries.len() == 0 && !b.kind.keeps(s.index)
}

// expire drops the stored rows that nothing to come overlaps, whatever their key.
func (b *band) expire(s *bandSide, all bool) {
	for s.entries.len() > 0 && (all || s.entries.front().to < s.other.nextFrom) {
		if e := s.entries.front(); !e.matched {
			b.unmatched(s, e)
		}
		s.pop()
	}
}

// unmatched deals with a row that no row of the other cursor matches.
func (b *band) unmatched(s *bandSide, e *bandEntry) {
	if other := s.other; !other.cut || other.frontier.Len() > 0 && e.to < other.from(other.frontier.Words[0]) {
		b.alone(s, e.rowAt)
	} else if s == b.left || !b.kind.filters() {
		s.setAside(e.b, int(e.row), int(e.row)+1)
	}
}

func (b *band) alone(s *bandSide, at rowAt) {
	if b.kind.keeps(s.index) {
		b.out.alone(s.index, at.b, int(at.row), int(at.row)+1)
	}
}

// sweep is the usual case of step. It goes on until one of the current batches is used up.
func (b *band) sweep() {
	for {
		s := b.choose()
		if b.consume(s); !s.has() {
			return
		}
		s.advance(s.b.times[s.pos])
		if other := s.other; other.entries.len() > 0 && other.entries.front().to < s.nextFrom {
			b.expire(other, false)
		}
	}
}

// choose returns the side to take a row of, when both have one.
func (b *band) choose() *bandSide {
	left, right := b.left, b.right
	// When right rows pile up for a few left ones, it is cheaper to store those.
	crowded := right.bytes() > max(b.stateLimit()/8, left.bytes()) && left.nextFrom <= right.nextTo
	if right.nextFrom <= left.nextTo && !crowded {
		return right
	}
	return left
}

// stepWithoutBoth takes a row of the side that has one, if that is of any use.
func (b *band) stepWithoutBoth() need {
	s := b.left
	if b.right.has() {
		s = b.right
	}
	switch other := s.other; {
	case !s.has():
		return b.awaitEither()
	case other.ended:
	case other.idle && s.nextFrom > other.nextTo && !b.kind.keeps(s.index) && other.entries.len() == 0:
		return await(forever) // Going on would give nothing, and only make its rows late.
	case other.idle:
		other.passed(s.b.order, s.pos, false)
		other.advance(s.time)
		b.expire(s, false)
	case s.nextFrom > other.nextTo || s.bytes()+other.bytes() > b.stateLimit()/2:
		return await(forever, other.cursor)
	default: // The row may match some that are stored already.
		if limit := other.patience(forever); limit > 0 {
			return await(limit, other.cursor)
		}
	}
	b.consume(s)
	return need{}
}

// awaitEither also ends the wait of an ended side's rows for an idle input.
func (b *band) awaitEither() need {
	for _, s := range []*bandSide{b.left, b.right} {
		if s.idle && s.other.ended && s.other.entries.len() > 0 && b.kind.keeps(s.other.index) {
			s.passed(&keys.Column{Words: []int64{math.MaxInt64}}, 0, true)
			b.expire(s.other, true)
			return need{}
		}
	}
	return await(forever, b.left.cursor, b.right.cursor)
}

func (b *band) consume(s *bandSide) {
	at, other := s.head(), s.other
	s.pos++
	if at.b.mark {
		return
	}
	if at.b.isDead(int(at.row)) {
		b.alone(s, at)
		return
	}
	e := bandEntry{rowAt: at, from: s.nextFrom, to: s.nextTo, hash: at.b.hashOf(at.row)}
	if time := at.time(); time < s.time { // It is late, and was passed while its input was idle.
		e.from, e.to = s.from(time), s.to(time)
	}
	b.probe(s, &e)
	switch {
	case e.matched && s == b.left && b.kind.filters():
	case !other.ended && e.to >= other.nextFrom:
		if s.push(e); s.excess()+other.excess() > b.stateLimit() && !b.overBudget {
			b.outOfMemory(fmt.Sprintf("the rows within reach of %s, where %s has %s,", s.feed.describeOrder(at.b, int(at.row)), s.feed.name, s.feed.describeKey(at)),
				"narrow "+b.reach.String())
		}
	case !e.matched:
		b.unmatched(s, &e)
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
