package columnar

// scratch is the working memory of the stages, which call one another.
type scratch struct {
	numbers stack[int64]
	bytes   stack[byte]
}

// stack lends slices, which are returned in the opposite order.
type stack[T int64 | byte] struct {
	slices [][]T
	lent   int
}

// slack is spare capacity in a lent slice, so that a loop may write a whole word
// or one more element at its end.
const slack = 16

// push lends n elements that hold anything.
func (s *stack[T]) push(n int) []T {
	if s.lent == len(s.slices) {
		s.slices = append(s.slices, nil)
	}
	if cap(s.slices[s.lent]) < n+slack {
		s.slices[s.lent] = make([]T, n+n/4+slack)
	}
	s.lent++
	return s.slices[s.lent-1][:n]
}

func (s *stack[T]) pop() { s.lent-- }
