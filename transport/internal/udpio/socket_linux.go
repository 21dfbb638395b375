package udpio

import (
	"math"
	"net"
	"net/netip"

	"golang.org/x/sys/unix"
)

// BufferAdvice says how to get larger socket buffers.
const BufferAdvice = "run: sysctl -w net.core.rmem_max=16777216 net.core.wmem_max=16777216"

// configure sets options of which none is essential, so their errors are ignored.
func (s *Socket) configure(opts Options) error {
	err := s.raw.Control(func(handle uintptr) {
		fd := int(handle)
		set := func(level, name, value int) bool { return unix.SetsockoptInt(fd, level, name, value) == nil }
		size := func(forced, plain int) int {
			if !set(unix.SOL_SOCKET, forced, opts.Buffer) {
				set(unix.SOL_SOCKET, plain, opts.Buffer)
			}
			doubled, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, plain)
			return doubled / 2
		}
		s.ReceiveBuffer = size(unix.SO_RCVBUFFORCE, unix.SO_RCVBUF)
		s.SendBuffer = size(unix.SO_SNDBUFFORCE, unix.SO_SNDBUF)

		// Never fragment, and never believe ICMP: probes find the path's size.
		set(unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_PROBE)
		set(unix.IPPROTO_IPV6, unix.IPV6_MTU_DISCOVER, unix.IPV6_PMTUDISC_PROBE)
		set(unix.IPPROTO_IPV6, unix.IPV6_DONTFRAG, 1)
		if opts.Portable {
			return
		}
		s.batched = true
		s.gso.Store(set(unix.SOL_UDP, unix.UDP_SEGMENT, 0))
		set(unix.SOL_UDP, unix.UDP_GRO, 1)
		set(unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1)
		if s.local.Addr().IsUnspecified() && !set(unix.IPPROTO_IPV6, unix.IPV6_RECVPKTINFO, 1) {
			set(unix.IPPROTO_IP, unix.IP_PKTINFO, 1)
		}
	})
	if err != nil || !s.batched {
		return err
	}
	return s.detach()
}

// RouteMTU returns the largest packet that this host can send towards remote. It sends nothing.
func RouteMTU(remote netip.AddrPort) int {
	mtu := math.MaxUint16
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(remote))
	if err != nil {
		return mtu
	}
	defer conn.Close()
	level, name := unix.IPPROTO_IP, unix.IP_MTU
	if remote.Addr().Is6() {
		level, name = unix.IPPROTO_IPV6, unix.IPV6_MTU
	}
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			if value, err := unix.GetsockoptInt(int(fd), level, name); err == nil {
				mtu = value
			}
		})
	}
	return mtu
}
