// Package hugepage asks the kernel for huge pages under large buffers.
package hugepage

import "unsafe"

const (
	size = 2 << 20
	// least keeps a process that has only small buffers from growing by whole huge pages.
	least = 512 << 10
)

// Prefer is for heap memory that was just allocated and is about to be filled.
// On a virtual machine the faults of small pages can cost several times the
// filling. It changes nothing but speed, and only where the kernel waits to be asked.
func Prefer[T any](values []T) {
	if bytes := uintptr(cap(values)) * unsafe.Sizeof(values[0]); bytes >= least {
		// Go maps its heap in whole huge pages, so the ones at both ends are heap too.
		start := uintptr(unsafe.Pointer(unsafe.SliceData(values)))
		advise(start&^(size-1), (start+bytes+size-1)&^(size-1))
	}
}
