//go:build !race

package groupcc_test

const raceDetector = false
