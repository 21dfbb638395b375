//go:build !linux

package join

func preferHugePages[T any]([]T) {}
