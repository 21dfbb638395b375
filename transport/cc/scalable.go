package cc

const (
	scalableIncrease  = 0.01 // packets per packet delivered
	scalableDecrease  = 0.125
	scalableLowWindow = 16 // below it, Reno
)

// scalable is Scalable TCP (Kelly, 2003). Both its steps are multiplicative,
// so a loss takes the same number of round trips to make up at any speed.
type scalable struct{ reno }

func (s scalable) grow(t *tcp, ack Ack) float64 {
	if t.window < scalableLowWindow {
		return s.reno.grow(t, ack)
	}
	return t.window + scalableIncrease*float64(ack.Delivered)
}

func (s scalable) shrink(t *tcp) float64 {
	if t.window < scalableLowWindow {
		return s.reno.shrink(t)
	}
	return t.window * (1 - scalableDecrease)
}
