package cc

import "math"

// RFC 3649's parameters.
const (
	highspeedLowWindow    = 38
	highspeedHighWindow   = 83000
	highspeedHighDecrease = 0.1
)

// highspeed is HighSpeed TCP (RFC 3649): the larger the window, the larger the
// increase and the smaller the cut.
type highspeed struct{}

func (highspeed) grow(t *tcp, ack Ack) float64 {
	increase, _ := highspeedSteps(t.window)
	return t.additive(increase, ack)
}

func (highspeed) shrink(t *tcp) float64 {
	_, decrease := highspeedSteps(t.window)
	return t.window * (1 - decrease)
}

// highspeedSteps returns the RFC's a(w) and b(w). Left alone, b(w) would turn
// negative for windows far beyond the RFC's table, so it stops at High_Decrease.
func highspeedSteps(w float64) (increase, decrease float64) {
	if w <= highspeedLowWindow {
		return 1, 0.5
	}
	position := math.Log(w/highspeedLowWindow) / math.Log(highspeedHighWindow/float64(highspeedLowWindow))
	decrease = 0.5 + (highspeedHighDecrease-0.5)*min(position, 1)
	lossRate := 0.078 / math.Pow(w, 1.2)
	return max(w*w*lossRate*2*decrease/(2-decrease), 1), decrease
}
