//go:build !race

package join_test

const slowdown = 1
