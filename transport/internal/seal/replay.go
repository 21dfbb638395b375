package seal

// replayWords of 64 counters each let a packet come 19 ms late at 10 Gb/s. One
// that is later still is dropped, and so counts as lost.
const replayWords = 256

// A replayWindow remembers which of the latest counters have been seen, in a
// ring of words as RFC 6479 describes.
type replayWindow struct {
	next int64 // one more than the highest seen
	seen [replayWords]uint64
}

func (w *replayWindow) admits(counter int64) bool {
	if counter >= w.next {
		return true
	}
	return counter >= 0 && (w.next-1)>>6-counter>>6 < replayWords && w.seen[counter>>6%replayWords]&(1<<(counter&63)) == 0
}

// record notes an authentic counter, and reports whether it is the highest.
func (w *replayWindow) record(counter int64) bool {
	highest := counter >= w.next
	if highest {
		for word := max((w.next-1)>>6+1, counter>>6-replayWords+1); word <= counter>>6; word++ {
			w.seen[word%replayWords] = 0
		}
		w.next = counter + 1
	}
	w.seen[counter>>6%replayWords] |= 1 << (counter & 63)
	return highest
}
