// Command ends is the source or the sink of one run of the batches benchmark:
//
//	ends CONTENDER SHAPE sink|source ADDRESS DURATION
//
// The sink prints "port N" on standard error. It counts the bytes of values that
// arrive in DURATION after the first, and prints them and the seconds taken.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/pprof"
	"time"

	"github.com/braid-fabric/braid/bench/internal/peer"
	"github.com/braid-fabric/braid/stream"
)

// A contender's sink calls count for what it receives, until that returns false.
type contender interface {
	sink(ctx context.Context, addr string, count func(bytes int) bool) error
	source(ctx context.Context, addr string, batches []batch) error
}

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) != 5 {
		return errors.New("usage: ends CONTENDER SHAPE sink|source ADDRESS DURATION")
	}
	name, shape, role, addr := args[0], args[1], args[2], args[3]
	duration, err := time.ParseDuration(args[4])
	if err != nil {
		return err
	}
	c, ok := map[string]contender{
		"braid": braid{streams: 1}, "braid-none": braid{streams: 1, compression: stream.Uncompressed}, "braid-2-streams": braid{streams: 2},
		"transport": bare{}, "flight-tls": flightTLS{},
	}[name]
	if !ok {
		return fmt.Errorf("unknown contender %q", name)
	}
	ctx, cancel := context.WithTimeout(context.Background(), duration+30*time.Second)
	defer cancel()
	if err := profile(name+"-"+role, duration*3/4); err != nil {
		return err
	}
	if role == "source" {
		batches, err := generate(shape)
		if err != nil {
			return err
		}
		return c.source(ctx, addr, batches)
	}
	var began time.Time
	var total int
	return c.sink(ctx, addr, func(bytes int) bool {
		if began.IsZero() {
			began = time.Now()
			return true
		}
		total += bytes
		elapsed := time.Since(began)
		if elapsed >= duration {
			fmt.Println(total, elapsed.Seconds())
		}
		return elapsed < duration
	})
}

func profile(name string, span time.Duration) error {
	dir := os.Getenv(peer.ProfileEnv)
	if dir == "" {
		return nil
	}
	file, err := os.Create(filepath.Join(dir, "batches-"+name+".pprof"))
	if err != nil {
		return err
	}
	time.AfterFunc(span, pprof.StopCPUProfile)
	return pprof.StartCPUProfile(file)
}
