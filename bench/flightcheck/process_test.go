package flightcheck

import (
	"context"
	"fmt"
	"net"
	"os"
	"testing"
	"time"

	"github.com/apache/arrow-go/v18/arrow/flight"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	"github.com/braid-fabric/braid/bench/internal/harness"
)

var braid string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "braid-flightcheck")
	if err == nil {
		defer os.RemoveAll(dir)
		braid, err = harness.Braid(context.Background(), dir)
	}
	if err != nil {
		panic(err)
	}
	m.Run()
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// job is the processes and clients of one test.
type job struct {
	*testing.T
	ctx context.Context
}

func newJob(t *testing.T) job {
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	t.Cleanup(cancel)
	return job{t, ctx}
}

func (j job) check(err error) {
	j.Helper()
	if err != nil {
		j.Fatal(err)
	}
}

func (j job) start(args ...string) *harness.Process {
	p := must(harness.Start(j.ctx, nil, nil, append([]string{braid}, args...)...))
	j.Cleanup(func() {
		if err := p.Stop(); err != nil && j.Failed() {
			j.Log(err)
		}
	})
	return p
}

// freeAddr returns a loopback address that was free a moment ago.
func freeAddr() string {
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	defer l.Close()
	return l.Addr().String()
}

// connect returns a client whose calls wait for the server to come up.
func (j job) connect(addr string, security credentials.TransportCredentials) flight.Client {
	if security == nil {
		security = insecure.NewCredentials()
	}
	retry := backoff.Config{BaseDelay: 20 * time.Millisecond, Multiplier: 1.5, MaxDelay: time.Second}
	client := must(flight.NewClientWithMiddleware(addr, nil, nil, grpc.WithTransportCredentials(security),
		grpc.WithConnectParams(grpc.ConnectParams{Backoff: retry, MinConnectTimeout: time.Minute}),
		grpc.WithDefaultCallOptions(grpc.WaitForReady(true))))
	j.Cleanup(func() { _ = client.Close() })
	return client
}

func (j job) file(name string, content []byte) string {
	path := fmt.Sprint(j.TempDir(), string(os.PathSeparator), name)
	j.check(os.WriteFile(path, content, 0o600))
	return path
}
