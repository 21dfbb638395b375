//go:build race

package join_test

// slowdown is about how many times slower the tests run, so that they can do less.
const slowdown = 10
