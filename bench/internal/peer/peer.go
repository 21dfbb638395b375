// Package peer is the two ends of a bulk flow, for Braid and for each of its
// peers. They run as child processes of the benchmark, and all are counted by
// the same code:
//
//	peer NAME sink LOCAL SECONDS     prints "port N" on standard error, then
//	                                 every 100 ms "ELAPSED PEER BYTES" for each flow
//	peer NAME source REMOTE SECONDS  sends incompressible bytes
//
// A Braid sink adds "PACKETS DUPLICATES" to each line. The libudt driver in transport/interop has the same interface.
package peer

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"runtime/pprof"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/braid-fabric/braid/transport"
)

// The environment of a child.
const (
	// KeyEnv holds the key that the ends share, in the form of a Braid key.
	KeyEnv = "BENCH_KEY"
	// WindowEnv holds the path's bandwidth-delay product in bytes, for a peer that cannot find it.
	WindowEnv = "BENCH_WINDOW"
	// ProfileEnv names a folder for CPU profiles of both ends.
	ProfileEnv = "BENCH_PROFILE"
)

const chunk = 256 << 10

// A protocol carries bulk flows. Listen passes each flow to accept, which does not block.
type protocol interface {
	listen(ctx context.Context, addr string, accept func(from net.Addr, flow io.Reader)) (net.Addr, error)
	dial(ctx context.Context, addr string) (io.Writer, error)
}

func named(name string) (protocol, error) {
	p, ok := map[string]protocol{
		"braid":       braid{group: true, datagram: 1472},
		"braid-off":   braid{datagram: 1472},
		"braid-jumbo": braid{group: true},
		"braid-tcp":   braid{group: true, datagram: 1472, protocol: transport.TCP},
		"bbr":         tcp{"bbr"},
		"cubic":       tcp{"cubic"},
		"tls":         tlsOverTCP{},
		"quic-go":     quicGo{},
		"kcp-go":      kcpGo{},
		"udp-gso":     bareUDP{},
		"udp-gso-gcm": bareUDP{sealed: true},
	}[name]
	if !ok {
		return nil, fmt.Errorf("unknown peer %q", name)
	}
	return p, nil
}

// Run is one end of a flow.
func Run(ctx context.Context, args []string, out io.Writer) error {
	if len(args) != 4 || args[1] != "sink" && args[1] != "source" {
		return errors.New("usage: peer NAME sink|source ADDRESS SECONDS")
	}
	p, err := named(args[0])
	if err != nil {
		return err
	}
	seconds, err := strconv.ParseFloat(args[3], 64)
	if err != nil {
		return err
	}
	life := time.Duration(seconds * float64(time.Second))
	ctx, cancel := context.WithTimeout(ctx, life)
	defer cancel()
	if err := profile(args[0]+"-"+args[1], life/2); err != nil {
		return err
	}
	if args[1] == "sink" {
		return sink(ctx, p, args[2], out)
	}
	return source(ctx, p, args[2])
}

// profile stops well before the process is killed.
func profile(name string, span time.Duration) error {
	dir := os.Getenv(ProfileEnv)
	if dir == "" {
		return nil
	}
	file, err := os.Create(dir + "/" + name + ".pprof")
	if err != nil {
		return err
	}
	time.AfterFunc(span, func() {
		pprof.StopCPUProfile()
		file.Close()
	})
	return pprof.StartCPUProfile(file)
}

func source(ctx context.Context, p protocol, addr string) error {
	flow, err := p.dial(ctx, addr)
	if err != nil {
		return err
	}
	data := make([]byte, chunk)
	rand.Read(data)
	failed := make(chan error, 1)
	go func() {
		for {
			if _, err := flow.Write(data); err != nil {
				failed <- err
				return
			}
		}
	}()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		return nil
	}
}

// A tally is what has arrived on one flow.
type tally struct {
	flow  io.Reader
	bytes atomic.Int64
}

func (t *tally) String() string {
	if conn, ok := t.flow.(*transport.Conn); ok {
		stats := conn.Stats()
		return fmt.Sprint(t.bytes.Load(), stats.PacketsReceived, stats.Duplicates)
	}
	return fmt.Sprint(t.bytes.Load())
}

func sink(ctx context.Context, p protocol, addr string, out io.Writer) error {
	var counts sync.Map // address → *tally
	local, err := p.listen(ctx, addr, func(from net.Addr, flow io.Reader) {
		count := &tally{flow: flow}
		counts.Store(from.String(), count)
		go func() {
			for data := make([]byte, chunk); ; {
				n, err := flow.Read(data)
				count.bytes.Add(int64(n))
				if err != nil {
					return
				}
			}
		}()
	})
	if err != nil {
		return err
	}
	start := time.Now()
	Announce(local)
	for tick := time.Tick(100 * time.Millisecond); ; {
		select {
		case <-ctx.Done():
			return nil
		case <-tick:
		}
		counts.Range(func(from, count any) bool {
			fmt.Fprintf(out, "%.4f %s %s\n", time.Since(start).Seconds(), from, count)
			return true
		})
	}
}

// Announce tells the parent process that this one listens.
func Announce(local net.Addr) {
	_, port, _ := net.SplitHostPort(local.String())
	fmt.Fprintln(os.Stderr, "port", port)
}

func acceptAll(l net.Listener, accept func(net.Addr, io.Reader)) {
	for {
		conn, err := l.Accept()
		if err != nil {
			return
		}
		accept(conn.RemoteAddr(), conn)
	}
}
