package peer

import (
	"cmp"
	"context"
	"io"
	"net"
	"os"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/internal/net/grouprun"
	"github.com/braid-fabric/braid/transport"
)

// Key returns the key that the parent process chose.
func Key() (transport.Key, error) { return transport.ParseKey(os.Getenv(KeyEnv)) }

// NewKeyEnv returns an environment entry with a new key.
func NewKeyEnv() string {
	text, _ := transport.NewKey().MarshalText()
	return KeyEnv + "=" + string(text)
}

// braid is the sealed transport with its defaults, as `braid perf` runs it.
type braid struct {
	group    bool
	datagram int
	protocol transport.Protocol
}

func (b braid) config() (transport.Config, error) {
	key, err := Key()
	return transport.Config{Keys: []transport.Key{key}, MaxDatagram: b.datagram, Protocol: cmp.Or(b.protocol, transport.Auto)}, err
}

func (b braid) listen(ctx context.Context, addr string, accept func(net.Addr, io.Reader)) (net.Addr, error) {
	config, err := b.config()
	if err != nil {
		return nil, err
	}
	endpoint, err := transport.Listen(addr, config)
	if err != nil {
		return nil, err
	}
	group := grouprun.NewReceiver(groupcc.Config{Policy: groupcc.Fair()})
	go func() {
		defer group.Close()
		for {
			conn, err := endpoint.AcceptContext(ctx)
			if err != nil {
				return
			}
			if b.group {
				group.AddConns(groupcc.SourceConfig{Name: conn.RemoteAddr().String()}, conn)
			}
			accept(conn.RemoteAddr(), conn)
		}
	}()
	return endpoint.Addr(), nil
}

func (b braid) dial(ctx context.Context, addr string) (io.Writer, error) {
	config, err := b.config()
	if err != nil {
		return nil, err
	}
	conn, err := transport.Dial(ctx, addr, config)
	if err != nil {
		return nil, err
	}
	grouprun.NewUplink(0).AddConns(addr, conn)
	return conn, nil
}
