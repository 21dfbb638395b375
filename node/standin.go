package node

import (
	"context"
	"net"
	"net/netip"

	"github.com/braid-fabric/braid/internal/net/wake"
)

// standIn answers at the first seed's address from the moment that it is free. The nodes of one host
// can then always be found there, whichever came first and left again. Exchanges need only TCP.
func (n *Node) standIn() {
	ctx := n.socket.ctx
	addr := netip.MustParseAddrPort(n.config.Seeds[0]) // The configuration has been checked.
	for ; ctx.Err() == nil; wake.Sleep(ctx, retryPause/4, nil) {
		if tcp, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(addr)); err == nil {
			context.AfterFunc(ctx, func() { _ = tcp.Close() })
			n.urge.Raise()
			n.socket.acceptStreams(tcp)
		}
	}
}
