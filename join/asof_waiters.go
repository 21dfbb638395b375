package join

import (
	"math"
	"slices"
)

// waiters queues the left rows of a forward or nearest join, in left order,
// from the first that still waits for its right row.
type waiters struct {
	queue   fifo[waiter]
	newest  []int64 // By key number: the last of its chain of waiting rows, or 0.
	tied    []int64 // Under Strict, by key number: the first in that chain that has the time of the last.
	waiting int
}

type waiter struct {
	left    timedRow
	match   timedRow // The best so far.
	older   int64    // The previous waiter of the same key.
	waiting bool
}

const waiterSize = 64

// enqueue adds the next left row.
func (a *asOf) enqueue(match timedRow, waiting bool) {
	a.link(waiter{left: timedRow{a.left.head(), a.now}, match: match, waiting: waiting})
}

func (a *asOf) link(w waiter) {
	if w.waiting {
		id := w.left.b.ids[w.left.row]
		newest := &a.newest[id]
		if a.strict && (!a.queue.holds(*newest) || a.queue.at(*newest).left.time != w.left.time) {
			a.tied[id] = a.queue.next()
		}
		w.older, *newest = *newest, a.queue.next()
		a.waiting++
	}
	a.queue.push(w)
}

// improves reports whether a right row at a time would be the match of w.
func (a *asOf) improves(w *waiter, time int64) bool {
	if time < w.left.time {
		return true // Only progress can be earlier, and it settles nothing then.
	}
	distance := a.clock.Distance(w.left.time, time)
	return distance <= a.reach && (w.match.b == nil || distance < a.clock.Distance(w.match.time, w.left.time))
}

// offer settles all that wait for the next right row of a key.
func (a *asOf) offer(id int32, right timedRow) {
	chain := &a.newest[id]
	if !a.queue.holds(*chain) {
		return
	}
	switch newest := a.queue.at(*chain).left.time; {
	case right.time < newest: // The input was idle, and its row is late for those that wait.
		return
	case right.time == newest && a.strict:
		if !a.queue.holds(a.tied[id]) {
			return
		}
		chain = &a.queue.at(a.tied[id]).older
	}
	for at := *chain; a.queue.holds(at); {
		w := a.queue.at(at)
		if w.waiting {
			if a.improves(w, right.time) {
				w.match = right
			}
			w.waiting = false
			a.waiting--
		}
		at = w.older
	}
	*chain = 0
}

// certain reports whether w has its match, given that no right row is to come before progress.
func (a *asOf) certain(w *waiter, progress int64) bool {
	if w.waiting && !a.improves(w, progress) {
		w.waiting = false
		a.waiting--
	}
	return !w.waiting
}

// settle gives out the rows at the front of the queue that are certain.
func (a *asOf) settle(progress int64) {
	for a.queue.len() > 0 && a.certain(a.queue.front(), progress) {
		w := a.queue.front()
		a.emit(w.left.rowAt, w.match.rowAt)
		a.queue.pop()
	}
}

// overtake gives out every row that is certain, wherever it stands.
func (a *asOf) overtake(progress int64) {
	a.settle(progress)
	all := a.queue.items()
	for i := range all {
		a.certain(&all[i], progress)
	}
	if a.waiting == len(all) {
		return
	}
	for _, w := range a.restart() {
		if w.waiting {
			a.link(w)
		} else {
			a.emit(w.left.rowAt, w.match.rowAt)
		}
	}
}

// restart empties the queue and returns what was in it. The two share memory,
// so rows may be put back only as they are read.
func (a *asOf) restart() []waiter {
	all := a.queue.items()
	a.queue, a.waiting = fifo[waiter]{slots: a.queue.slots[:0], first: a.queue.next() - 1}, 0
	return all
}

// giveUp ends all waiting, since no right row will come.
func (a *asOf) giveUp() {
	all := a.queue.items()
	for i := range all {
		all[i].waiting = false
	}
	a.waiting = 0
	a.settle(math.MinInt64)
}

// setWaitersAside ends all waiting, since it is unknown which right rows would have come.
func (a *asOf) setWaitersAside() {
	a.overtake(a.progress)
	for _, w := range a.restart() {
		a.left.setAside(w.left.b, int(w.left.row), int(w.left.row)+1)
	}
}

// awaitLeft looks ahead on the right for the matches of the waiting rows, while
// a live left input stalls.
func (a *asOf) awaitLeft() need {
	if limit := a.left.patience(forever); limit > 0 && !a.left.idle {
		return await(limit, a.left)
	}
	if a.waiting > 0 && a.lookAhead() {
		return await(forever, a.left, a.right)
	}
	return await(forever, a.left)
}

// lookAhead offers the right rows that have arrived to the waiters, but leaves
// them for left rows to come. It reports whether more of them would be of use.
func (a *asOf) lookAhead() bool {
	right := a.right
	right.poll()
	progress, bytes := a.progress, int64(0)
	scan := func(b *batch, from int) {
		a.adoptBatch(b, true)
		for row := from; row < b.rows && a.waiting > 0; row++ {
			if !b.isDead(row) {
				a.offer(b.ids[row], timedRow{rowAt{b, int32(row)}, b.times[row]})
			}
		}
		progress, bytes = b.times[b.rows-1], bytes+b.size
		a.settle(progress)
	}
	if right.has() {
		scan(right.b, right.pos)
	}
	room := func() bool { return a.waiting > 0 && bytes < a.stateLimit()/4 }
	next := 0
	for next < len(right.queue) || room() && right.fetch() {
		if next < len(right.queue) {
			scan(right.queue[next], 0)
			next++
		}
	}
	if right.closed && !right.cut && room() {
		a.giveUp()
	}
	a.overtake(progress)
	return room()
}

// pinned lists the batches that the cursors still show.
func (a *asOf) pinned() []*batch {
	return slices.DeleteFunc(append([]*batch{a.left.b, a.right.b}, a.right.queue...), func(b *batch) bool { return b == nil })
}
