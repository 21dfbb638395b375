package stream

import (
	"context"
	"net"
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport"
)

// Each dial comes from a new port, as it would after a change of address.
func TestRealConnectionsBreakAndResume(t *testing.T) {
	const total = 1 << 20
	settings := transport.Config{Keys: []transport.Key{transport.NewKey()}}
	endpoint, err := transport.Listen("127.0.0.1:0", settings)
	check(t, err)
	n := &network{t: t, listener: Listen(endpoint, Config{})}
	defer n.listener.Close()
	dial := func(ctx context.Context) (net.Conn, error) {
		return transport.Dial(ctx, endpoint.Addr().String(), settings)
	}
	p := &process{result: make(chan error, 1)}
	go func() {
		s, err := Dial(t.Context(), dial, offer, Config{Connections: 3, Timeout: 2 * time.Minute})
		if err == nil {
			_ = s.Write(t.Context(), count(total, total)[0])
			err = s.Finish(t.Context())
		}
		p.result <- err
	}()
	r := n.start(512 << 10)
	var next int64
	for _, broken := range []int{1, 1, 3} {
		next = readCount(t, r, next, next+total/5)
		conns := r.Conns()
		for _, conn := range conns[:min(broken, len(conns))] {
			hangUp(conn)
		}
	}
	complete(t, r, p, next, total)
	if breaks := r.Stats().Breaks; breaks < 3 {
		t.Errorf("%d breaks were counted", breaks)
	}
}
