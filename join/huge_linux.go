package join

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

const hugePage = 2 << 20

// preferHugePages asks for huge pages under memory that will be read at random.
// They take fewer faults to fill, and fewer steps to find.
func preferHugePages[T any](values []T) {
	memory := unsafe.Slice((*byte)(unsafe.Pointer(unsafe.SliceData(values))), len(values)*int(unsafe.Sizeof(values[0])))
	if len(memory) >= 2*hugePage {
		memory = memory[-uintptr(unsafe.Pointer(&memory[0]))%hugePage:]
		_ = unix.Madvise(memory[:len(memory)/hugePage*hugePage], unix.MADV_HUGEPAGE) // It is only advice.
	}
}
