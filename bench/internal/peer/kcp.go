package peer

import (
	"context"
	"errors"
	"io"
	"net"
	"os"
	"strconv"

	"github.com/xtaci/kcp-go/v5"
)

// kcpGo runs in its fast mode, unencrypted and with no error correction. That
// mode has no congestion control, so it is told the window that fills the path.
type kcpGo struct{}

const kcpBuffer = 16 << 20

func tuneKCP(s *kcp.UDPSession) {
	const mtu, leastWindow = 1472, 1024
	bytes, _ := strconv.Atoi(os.Getenv(WindowEnv))
	s.SetWindowSize(max(bytes/mtu, leastWindow), 1<<15)
	s.SetNoDelay(1, 10, 2, 1)
	s.SetMtu(mtu)
}

func (kcpGo) listen(_ context.Context, addr string, accept func(net.Addr, io.Reader)) (net.Addr, error) {
	l, err := kcp.ListenWithOptions(addr, nil, 0, 0)
	if err != nil {
		return nil, err
	}
	go acceptAll(l, func(from net.Addr, flow io.Reader) {
		tuneKCP(flow.(*kcp.UDPSession))
		accept(from, flow)
	})
	return l.Addr(), errors.Join(l.SetReadBuffer(kcpBuffer), l.SetWriteBuffer(kcpBuffer))
}

func (kcpGo) dial(_ context.Context, addr string) (io.Writer, error) {
	s, err := kcp.DialWithOptions(addr, nil, 0, 0)
	if err != nil {
		return nil, err
	}
	tuneKCP(s)
	return s, errors.Join(s.SetReadBuffer(kcpBuffer), s.SetWriteBuffer(kcpBuffer))
}
