package join

import (
	"math"

	"github.com/apache/arrow/go/v15/arrow/array"
)

// A stretch maps a time to the range that a row of that time covers. Neither
// end goes back as time advances.
type stretch struct{ from, to func(time int64) int64 }

// A timeRule says which right rows of its key a left row matches, whatever order they come in.
type timeRule struct {
	// Under an interval or a window, rows match if their stretches overlap. They are zero for as-of.
	leftStretch, rightStretch stretch
	limiting                  setting // What bounds the rows that must be remembered.
	reach                     uint64  // The tolerance of an as-of join, as a distance.
}

func (r *timeRule) picksOne() bool { return r.leftStretch.from == nil }

// timeJoined returns the result of a time join, from the machine that suits the order of its inputs.
func (j *job) timeJoined(rule timeRule) array.RecordReader {
	switch {
	case j.lookup:
		return j.joined(newLookup(j, rule))
	case j.byKey:
		return j.joined(&keyed{job: j, timeRule: rule, left: j.cursors[0], right: j.cursors[1]})
	case rule.picksOne():
		return j.joined(newAsOf(j, rule))
	}
	return j.joined(newBand(j, rule))
}

var timeJoinOptions = []setting{
	onSetting, timeSetting, howSetting, nullsEqualSetting, latenessSetting, maxAheadSetting, lateOutputSetting, sortedSetting, lookupSetting,
}

func newTimeJoin(c config, left, right array.RecordReader) (*job, error) {
	switch {
	case c.time == "":
		return nil, usage("%s needs `time`", c.operator)
	case c.byKey && c.lookup:
		return nil, usage("`sorted` has no meaning with `lookup`, whose inputs need no order")
	case c.byKey && len(c.on) == 0:
		return nil, usage("`sorted` says that the inputs are ordered by `on` and then by `time`, so it needs `on`")
	case c.byKey && (c.given[latenessSetting] || c.given[maxAheadSetting]):
		return nil, usage("`lateness` and `max-ahead` have no meaning with `sorted`, since time starts again with each key")
	}
	j, err := newJoin(c, []array.RecordReader{left, right})
	if err != nil {
		return nil, err
	}
	j.hashed.Store(!c.byKey)
	if c.lookup {
		return j, j.orderLookup()
	}
	return j, j.requireOrder()
}

// isEarlier reports whether a right time is on the near side of a left one, for an as-of join.
// The last such row of a key is the candidate looking back, unless it is as late and the join is strict.
func (c *config) isEarlier(right, left int64) bool {
	return right < left || right == left && (c.strict || c.search != Forward)
}

// closer chooses between the candidates of an as-of join, either of which may be zero.
func (j *job) closer(rule *timeRule, before, after rowAt, now int64) rowAt {
	best, distance := rowAt{}, uint64(math.MaxUint64)
	if after.b != nil && j.search != Backward {
		best, distance = after, j.clock.Distance(now, after.time())
	}
	if before.b != nil && j.search != Forward {
		if back := j.clock.Distance(before.time(), now); back <= distance {
			best, distance = before, back
		}
	}
	if distance > rule.reach {
		return rowAt{}
	}
	return best
}

// emit gives out a left row with its only match, which is zero if it has none.
func (j *job) emit(left, right rowAt) {
	if matched := right.b != nil; j.kind == Left || matched != (j.kind == Anti) {
		j.out.pair(left, right)
	}
}
