package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/braid-fabric/braid/internal/net/wake"
	"github.com/hashicorp/memberlist"
	"golang.org/x/net/netutil"
)

const (
	// dialLimit is shorter than TCP's own patience, whose growing pauses would
	// delay the first contact after an outage.
	dialLimit = 3 * time.Second
	// bindTries bounds the search for a free pair of ports.
	bindTries = 64
	// maxStreams bounds what strangers can make the node hold, as memberlist reads
	// a whole message before it can check it. Further connections wait their turn.
	maxStreams = 64
)

// A socket is memberlist's transport. Unlike the stock one it can do without
// ports, pairs its port with the data port, ends its connections when it is
// shut down, and answers each peer in that peer's key.
type socket struct {
	bound, advertised netip.AddrPort
	tcp               net.Listener
	udp               *net.UDPConn
	keys              *translator

	packets chan *memberlist.Packet
	streams chan net.Conn
	ctx     context.Context
	cancel  context.CancelFunc
	readers sync.WaitGroup
}

func newSocket(keys [][32]byte) *socket {
	s := &socket{
		advertised: netip.AddrPortFrom(loopback, 0),
		keys:       newTranslator(keys),
		packets:    make(chan *memberlist.Packet),
		streams:    make(chan net.Conn),
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

// listen opens the gossip ports and then the data port.
func (s *socket) listen(addr netip.AddrPort, listenData func(netip.AddrPort) error) (err error) {
	for range bindTries {
		if err = s.bind(addr, listenData); err == nil {
			return nil
		}
		s.closePorts()
		if addr.Port() != 0 {
			break
		}
	}
	return fmt.Errorf("cannot open %s for gossip and the next port for data: %w; "+
		"if another node has them, give this one another `bind`, or a `seed` to join that node", addr, err)
}

// serve starts to pass on what comes to the ports.
func (s *socket) serve() {
	s.readers.Go(s.readPackets)
	s.readers.Go(func() { s.acceptStreams(s.tcp) })
}

func (s *socket) bind(addr netip.AddrPort, listenData func(netip.AddrPort) error) (err error) {
	tcp, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(addr))
	if err != nil {
		return err
	}
	s.tcp = netutil.LimitListener(tcp, maxStreams)
	s.bound = netip.AddrPortFrom(addr.Addr(), s.tcp.Addr().(*net.TCPAddr).AddrPort().Port())
	if s.bound.Port() == math.MaxUint16 {
		return errors.New("no port follows 65535")
	}
	if s.udp, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(s.bound)); err != nil || listenData == nil {
		return err
	}
	return listenData(dataAddr(s.bound))
}

func (s *socket) closePorts() {
	if s.tcp != nil {
		_ = s.tcp.Close()
	}
	if s.udp != nil {
		_ = s.udp.Close()
	}
}

func (s *socket) readPackets() {
	buffer := make([]byte, math.MaxUint16)
	for {
		n, from, err := s.udp.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil || n == 0 {
			continue
		}
		from = netip.AddrPortFrom(from.Addr().Unmap(), from.Port())
		s.keys.heardPacket(from, buffer[:n])
		packet := &memberlist.Packet{Buf: bytes.Clone(buffer[:n]), From: net.UDPAddrFromAddrPort(from), Timestamp: time.Now()}
		select {
		case s.packets <- packet:
		case <-s.ctx.Done():
			return
		}
	}
}

func (s *socket) acceptStreams(tcp net.Listener) {
	for s.ctx.Err() == nil {
		conn, err := tcp.Accept()
		if err != nil {
			// Out of descriptors, most likely.
			wake.Sleep(s.ctx, 100*time.Millisecond, nil)
			continue
		}
		conn = s.track(s.keys.accepted(conn))
		select {
		case s.streams <- conn:
		case <-s.ctx.Done():
		}
	}
}

// A trackedConn is closed at shutdown, if not before.
type trackedConn struct {
	net.Conn
	untrack func() bool
}

func (s *socket) track(conn net.Conn) net.Conn {
	return trackedConn{conn, context.AfterFunc(s.ctx, func() { _ = conn.Close() })}
}

func (c trackedConn) Close() error {
	c.untrack()
	return c.Conn.Close()
}

func (s *socket) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	return s.advertised.Addr().AsSlice(), int(s.advertised.Port()), nil
}

func (s *socket) WriteTo(packet []byte, address string) (time.Time, error) {
	to, err := netip.ParseAddrPort(address)
	if err == nil {
		_, err = s.udp.WriteToUDPAddrPort(s.keys.packetFor(to, packet), to)
	}
	return time.Now(), err
}

func (s *socket) DialTimeout(address string, timeout time.Duration) (net.Conn, error) {
	to, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, err
	}
	dialer := net.Dialer{Timeout: min(timeout, dialLimit)}
	conn, err := dialer.DialContext(s.ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	return s.track(s.keys.dialled(conn, to)), nil
}

func (s *socket) PacketCh() <-chan *memberlist.Packet { return s.packets }
func (s *socket) StreamCh() <-chan net.Conn           { return s.streams }

func (s *socket) Shutdown() error {
	s.cancel()
	s.closePorts()
	s.readers.Wait()
	return nil
}
