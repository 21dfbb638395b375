package peer

import (
	"context"
	"io"
	"net"

	"github.com/quic-go/quic-go"
)

// quicGo has 64 MiB windows. It sizes its own socket buffers, and uses GSO where it can.
type quicGo struct{}

func quicConfig() *quic.Config {
	const window = 64 << 20
	return &quic.Config{
		InitialStreamReceiveWindow: window, MaxStreamReceiveWindow: window,
		InitialConnectionReceiveWindow: window, MaxConnectionReceiveWindow: window,
	}
}

func (quicGo) listen(ctx context.Context, addr string, accept func(net.Addr, io.Reader)) (net.Addr, error) {
	config, err := TLSConfig()
	if err != nil {
		return nil, err
	}
	l, err := quic.ListenAddr(addr, config, quicConfig())
	if err != nil {
		return nil, err
	}
	go func() {
		for {
			conn, err := l.Accept(ctx)
			if err != nil {
				return
			}
			go func() {
				if stream, err := conn.AcceptUniStream(ctx); err == nil {
					accept(conn.RemoteAddr(), stream)
				}
			}()
		}
	}()
	return l.Addr(), nil
}

func (quicGo) dial(ctx context.Context, addr string) (io.Writer, error) {
	config, err := TLSConfig()
	if err != nil {
		return nil, err
	}
	conn, err := quic.DialAddr(ctx, addr, config, quicConfig())
	if err != nil {
		return nil, err
	}
	return conn.OpenUniStreamSync(ctx)
}
