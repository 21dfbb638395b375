//go:build linux || darwin

package udpio

import (
	"math"
	"syscall"

	"golang.org/x/sys/unix"
)

// unsentLimit keeps data in the connection's own buffer, where control packets can pass it.
const unsentLimit = 64 << 10

func limitUnsent(raw syscall.RawConn) {
	_ = raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, unsentLimit)
	})
}

// writeNow returns how much the kernel takes without waiting. An error is left for the next write to find.
func writeNow(raw syscall.RawConn, pieces [][]byte) (n int) {
	_ = raw.Control(func(fd uintptr) { n, _ = unix.Writev(int(fd), pieces) })
	return max(n, 0)
}

func descriptorLimit() int {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxInt32
	}
	return int(min(limit.Cur, math.MaxInt32))
}
