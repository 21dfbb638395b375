//go:build !race

package arrowipc

func poison([]byte) {}
