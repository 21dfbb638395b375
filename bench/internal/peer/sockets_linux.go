package peer

import (
	"errors"
	"fmt"
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

func congestionControl(name string) func(_, _ string, raw syscall.RawConn) error {
	return func(_, _ string, raw syscall.RawConn) (err error) {
		rawErr := raw.Control(func(fd uintptr) {
			if err = unix.SetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION, name); err != nil {
				err = fmt.Errorf("choose TCP %s (try modprobe tcp_%s): %w", name, name, err)
			}
		})
		return errors.Join(rawErr, err)
	}
}

// offload turns on GSO with the given segment size, and GRO.
func offload(conn *net.UDPConn, segment int) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	rawErr := raw.Control(func(fd uintptr) {
		err = errors.Join(
			unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_SEGMENT, segment),
			unix.SetsockoptInt(int(fd), unix.IPPROTO_UDP, unix.UDP_GRO, 1))
	})
	return errors.Join(rawErr, err)
}
