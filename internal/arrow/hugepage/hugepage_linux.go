package hugepage

import "golang.org/x/sys/unix"

func advise(start, end uintptr) {
	_, _, _ = unix.Syscall(unix.SYS_MADVISE, start, end-start, unix.MADV_HUGEPAGE) // It is only advice.
}
