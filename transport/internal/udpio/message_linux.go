package udpio

import (
	"encoding/binary"
	"net"
	"net/netip"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"
)

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	length uint32
}

// mmsg makes a sendmmsg or recvmmsg call. It never blocks, so the
// scheduler need not hear of it.
func mmsg(call, fd uintptr, headers []mmsghdr) (int, unix.Errno) {
	for {
		n, _, errno := unix.RawSyscall6(call, fd, uintptr(unsafe.Pointer(&headers[0])), uintptr(len(headers)), unix.MSG_DONTWAIT, 0, 0)
		if errno != unix.EINTR {
			return int(n), errno
		}
	}
}

// A sockaddr holds a sockaddr_in or a sockaddr_in6.
type sockaddr [unix.SizeofSockaddrInet6]byte

// zoneCache remembers one interface, since a lookup is slow and link-local peers are few.
type zoneCache struct {
	index uint32
	name  string
}

func (z *zoneCache) nameOf(index uint32) string {
	if index != z.index {
		z.index, z.name = index, strconv.Itoa(int(index))
		if device, err := net.InterfaceByIndex(int(index)); err == nil {
			z.name = device.Name
		}
	}
	return z.name
}

func (z *zoneCache) indexOf(name string) uint32 {
	if name != z.name {
		index, _ := strconv.Atoi(name)
		if device, err := net.InterfaceByName(name); err == nil {
			index = device.Index
		}
		z.index, z.name = uint32(index), name
	}
	return z.index
}

func (a *sockaddr) decode(zones *zoneCache) netip.AddrPort {
	port := binary.BigEndian.Uint16(a[2:])
	if binary.NativeEndian.Uint16(a[:]) == unix.AF_INET {
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(a[4:])), port)
	}
	addr := netip.AddrFrom16([16]byte(a[8:])).Unmap()
	if scope := binary.NativeEndian.Uint32(a[24:]); scope != 0 {
		addr = addr.WithZone(zones.nameOf(scope))
	}
	return netip.AddrPortFrom(addr, port)
}

// encode returns the address's length. A dual-stack socket takes sockaddr_in too.
func (a *sockaddr) encode(to netip.AddrPort, zones *zoneCache) uint32 {
	*a = sockaddr{}
	binary.BigEndian.PutUint16(a[2:], to.Port())
	if to.Addr().Is4() {
		binary.NativeEndian.PutUint16(a[:], unix.AF_INET)
		*(*[4]byte)(a[4:]) = to.Addr().As4()
		return unix.SizeofSockaddrInet4
	}
	binary.NativeEndian.PutUint16(a[:], unix.AF_INET6)
	*(*[16]byte)(a[8:]) = to.Addr().As16()
	if zone := to.Addr().Zone(); zone != "" {
		binary.NativeEndian.PutUint32(a[24:], zones.indexOf(zone))
	}
	return unix.SizeofSockaddrInet6
}

// A control buffer has room for a segment size, a local address and a time, suitably aligned.
type control [14]uint64

func (c *control) bytes() []byte { return unsafe.Slice((*byte)(unsafe.Pointer(c)), unsafe.Sizeof(*c)) }

// put writes a control message at offset at, and returns the offset after it.
func (c *control) put(at int, level, kind int32, data []byte) int {
	header := (*unix.Cmsghdr)(unsafe.Pointer(&c.bytes()[at]))
	header.Level, header.Type = level, kind
	header.SetLen(unix.CmsgLen(len(data)))
	copy(c.bytes()[at+unix.CmsgLen(0):], data)
	return at + unix.CmsgSpace(len(data))
}

// encode returns the length of the messages. A zero segment or address is left out.
func (c *control) encode(segment int, from netip.Addr) (length int) {
	var data [unix.SizeofInet6Pktinfo]byte
	switch {
	case from.Is4():
		*(*[4]byte)(data[4:]) = from.As4()
		length = c.put(0, unix.IPPROTO_IP, unix.IP_PKTINFO, data[:unix.SizeofInet4Pktinfo])
	case from.Is6():
		*(*[16]byte)(data[:]) = from.As16()
		length = c.put(0, unix.IPPROTO_IPV6, unix.IPV6_PKTINFO, data[:])
	}
	if segment > 0 {
		binary.NativeEndian.PutUint16(data[:], uint16(segment))
		length = c.put(length, unix.SOL_UDP, unix.UDP_SEGMENT, data[:2])
	}
	return length
}

// decode returns the arrival stamp, in nanoseconds of the wall clock, or zero.
func (c *control) decode(length int, into *Message) (stamp int64) {
	for rest := c.bytes()[:length]; len(rest) >= unix.CmsgLen(0); {
		header, data, more, err := unix.ParseOneSocketControlMessage(rest)
		switch {
		case err != nil:
			return stamp
		case header.Level == unix.SOL_SOCKET && header.Type == unix.SO_TIMESTAMPNS_NEW && len(data) >= 16:
			stamp = int64(binary.NativeEndian.Uint64(data)*1e9 + binary.NativeEndian.Uint64(data[8:]))
		case header.Level == unix.SOL_UDP && header.Type == unix.UDP_GRO && len(data) >= 4:
			into.Segment = int(binary.NativeEndian.Uint32(data))
		case header.Level == unix.IPPROTO_IP && header.Type == unix.IP_PKTINFO && len(data) >= unix.SizeofInet4Pktinfo:
			into.Path.Local = netip.AddrFrom4([4]byte(data[8:]))
		case header.Level == unix.IPPROTO_IPV6 && header.Type == unix.IPV6_PKTINFO && len(data) >= unix.SizeofInet6Pktinfo:
			into.Path.Local = netip.AddrFrom16([16]byte(data)).Unmap()
		}
		rest = more
	}
	return stamp
}
