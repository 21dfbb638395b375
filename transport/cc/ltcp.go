package cc

import (
	"math"
	"time"
)

const (
	ltcpThreshold = 50 // W_T: the window at which the second layer starts
	ltcpDecrease  = 0.15
	// ltcpUnitRTT is the round trip at which K_R is 1. The paper gives only
	// K_R's exponent; this scale is the one that its loss rates imply.
	ltcpUnitRTT = 8 * time.Millisecond
)

// ltcp is Layered TCP (Bhandarkar, Jain and Reddy, 2006). At layer K it grows
// as K Reno flows would, and layers get wider as the window grows, which lets a
// small flow catch up with a large one. Its first layer is Reno.
type ltcp struct{ reno }

func (l ltcp) grow(t *tcp, ack Ack) float64 {
	if t.window < ltcpThreshold {
		return l.reno.grow(t, ack)
	}
	compensation := max(math.Cbrt(float64(t.baseRTT)/float64(ltcpUnitRTT)), 1)
	return t.additive(compensation*ltcpLayer(t.window), ack)
}

func (l ltcp) shrink(t *tcp) float64 {
	if t.window < ltcpThreshold {
		return l.reno.shrink(t)
	}
	return t.window * (1 - ltcpDecrease)
}

// ltcpLayer returns the highest K whose W_K = (K³-K)/6 * W_T the window has reached.
func ltcpLayer(window float64) float64 {
	k := math.Floor(math.Cbrt(6*window/ltcpThreshold)) + 1
	if (k*k*k-k)/6*ltcpThreshold > window {
		k--
	}
	return k
}
