package perf

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/braid-fabric/braid/internal/net/grouprun"
	"github.com/braid-fabric/braid/transport"
	"github.com/braid-fabric/braid/transport/cc"
	"golang.org/x/sync/errgroup"
)

var errOver = errors.New("the measurement is over")

// SendConfig describes one source.
type SendConfig struct {
	Streams  int
	Duration time.Duration
	// Rate caps all connections together, if positive.
	Rate cc.Rate
}

// Send writes incompressible bytes to addr until the time is up or the
// receiver has measured enough, and reports what was acknowledged.
func Send(ctx context.Context, endpoint *transport.Endpoint, addr string, config SendConfig) (Result, error) {
	conns := make([]*transport.Conn, max(config.Streams, 1))
	defer func() {
		for _, conn := range conns {
			if conn != nil {
				conn.Abort()
			}
		}
	}()
	dials, dialCtx := errgroup.WithContext(ctx)
	for i := range conns {
		dials.Go(func() (err error) {
			conns[i], err = endpoint.Dial(dialCtx, addr)
			return err
		})
	}
	if err := dials.Wait(); err != nil {
		return Result{}, err
	}
	uplink := grouprun.NewUplink(config.Rate)
	defer uplink.Close()
	uplink.AddConns(addr, conns...)

	payload := make([]byte, 4*chunk)
	rand.Read(payload)
	start := time.Now()
	ctx, stop := context.WithCancelCause(ctx)
	defer time.AfterFunc(config.Duration, func() { stop(errOver) }).Stop()
	for _, conn := range conns {
		go func() {
			var err error
			for at := 0; err == nil; at = (at + chunk) % len(payload) {
				_, err = conn.Write(payload[at : at+chunk])
			}
			stop(err)
		}()
		go func() {
			if _, err := io.Copy(io.Discard, conn); err == nil {
				stop(errOver)
			}
		}()
	}
	<-ctx.Done()
	if err := context.Cause(ctx); !errors.Is(err, errOver) && !errors.Is(err, transport.ErrPeerClosed) {
		return Result{}, fmt.Errorf("send to %s: %w", addr, err)
	}

	flow := Flow{Peer: addr}
	var sent, lost int64
	for _, conn := range conns {
		stats := conn.Stats()
		flow.Bytes, flow.RTTMillis = flow.Bytes+stats.BytesAcked, millis(stats.RTT)
		sent, lost = sent+stats.PacketsSent, lost+stats.SendLost
	}
	flow.Loss = share(lost, sent)
	return newResult([]Flow{flow}, time.Since(start)), nil
}
