package wanlab

import "time"

// QueueDelay sums up how long the packets that a link carried waited in its queue.
type QueueDelay struct {
	Mean, P95 time.Duration
}

// waits is a histogram of queueing delays.
type waits struct {
	counts  []int // by multiples of waitStep
	packets int
	total   time.Duration
}

const waitStep = 100 * time.Microsecond

func (w *waits) add(wait time.Duration) {
	bin := int(wait / waitStep)
	if missing := bin + 1 - len(w.counts); missing > 0 {
		w.counts = append(w.counts, make([]int, missing)...)
	}
	w.counts[bin]++
	w.packets++
	w.total += wait
}

func (w *waits) summary() QueueDelay {
	seen := 0
	for bin, count := range w.counts {
		if seen += count; 100*seen >= 95*w.packets {
			return QueueDelay{Mean: w.total / time.Duration(w.packets), P95: time.Duration(bin) * waitStep}
		}
	}
	return QueueDelay{}
}
