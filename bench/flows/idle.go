package flows

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"strconv"
	"time"

	"github.com/braid-fabric/braid/bench/internal/harness"
	"github.com/braid-fabric/braid/bench/internal/peer"
	"github.com/braid-fabric/braid/transport"
)

// Idle measures what one endpoint spends on sealed connections that have each
// carried a little data and now wait for more.
func Idle(ctx context.Context, args []string, out io.Writer) error {
	o := harness.Options{Repeats: 3, Duration: 10 * time.Second}
	flags := o.Flags("idle")
	count := flags.Int("connections", 1000, "how many connections")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if runtime.GOOS != "linux" {
		return errors.New("this workload reads /proc, so it needs Linux")
	}
	const memory, cpu = "Peak resident MiB", "CPU, % of a core"
	return harness.Comparison{
		Title:      fmt.Sprintf("idle: the process that holds %d connections, over %v", *count, o.Duration),
		Contenders: []string{"braid"},
		Columns:    []harness.Column{{Title: memory, Decimals: 1}, {Title: cpu, Decimals: 2}},
		Trial: func(ctx context.Context, _ string, _ uint64) (harness.Result, error) {
			bytes, spent, err := holdIdle(ctx, *count, o.Duration)
			return harness.Result{memory: float64(bytes) / (1 << 20), cpu: 100 * spent.Seconds() / o.Duration.Seconds()}, err
		},
	}.Run(ctx, o, out)
}

func holdIdle(ctx context.Context, count int, span time.Duration) (peak int64, cpu time.Duration, err error) {
	self, err := os.Executable()
	if err != nil {
		return 0, 0, err
	}
	key := transport.NewKey()
	text, _ := key.MarshalText()
	life := strconv.Itoa(int(span.Seconds()) + 60)
	holder, err := harness.Start(ctx, nil, []string{peer.KeyEnv + "=" + string(text)}, self, "echo", life)
	if err != nil {
		return 0, 0, err
	}
	defer func() { err = errors.Join(err, holder.Stop()) }()
	port, err := holder.Port()
	if err != nil {
		return 0, 0, err
	}
	endpoint, err := transport.Listen("127.0.0.1:0", transport.Config{Keys: []transport.Key{key}})
	if err != nil {
		return 0, 0, err
	}
	defer endpoint.Close()
	conns := make([]*transport.Conn, count)
	for i := range conns {
		if conns[i], err = endpoint.Dial(ctx, "127.0.0.1:"+port); err != nil {
			return 0, 0, err
		}
	}
	if err := greet(conns); err != nil {
		return 0, 0, err
	}
	before, err := holder.RunningCPU()
	if err != nil {
		return 0, 0, err
	}
	select {
	case <-time.After(span):
	case <-holder.Done():
	}
	after, cpuErr := holder.RunningCPU()
	peak, memoryErr := holder.PeakMemory()
	// The second greeting shows that every connection has stayed alive.
	return peak, after - before, errors.Join(cpuErr, memoryErr, greet(conns))
}

func greet(conns []*transport.Conn) error {
	word := []byte("hello")
	for _, conn := range conns {
		_ = conn.SetDeadline(time.Now().Add(10 * time.Second))
		if _, err := conn.Write(word); err != nil {
			return err
		}
		if _, err := io.ReadFull(conn, word); err != nil {
			return err
		}
	}
	return nil
}

// Echo is the child process of [Idle]. Its argument is how many seconds it may live.
func Echo(ctx context.Context, args []string, _ io.Writer) error {
	if len(args) != 1 {
		return errors.New("usage: echo SECONDS")
	}
	life, err := time.ParseDuration(args[0] + "s")
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, life)
	defer cancel()
	key, err := peer.Key()
	if err != nil {
		return err
	}
	endpoint, err := transport.Listen("127.0.0.1:0", transport.Config{Keys: []transport.Key{key}})
	if err != nil {
		return err
	}
	defer endpoint.Close()
	peer.Announce(endpoint.Addr())
	for {
		conn, err := endpoint.AcceptContext(ctx)
		if err != nil {
			return err
		}
		go func() {
			for word := make([]byte, 64); ; {
				n, err := conn.Read(word)
				if err != nil {
					return
				}
				_, _ = conn.Write(word[:n]) // a failure shows in the next Read
			}
		}()
	}
}
