package join

// A fifo is a queue whose items keep the number that they were given, counted
// from 1, so that they can be chained by number and 0 can mean none.
type fifo[T any] struct {
	slots []T
	head  int
	first int64 // How many items came before slots[0].
}

func (q *fifo[T]) len() int   { return len(q.slots) - q.head }
func (q *fifo[T]) items() []T { return q.slots[q.head:] }
func (q *fifo[T]) front() *T  { return &q.slots[q.head] }
func (q *fifo[T]) back() *T   { return &q.slots[len(q.slots)-1] }

// next returns the number that the next item will get.
func (q *fifo[T]) next() int64 { return q.first + int64(len(q.slots)) + 1 }

// holds reports whether an item that was pushed is still there.
func (q *fifo[T]) holds(number int64) bool { return number > q.first+int64(q.head) }

func (q *fifo[T]) at(number int64) *T { return &q.slots[number-q.first-1] }

func (q *fifo[T]) push(item T) {
	if len(q.slots) == cap(q.slots) && q.head > len(q.slots)/2 {
		n := copy(q.slots, q.items())
		clear(q.slots[n:])
		q.slots, q.first, q.head = q.slots[:n], q.first+int64(q.head), 0
	}
	q.slots = append(q.slots, item)
}

func (q *fifo[T]) pop() {
	var zero T
	q.slots[q.head] = zero
	q.head++
}
