package join

import (
	"fmt"

	"github.com/braid-fabric/braid/internal/arrow/keys"
)

// keyed is a time join of inputs that are ordered by key, and then by time. For each
// left row it moves the right cursor to the first row that is too far on to match,
// and remembers those of the rows before it that a left row may still want.
type keyed struct {
	stateless
	*job
	timeRule
	left, right *cursor

	stored bandStore // Interval and window: the right rows within reach.
	// As-of: the last right row that was passed, and the last of its key that has an earlier time.
	last, earlier heldAt
}

// A heldAt is a row that keeps its batch alive. It may be zero.
type heldAt struct{ rowAt }

func (h *heldAt) set(at rowAt) {
	if at.b != h.b {
		if at.b != nil {
			at.b.retain()
		}
		if h.b != nil {
			h.b.release()
		}
	}
	h.rowAt = at
}

func compareKeys(a, b rowAt) int { return keys.Compare(a.b.key, int(a.row), b.b.key, int(b.row)) }

func (k *keyed) step() need {
	left, right := k.left, k.right
	for taken := k.taken; k.taken == taken; {
		if !left.has() && !left.poll() {
			return await(forever)
		}
		if left.has() && left.b.isDead(left.pos) {
			k.unmatched(left, left.head(), true)
			left.pos++
			continue
		}
		if k.expire(); left.whole() && !k.kind.keeps(1) {
			return need{finished: true}
		}
		if !right.has() && !right.poll() {
			return await(forever)
		}
		switch {
		case right.has() && k.takeRight():
			right.pos++
		case left.has():
			k.match(left.head())
			left.pos++
		default:
			return need{finished: true}
		}
	}
	return need{}
}

// takeRight deals with the next right row, unless it is past the next left row's reach.
func (k *keyed) takeRight() bool {
	at, order := k.right.head(), -1
	if at.b.isDead(int(at.row)) {
		k.unmatched(k.right, at, true)
		return true
	}
	if k.left.has() {
		order = compareKeys(at, k.left.head())
	}
	switch {
	case order > 0:
		return false
	case order < 0:
		k.unmatched(k.right, at, k.left.coversHead())
		return true
	case k.picksOne():
		return k.remember(at)
	}
	e := bandEntry{rowAt: at, from: k.rightStretch.from(at.time()), to: k.rightStretch.to(at.time())}
	if e.from > k.leftStretch.to(k.left.head().time()) {
		return false
	}
	if k.stored.push(e); k.stored.excess() > k.stateLimit() && !k.overBudget {
		f := k.right.feed
		k.outOfMemory(fmt.Sprintf("the rows within reach of %s in %s", f.describeOrder(at.b, int(at.row)), f.name), "narrow "+k.limiting.String())
	}
	return true
}

func (k *keyed) remember(at rowAt) bool {
	if !k.isEarlier(at.time(), k.left.head().time()) {
		return false
	}
	if k.strict && k.last.b != nil && at.time() != k.last.time() {
		k.earlier.set(k.last.rowAt)
	}
	k.last.set(at)
	return true
}

// expire forgets the right rows that the next left row, and so any to come, is past.
func (k *keyed) expire() {
	left := k.left
	if k.last.b != nil && (!left.has() || compareKeys(k.last.rowAt, left.head()) != 0) {
		k.last.set(rowAt{})
		k.earlier.set(rowAt{})
	}
	for entries := &k.stored.entries; entries.len() > 0; k.stored.pop() {
		e := entries.front()
		if left.has() && compareKeys(e.rowAt, left.head()) == 0 && e.to >= k.leftStretch.from(left.head().time()) {
			return
		}
		if !e.matched {
			k.unmatched(k.right, e.rowAt, left.coversHead())
		}
	}
}

// match gives out a left row, for which every right row within reach has been taken.
func (k *keyed) match(at rowAt) {
	right, certain := k.right, k.right.coversHead()
	if k.picksOne() && certain {
		before, after := k.last.rowAt, rowAt{}
		if k.strict && before.b != nil && before.time() == at.time() {
			before = k.earlier.rowAt
		}
		if right.has() && compareKeys(right.head(), at) == 0 {
			after = right.head()
		}
		k.emit(at, k.closer(&k.timeRule, before, after, at.time()))
		return
	}
	entries := k.stored.entries.items()
	switch {
	case len(entries) == 0:
		k.unmatched(k.left, at, certain)
	case k.kind.filters():
		k.emit(at, entries[0].rowAt)
	default:
		for i := range entries {
			entries[i].matched = true
			k.out.pair(at, entries[i].rowAt)
		}
	}
}

// unmatched deals with a row that has found no match, which is certain unless the other input has gaps.
func (k *keyed) unmatched(c *cursor, at rowAt, certain bool) {
	if certain && k.kind.keeps(c.index) {
		k.out.alone(c.index, at.b, int(at.row), int(at.row)+1)
	} else if !certain && (c == k.left || !k.kind.filters()) {
		c.setAside(at.b, int(at.row), int(at.row)+1)
	}
}

func (k *keyed) holds(c *cursor) bool {
	return c == k.right && k.stored.entries.len() > 0 && !k.kind.filters()
}

func (k *keyed) discard() {
	k.stored.discard()
	k.last.set(rowAt{})
	k.earlier.set(rowAt{})
}

func (k *keyed) archive(a *archive) {
	for _, held := range []*heldAt{&k.last, &k.earlier} {
		if at := held.rowAt; a.present(at.b != nil) {
			a.row(k.right.feed, &at)
			held.set(at)
		}
	}
	k.stored.archive(a, k.right.feed, k.rightStretch)
}
