// Package badlink puts a link that can be cut or made lossy in front of a node on loopback.
package badlink

import (
	"errors"
	"math"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
)

// socketBuffer keeps a burst from being lost while the link is not scheduled.
const socketBuffer = 4 << 20

// A Link relays UDP and TCP on loopback to a node's data port, as a NAT in front of it
// would, and can be cut or made lossy. A node that advertises the link gets all
// its data through it. No gossip passes, so all datagrams of gossip to that node
// are lost.
type Link struct {
	// gossip holds the advertised port, so that nobody else is sent its gossip.
	gossip   *net.TCPListener
	front    *net.UDPConn
	frontTCP *net.TCPListener
	running  sync.WaitGroup

	mu      sync.Mutex
	target  netip.AddrPort
	backs   map[netip.AddrPort]*net.UDPConn
	tunnels map[net.Conn]bool
	loss    float64
	noUDP   bool
	random  *rand.Rand
	bytes   int64
}

// New returns a link that leads nowhere yet. The seed decides what is lost.
func New(seed uint64) (l *Link, err error) {
	l = &Link{backs: map[netip.AddrPort]*net.UDPConn{}, tunnels: map[net.Conn]bool{}, random: rand.New(rand.NewPCG(seed, 0))}
	for range 64 {
		if l.gossip, err = net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}); err != nil {
			return nil, err
		}
		own := l.gossip.Addr().(*net.TCPAddr).AddrPort()
		if err = l.listen(netip.AddrPortFrom(own.Addr(), own.Port()+1)); err == nil {
			l.running.Go(l.forwardTCP)
			l.running.Go(l.forward)
			l.running.Go(l.refuseGossip)
			return l, nil
		}
		_ = l.gossip.Close()
	}
	return nil, err
}

func (l *Link) listen(data netip.AddrPort) (err error) {
	if l.front, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(data)); err != nil {
		return err
	}
	if l.frontTCP, err = net.ListenTCP("tcp", net.TCPAddrFromAddrPort(data)); err != nil {
		return errors.Join(err, l.front.Close())
	}
	_ = l.front.SetReadBuffer(socketBuffer)
	return nil
}

// Advertise returns the address that the node behind the link should advertise.
func (l *Link) Advertise() string { return l.gossip.Addr().String() }

// Lead points the link at the node with this gossip address.
func (l *Link) Lead(gossip netip.AddrPort) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.target = netip.AddrPortFrom(gossip.Addr(), gossip.Port()+1)
}

// SetLoss sets the chance that a datagram is lost. One cuts the link.
func (l *Link) SetLoss(chance float64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.loss = chance
}

// ToggleUDP blocks UDP, as a firewall would, or lets it pass again.
func (l *Link) ToggleUDP() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.noUDP = !l.noUDP
}

// Rebind gives every source a new address, as the node sees it. That ends its TCP connections.
func (l *Link) Rebind() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, back := range l.backs {
		_ = back.Close()
	}
	clear(l.backs)
	for conn := range l.tunnels {
		_ = conn.Close()
	}
	clear(l.tunnels)
}

// Bytes returns how much the link has carried, in both directions.
func (l *Link) Bytes() int64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.bytes
}

// Close ends the link and its goroutines.
func (l *Link) Close() {
	_ = l.gossip.Close()
	_ = l.front.Close()
	_ = l.frontTCP.Close()
	l.running.Wait()
}

func (l *Link) refuseGossip() {
	for {
		conn, err := l.gossip.Accept()
		if err != nil {
			return
		}
		_ = conn.Close()
	}
}

func (l *Link) forward() {
	defer l.Rebind()
	l.relay(l.front, func(datagram []byte, from netip.AddrPort) {
		if back := l.back(from); back != nil {
			_, _ = back.Write(datagram)
		}
	})
}

// back returns the socket that speaks to the node for one source.
func (l *Link) back(source netip.AddrPort) *net.UDPConn {
	l.mu.Lock()
	defer l.mu.Unlock()
	if back := l.backs[source]; back != nil || !l.target.IsValid() {
		return back
	}
	back, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(l.target))
	if err != nil {
		return nil
	}
	l.backs[source] = back
	l.running.Go(func() {
		l.relay(back, func(datagram []byte, _ netip.AddrPort) { _, _ = l.front.WriteToUDPAddrPort(datagram, source) })
	})
	return back
}

func (l *Link) relay(from *net.UDPConn, pass func([]byte, netip.AddrPort)) {
	buffer := make([]byte, math.MaxUint16)
	for {
		n, sender, err := from.ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil && l.survives(n) {
			pass(buffer[:n], sender)
		}
	}
}

func (l *Link) survives(bytes int) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.noUDP || l.random.Float64() < l.loss {
		return false
	}
	l.bytes += int64(bytes)
	return true
}
