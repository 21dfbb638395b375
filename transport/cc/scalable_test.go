package cc

import "testing"

func TestScalableStepsInProportion(t *testing.T) {
	lawAIMD(t, "scalable", 12, 1, 0.5)
	lawAIMD(t, "scalable", 200, 2, 0.125)
	lawAIMD(t, "scalable", 20000, 200, 0.125)
}
