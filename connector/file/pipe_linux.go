package file

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const canPoll = true

// isReadable waits a while for a read to be possible. A failure counts as that, so that the read reports it.
func isReadable(file *os.File, wait time.Duration) bool {
	readable := true
	if raw, err := file.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, int(wait.Milliseconds()))
			readable = n > 0 || (err != nil && !errors.Is(err, unix.EINTR))
		})
	}
	return readable
}
