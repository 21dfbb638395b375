package cc

import "testing"

func TestLTCPLayersStartWhereFigure2Says(t *testing.T) {
	for i, window := range []float64{
		50, 200, 500, 1000, 1750, 2800, 4200, 6000, 8250, 11000,
		14300, 18200, 22750, 28000, 34000, 40800, 48450, 57000, 66500,
	} {
		layer := float64(i + 2)
		lawNear(t, "layer at the boundary", ltcpLayer(window), layer, 0)
		lawNear(t, "layer just below it", ltcpLayer(window-0.01), layer-1, 0)
	}
}

func TestLTCPGrowsByItsLayerTimesTheRTTFactor(t *testing.T) {
	const factor = 2.32 // the cube root of 100 ms over 8 ms
	lawAIMD(t, "ltcp", 40, 1, 0.5)
	lawAIMD(t, "ltcp", 300, 3*factor, 0.15)
	lawAIMD(t, "ltcp", 30000, 15*factor, 0.15)
}
