package badlink

import (
	"net"
	"time"
)

// forwardTCP relays each connection to the node, until Rebind ends it.
func (l *Link) forwardTCP() {
	defer l.Rebind()
	for {
		near, err := l.frontTCP.Accept()
		if err != nil {
			return
		}
		l.mu.Lock()
		target := l.target
		l.mu.Unlock()
		far, err := net.DialTCP("tcp", nil, net.TCPAddrFromAddrPort(target))
		if err != nil {
			_ = near.Close()
			continue
		}
		l.mu.Lock()
		l.tunnels[near], l.tunnels[far] = true, true
		l.mu.Unlock()
		l.running.Go(func() { l.copy(far, near) })
		l.running.Go(func() { l.copy(near, far) })
	}
}

func (l *Link) copy(to, from net.Conn) {
	for buffer := make([]byte, 32<<10); ; {
		n, err := from.Read(buffer)
		for !l.passes(from, n) {
			time.Sleep(10 * time.Millisecond)
		}
		if _, failed := to.Write(buffer[:n]); err != nil || failed != nil {
			break
		}
	}
	_, _ = to.Close(), from.Close()
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.tunnels, from)
}

// passes reports whether bytes need wait no longer. TCP repairs losses, so only a cut holds them up.
func (l *Link) passes(from net.Conn, bytes int) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.loss >= 1 && l.tunnels[from] {
		return false
	}
	l.bytes += int64(bytes)
	return true
}
