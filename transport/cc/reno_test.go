package cc

import "testing"

func TestRenoAddsOneAndHalves(t *testing.T) {
	lawAIMD(t, "reno", 20, 1, 0.5)
	lawAIMD(t, "reno", 20000, 1, 0.5)
}
