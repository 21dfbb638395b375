//go:build !linux

package peer

import (
	"errors"
	"net"
	"syscall"
)

// congestionControl leaves the system's default, as only Linux offers a choice.
func congestionControl(string) func(_, _ string, raw syscall.RawConn) error { return nil }

func offload(*net.UDPConn, int) error { return errors.New("GSO and GRO need Linux") }
