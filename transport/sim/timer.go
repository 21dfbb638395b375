package sim

import "github.com/braid-fabric/braid/transport/cc"

// A timer is one pending event. Each link and each end has just one, so the
// heap stays small however many packets are in flight.
type timer struct {
	at    cc.Time
	order uint64 // breaks ties, first come first served
	slot  int    // index in the heap plus one, or zero
	fire  func()
}

func (t *timer) before(u *timer) bool { return t.at < u.at || t.at == u.at && t.order < u.order }

// timerHeap is a binary heap. It is the simulator's inner loop, which is why it
// does not go through container/heap's interface.
type timerHeap struct {
	queue []*timer
	count uint64
}

func (h *timerHeap) set(t *timer, at cc.Time) {
	h.count++
	t.at, t.order = at, h.count
	if t.slot == 0 {
		h.queue = append(h.queue, t)
		t.slot = len(h.queue)
	}
	h.settle(t, t.slot-1)
}

func (h *timerHeap) stop(t *timer) {
	if t.slot == 0 {
		return
	}
	end := len(h.queue) - 1
	last := h.queue[end]
	h.queue = h.queue[:end]
	if last != t {
		h.settle(last, t.slot-1)
	}
	t.slot = 0
}

// settle moves t from the hole at i to where it belongs.
func (h *timerHeap) settle(t *timer, i int) {
	q := h.queue
	for i > 0 && t.before(q[(i-1)/2]) {
		parent := (i - 1) / 2
		q[i] = q[parent]
		q[i].slot = i + 1
		i = parent
	}
	for child := 2*i + 1; child < len(q); child = 2*i + 1 {
		if child+1 < len(q) && q[child+1].before(q[child]) {
			child++
		}
		if !q[child].before(t) {
			break
		}
		q[i] = q[child]
		q[i].slot = i + 1
		i = child
	}
	q[i], t.slot = t, i+1
}
