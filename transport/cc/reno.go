package cc

// reno is TCP NewReno (RFC 5681): one more packet each round trip, and half
// the window after a loss.
type reno struct{}

func (reno) grow(t *tcp, ack Ack) float64 { return t.additive(1, ack) }

func (reno) shrink(t *tcp) float64 { return t.window / 2 }
