package join

import (
	"fmt"
	"math"
	"sort"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/flow"
)

const (
	// tablePatience is how long a lookup waits for a table that may never say that it is idle.
	tablePatience = time.Second
	// maxTableBatches is how many batches of the table are taken for one of the left input.
	maxTableBatches = 64
)

// lookupByKey is Hash with Lookup.
func lookupByKey(c config, left, right array.RecordReader) (array.RecordReader, error) {
	j, err := newJoin(c, []array.RecordReader{left, right})
	if err != nil {
		return nil, err
	}
	j.hashed.Store(true)
	return j.joined(newLookup(j, timeRule{})), nil
}

// orderLookup puts the left rows in order only if that is asked for. No match depends on it.
func (j *job) orderLookup() error {
	left, right := j.cursors[0], j.cursors[1]
	right.timing, right.unordered = timing{idleTimeout: right.idleTimeout}, true
	if left.lateness == (Span{}) && left.maxAhead == nil {
		return nil
	}
	return j.requireOrder()
}

// lookup keeps the right rows in a table, and joins each left row with what is there when it comes.
type lookup struct {
	*job
	timeRule
	left, right *cursor
	loaded      bool  // What the right input held at the start is in the table.
	resumed     bool  // It was, before the operator was restored.
	now         int64 // The time of the last left row, if those are in order.
	lookupTable
}

func newLookup(j *job, rule timeRule) *lookup {
	l := &lookup{job: j, timeRule: rule, left: j.cursors[0], right: j.cursors[1], now: math.MinInt64}
	l.horizon, l.recent = math.MinInt64, math.MinInt64
	return l
}

func (l *lookup) step() need {
	left, right := l.left, l.right
	caughtUp := right.feed.caughtUp.Load() // Read first, so that the rows before that Idle are there to poll.
	for range maxTableBatches {
		if right.poll(); !right.has() {
			break
		}
		l.insert(right.b)
		right.pos = right.end
		if l.tidyIfDue(); !l.loaded {
			return need{}
		}
	}
	if !l.loaded && !right.ended {
		if limit := l.patience(caughtUp); limit > 0 {
			return await(limit)
		}
	}
	l.loaded = l.loaded || l.resumed || !right.cut
	if left.poll(); left.ended {
		return need{finished: true}
	} else if !left.has() {
		return await(forever, left)
	}
	switch b := left.b; {
	case b.mark:
		l.out.watermark(b.record)
	case !l.loaded || l.overBudget:
		left.setAside(b, left.pos, left.end)
	default:
		l.probe(b)
	}
	left.pos = left.end
	return need{}
}

// patience returns how much longer to wait for the rows that the right input holds at the start.
func (l *lookup) patience(caughtUp bool) time.Duration {
	f := l.right.feed
	switch {
	case f.finite():
		return forever
	case caughtUp:
		return 0
	case l.resumed: // Rows may have come while the job was down.
		return tablePatience - time.Since(l.started)
	case flow.Origin(f.input) == nil: // A RecordReader has no way to say Idle.
		return tablePatience - f.quiet()
	case l.right.idleTimeout > 0:
		return l.right.idleTimeout - f.quiet()
	}
	return forever
}

func (l *lookup) probe(b *batch) {
	var late picks
	least := int64(math.MaxInt64)
	for row := l.left.pos; row < b.rows; row++ {
		at, id := rowAt{b, int32(row)}, l.numberOf(b, row)
		switch {
		case id >= 0 && b.times == nil:
			l.emit(at, l.latest[id])
		case b.times == nil || b.isDead(row):
			l.emit(at, rowAt{})
		case at.time() < l.horizon:
			l.left.refuse(&late, at, func() string {
				return fmt.Sprintf("for which the rows of %s were dropped to stay within `memory`: raise that, or %s", l.right.feed.name, divert)
			})
		default:
			least = min(least, at.time())
			l.matchByTime(at, l.history(id))
		}
	}
	if l.left.report(late); least < math.MaxInt64 {
		l.recent = least
	}
	if l.ordered {
		l.now = b.times[b.rows-1]
	}
}

// matchByTime gives out a left row, whose key has some rows in time order.
func (l *lookup) matchByTime(at rowAt, rows []rowAt) {
	now := at.time()
	row := func(i int) rowAt {
		if i < 0 || i == len(rows) {
			return rowAt{}
		}
		return rows[i]
	}
	if l.picksOne() {
		after := sort.Search(len(rows), func(i int) bool { return !l.isEarlier(rows[i].time(), now) })
		before := after
		if l.strict {
			before = sort.Search(after, func(i int) bool { return rows[i].time() == now })
		}
		l.emit(at, l.closer(&l.timeRule, row(before-1), row(after), now))
		return
	}
	rows, to := l.inReach(rows, now), l.leftStretch.to(now)
	rows = rows[:sort.Search(len(rows), func(i int) bool { return l.rightStretch.from(rows[i].time()) > to })]
	if len(rows) == 0 || l.kind.filters() {
		l.emit(at, row(0))
		return
	}
	for _, match := range rows {
		l.out.pair(at, match)
	}
}

// inReach leaves out the first of a key's rows, which no left row from a time on can match.
func (l *lookup) inReach(rows []rowAt, now int64) []rowAt {
	if !l.picksOne() {
		from := l.leftStretch.from(now)
		return rows[sort.Search(len(rows), func(i int) bool { return l.rightStretch.to(rows[i].time()) >= from }):]
	}
	first := sort.Search(len(rows), func(i int) bool { return rows[i].time() >= now })
	if first > 0 && l.search != Forward && l.clock.Distance(rows[first-1].time(), now) <= l.reach {
		first--
	}
	return rows[first:]
}

func (l *lookup) holds(*cursor) bool { return false }
func (l *lookup) discard()           { releaseAll(l.held) }

// watermark has none of its own to give if the left rows come in any order.
func (l *lookup) watermark() arrow.Record { return l.out.leftBound(l.now) }

func (l *lookup) archive(a *archive) {
	loaded := l.loaded || l.resumed
	a.flag(&loaded)
	number(a, &l.horizon, &l.recent)
	held := a.batches(l.right.feed, l.held)
	if a.loading() {
		l.resumed = loaded
		l.insertAll(held)
	}
}
