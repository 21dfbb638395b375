package udpio

import (
	"errors"
	"net"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// Go's poller watches every socket for both directions all the time, so an idle
// thread wakes for each datagram sent, and for each that arrives while the reader
// is busy. At gigabits a second that takes a third of the processor. So the fast
// path keeps its socket out of Go's poller, and gives it an epoll instance of its
// own instead, which watches the socket only while the reader has little to do.

// detach takes the socket away from s.conn.
func (s *Socket) detach() error {
	fd, err := -1, error(nil)
	if failed := s.raw.Control(func(old uintptr) { fd, err = unix.FcntlInt(old, unix.F_DUPFD_CLOEXEC, 0) }); failed != nil || err != nil {
		return errors.Join(failed, os.NewSyscallError("fcntl", err))
	}
	// The os package polls exactly those files that do not block. Our calls pass MSG_DONTWAIT.
	err = errors.Join(s.conn.Close(), unix.SetNonblock(fd, false))
	socket := os.NewFile(uintptr(fd), "udp")
	s.closers = []func() error{socket.Close}
	if err != nil {
		return err
	}
	epoll, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return os.NewSyscallError("epoll_create1", err)
	}
	err = errors.Join(unix.SetNonblock(epoll, true), unix.EpollCtl(epoll, unix.EPOLL_CTL_ADD, fd, &unix.EpollEvent{}))
	watcher := os.NewFile(uintptr(epoll), "epoll")
	s.closers = append(s.closers, watcher.Close)
	if err != nil {
		return err
	}
	if s.raw, err = socket.SyscallConn(); err == nil {
		s.watcher, err = watcher.SyscallConn()
	}
	return err
}

// watch turns the epoll instance's interest in arrivals on or off.
func watch(epoll, fd uintptr, on bool) {
	var event unix.EpollEvent
	if on {
		event.Events = unix.EPOLLIN
	}
	// Changing a registration allocates nothing, so it cannot fail while both are open.
	_ = unix.EpollCtl(int(epoll), unix.EPOLL_CTL_MOD, int(fd), &event)
}

// awaitRoom waits for room in the send buffer, but so briefly that a Close is noticed.
func awaitRoom(fd uintptr) {
	const milliseconds = 20
	_, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}, milliseconds)
}

// use runs f on an open file. The os package has no exported error for a closed one.
func use(file syscall.RawConn, f func(fd uintptr)) error {
	if file.Control(f) != nil {
		return net.ErrClosed
	}
	return nil
}
