package transport

import (
	"bytes"
	"net"
	"net/netip"
	"sync"
	"testing"
)

// A relay stands between one dialler and a listener on loopback, as a NAT does.
type relay struct {
	t      testing.TB
	front  *net.UDPConn
	target netip.AddrPort
	group  sync.WaitGroup

	mu     sync.Mutex
	back   *net.UDPConn
	client netip.AddrPort
	// filter returns what to pass on in place of a datagram.
	filter func(toListener bool, datagram []byte) [][]byte
}

func udpSocket(t testing.TB) *net.UDPConn {
	socket := must(net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)}))(t)
	_ = socket.SetReadBuffer(4 << 20)
	t.Cleanup(func() { socket.Close() })
	return socket
}

func addrOf(e *Endpoint) netip.AddrPort { return e.socket.Addr() }

func newRelay(t testing.TB, listener *Endpoint) *relay {
	r := &relay{t: t, target: addrOf(listener)}
	t.Cleanup(r.group.Wait)
	r.front = udpSocket(t)
	r.rebind()
	r.group.Go(func() { r.pass(r.front, true) })
	return r
}

func (r *relay) addr() string { return r.front.LocalAddr().String() }

// rebind gives the dialler a new outside port, and returns it.
func (r *relay) rebind() net.Addr {
	back := udpSocket(r.t)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.back != nil {
		r.back.Close()
	}
	r.back = back
	r.group.Go(func() { r.pass(back, false) })
	return back.LocalAddr()
}

func (r *relay) setFilter(filter func(toListener bool, datagram []byte) [][]byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.filter = filter
}

// inject sends to the listener from the dialler's outside address.
func (r *relay) inject(datagram []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, _ = r.back.WriteToUDPAddrPort(datagram, r.target)
}

func (r *relay) pass(socket *net.UDPConn, toListener bool) {
	for buffer := make([]byte, 1<<16); ; {
		n, from, err := socket.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		r.mu.Lock()
		out, to := r.front, r.client
		if toListener {
			r.client, out, to = from, r.back, r.target
		}
		datagrams := [][]byte{buffer[:n]}
		if r.filter != nil {
			datagrams = r.filter(toListener, bytes.Clone(buffer[:n]))
		}
		for _, datagram := range datagrams {
			_, _ = out.WriteToUDPAddrPort(datagram, to)
		}
		r.mu.Unlock()
	}
}

// relayed returns a relay and a function that connects through it.
func relayed(t testing.TB, cfg Config) (*relay, func() (client, server *Conn)) {
	listener, dialler := open(t, cfg), open(t, cfg)
	r := newRelay(t, listener)
	return r, func() (*Conn, *Conn) { return connect(t, dialler, listener, r.addr()) }
}

// crash ends an endpoint as a killed process would: without a word.
func crash(e *Endpoint) {
	e.socket.Close()
	e.Close()
}
