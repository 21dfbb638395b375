package transport

import (
	"cmp"
	"fmt"
)

// A Protocol is what carries a connection's packets.
type Protocol string

const (
	// UDP is the transport's own protocol, under the connection's controller.
	UDP Protocol = "udp"
	// TCP carries the same packets through a TCP connection to the same port
	// number, under the system's congestion control.
	TCP Protocol = "tcp"
	// Auto uses UDP, and TCP for as long as UDP is blocked or throttled. A
	// connection moves between them without a break.
	Auto Protocol = "auto"
)

func (p Protocol) resolve() (Protocol, error) {
	if p = cmp.Or(p, UDP); p != UDP && p != TCP && p != Auto {
		return p, fmt.Errorf("unknown transport %q: use auto, udp or tcp", string(p))
	}
	return p, nil
}

// Protocol returns what carries the connection now: [UDP] or [TCP].
func (c *Conn) Protocol() Protocol {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.path.Tunnel != nil {
		return TCP
	}
	return UDP
}
