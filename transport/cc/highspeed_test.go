package cc

import "testing"

func TestHighSpeedFollowsRFC3649Table12(t *testing.T) {
	for _, row := range [][3]float64{
		{38, 1, 0.50}, {118, 2, 0.44}, {1058, 8, 0.33}, {10661, 30, 0.21}, {84035, 71, 0.10},
	} {
		lawAIMD(t, "highspeed", row[0], row[1], row[2])
	}
}

func TestHighSpeedStillCutsBeyondTheTable(t *testing.T) {
	_, decrease := lawSteps(t, "highspeed", 2e6)
	lawNear(t, "cut", decrease, 0.1, 0.001)
}
