package join

// A heap keeps its least item on top. Each item has the word of its key beside
// it, which settles most comparisons without a call.
type heap[T interface{ before(T) bool }] []heapEntry[T]

type heapEntry[T interface{ before(T) bool }] struct {
	word int64
	item T
}

func (h heap[T]) less(a, b int) bool {
	if h[a].word != h[b].word {
		return h[a].word < h[b].word
	}
	return h[a].item.before(h[b].item)
}

func (h heap[T]) top() T { return h[0].item }

// leads reports whether a word is before those of all items but the top one.
func (h heap[T]) leads(word int64) bool {
	return (len(h) < 2 || word < h[1].word) && (len(h) < 3 || word < h[2].word)
}

func (h *heap[T]) push(word int64, item T) {
	*h = append(*h, heapEntry[T]{word, item})
	entries := *h
	for at := len(entries) - 1; at > 0 && entries.less(at, (at-1)/2); at = (at - 1) / 2 {
		entries[at], entries[(at-1)/2] = entries[(at-1)/2], entries[at]
	}
}

func (h *heap[T]) pop() {
	entries, last := *h, len(*h)-1
	entries[0], entries[last] = entries[last], heapEntry[T]{}
	if *h = entries[:last]; last > 0 {
		h.sink(entries[0].word)
	}
}

// sink gives the top item a new word, and moves it down to its place.
func (h heap[T]) sink(word int64) {
	h[0].word = word
	h.down(0)
}

// restore makes a heap again after any words have changed.
func (h heap[T]) restore() {
	for at := len(h)/2 - 1; at >= 0; at-- {
		h.down(at)
	}
}

func (h heap[T]) down(at int) {
	for child := 2*at + 1; child < len(h); at, child = child, 2*child+1 {
		if child+1 < len(h) && h.less(child+1, child) {
			child++
		}
		if !h.less(child, at) {
			return
		}
		h[at], h[child] = h[child], h[at]
	}
}
