package node

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/braid-fabric/braid/internal/net/wake"
	"github.com/hashicorp/memberlist"
)

const (
	// dialLimit is shorter than TCP's own patience, whose growing pauses would
	// delay the first contact after an outage.
	dialLimit = 3 * time.Second
	// bindTries bounds the search for a free pair of ports.
	bindTries = 64
	// exchangeLimit bounds a whole exchange, and a stranger's stay.
	exchangeLimit = 10 * time.Second
	// maxStreams is how many messages memberlist deals with at a time. Others wait in the lobby.
	maxStreams = 64
)

// A socket is memberlist's transport. Unlike the stock one it can do without
// ports, pairs its port with the data port, ends its connections when it is
// shut down, and answers each peer in that peer's key.
type socket struct {
	bound, advertised netip.AddrPort
	tcp               net.Listener
	udp               *net.UDPConn
	keys              keyring
	translator        *translator
	zones             zones
	lobby             lobby
	// busy has a token for each accepted connection that memberlist has.
	busy chan struct{}

	packets chan *memberlist.Packet
	streams chan net.Conn
	ctx     context.Context
	cancel  context.CancelFunc
	readers sync.WaitGroup
}

func newSocket(keys [][32]byte) *socket {
	s := &socket{
		advertised: netip.AddrPortFrom(loopback, 0),
		keys:       newKeyring(keys),
		busy:       make(chan struct{}, maxStreams),
		packets:    make(chan *memberlist.Packet),
		streams:    make(chan net.Conn),
	}
	s.translator = newTranslator(s.keys)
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
	s.tcp = tcp
	s.bound = netip.AddrPortFrom(addr.Addr(), s.tcp.Addr().(*net.TCPAddr).AddrPort().Port())
	if s.zones.learn(s.bound); s.bound.Port() == math.MaxUint16 {
		return errors.New("no port follows 65535")
	}
	if s.udp, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(s.bound)); err != nil || listenData == nil {
		return err
	}
	if addr.Port() == 0 {
		// The data port would do without TCP, but there is a choice.
		spare, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(dataAddr(s.bound)))
		if err != nil {
			return err
		}
		_ = spare.Close()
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
		from = netip.AddrPortFrom(from.Addr().Unmap().WithZone(""), from.Port())
		s.translator.heardPacket(from, buffer[:n])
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
		ctx, evict := context.WithTimeout(s.ctx, exchangeLimit)
		from := conn.RemoteAddr().(*net.TCPAddr).AddrPort()
		g := s.lobby.enter(from.Addr().Unmap(), evict)
		go func() {
			defer s.lobby.leave(g)
			defer evict()
			s.receive(ctx, g, conn, from)
		}()
	}
}

// receive passes a connection from the lobby to memberlist, unless ctx ends first.
func (s *socket) receive(ctx context.Context, g *guest, conn net.Conn, from netip.AddrPort) {
	keep := context.AfterFunc(ctx, func() { _ = conn.Close() })
	message, err := s.lobby.read(g, conn, s.keys)
	if err != nil {
		return
	}
	select {
	case s.busy <- struct{}{}:
	case <-ctx.Done():
		return
	}
	keep()
	s.zones.learn(from)
	var reader io.Reader = bytes.NewReader(message)
	if len(s.keys) == 0 {
		reader = io.MultiReader(reader, conn)
	}
	select {
	case s.streams <- s.track(s.translator.accepted(rereadConn{conn, reader}), func() { <-s.busy }):
	case <-s.ctx.Done():
	}
}

func (s *socket) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	return s.advertised.Addr().AsSlice(), int(s.advertised.Port()), nil
}

func (s *socket) WriteTo(packet []byte, address string) (time.Time, error) {
	to, err := netip.ParseAddrPort(address)
	if err == nil {
		_, err = s.udp.WriteToUDPAddrPort(s.translator.packetFor(to, packet), s.zones.restore(to))
	}
	return time.Now(), err
}

func (s *socket) DialTimeout(address string, timeout time.Duration) (net.Conn, error) {
	to, err := netip.ParseAddrPort(address)
	if err != nil {
		return nil, err
	}
	dialer := net.Dialer{Timeout: min(timeout, dialLimit)}
	conn, err := dialer.DialContext(s.ctx, "tcp", s.zones.restore(to).String())
	if err != nil {
		return nil, err
	}
	return s.track(s.translator.dialled(&dialledConn{Conn: conn}, to), func() {}), nil
}

func (s *socket) PacketCh() <-chan *memberlist.Packet { return s.packets }
func (s *socket) StreamCh() <-chan net.Conn           { return s.streams }

func (s *socket) Shutdown() error {
	s.cancel()
	s.closePorts()
	s.readers.Wait()
	return nil
}
