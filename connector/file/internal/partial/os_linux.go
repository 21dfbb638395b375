package partial

import (
	"os"

	"golang.org/x/sys/unix"
)

// startWriteback has the kernel start to write part of a file to disk. It does
// not wait, so any failure is left for the file's Sync to report.
func startWriteback(file *os.File, from, n int64) {
	if conn, err := file.SyscallConn(); err == nil {
		_ = conn.Control(func(fd uintptr) { _ = unix.SyncFileRange(int(fd), from, n, unix.SYNC_FILE_RANGE_WRITE) })
	}
}

// isMounted reports whether a file is mounted by itself, as containers often do.
func isMounted(path string) bool {
	var status unix.Statx_t
	return unix.Statx(unix.AT_FDCWD, path, 0, 0, &status) == nil && status.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0
}
