// Package flows measures bulk flows between processes, on loopback and across
// emulated links, for Braid and for its peers.
package flows

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/braid-fabric/braid/bench/internal/harness"
	"github.com/braid-fabric/braid/bench/internal/peer"
)

// A site is where one end of a flow runs.
type site struct {
	ip string
	// on is put before a command to run it there.
	on  []string
	env []string
}

// A launcher knows the command line of each contender.
type launcher struct {
	dir           string
	libudt, braid string
}

func newLauncher() (*launcher, error) {
	dir, err := os.MkdirTemp("", "braid-bench-")
	return &launcher{dir: dir}, err
}

func (l *launcher) close() { os.RemoveAll(l.dir) }

func (l *launcher) command(ctx context.Context, contender string) ([]string, error) {
	if contender != "libudt" {
		self, err := os.Executable()
		return []string{self, "peer", contender}, err
	}
	if l.libudt == "" {
		root, err := harness.Root(ctx)
		if err != nil {
			return nil, err
		}
		path, source := filepath.Join(l.dir, "udtpeer"), filepath.Join(root, "transport/interop/testdata/udtpeer.cpp")
		out, err := exec.CommandContext(ctx, "g++", "-O2", "-std=c++17", "-pthread", "-I/usr/include/udt", "-o", path, source, "-ludt").CombinedOutput()
		if err != nil {
			return nil, fmt.Errorf("build the libudt driver (it needs g++ and libudt-dev): %w: %s", err, out)
		}
		l.libudt = path
	}
	return []string{l.libudt}, nil
}

// A transfer is what one sink counted. Its clock starts when the sources are
// launched, so handshakes and start-up count.
type transfer struct {
	// flows has one entry for each source, in order.
	flows              []progress
	sinkCPU, sourceCPU time.Duration
	// packets arrived, of which duplicates had arrived before. Only Braid counts them.
	packets, duplicates float64
}

// run sends from each source to the sink for the span.
func (l *launcher) run(ctx context.Context, contender string, sink site, sources []site, span time.Duration) (t transfer, err error) {
	command, err := l.command(ctx, contender)
	if err != nil {
		return t, err
	}
	// The ends stop by themselves, should this process die.
	life := strconv.Itoa(int(span.Seconds()) + 3)
	key := peer.NewKeyEnv()
	var lines bytes.Buffer
	receiver, err := harness.Start(ctx, &lines, []string{key}, slices.Concat(sink.on, command, []string{"sink", net.JoinHostPort(sink.ip, "0"), life})...)
	if err != nil {
		return t, err
	}
	defer receiver.Stop() //nolint:errcheck // the path that succeeds checks it
	port, err := receiver.Port()
	if err != nil {
		return t, err
	}
	listening := time.Now()
	var senders []*harness.Process
	var launched []time.Duration
	for _, s := range sources {
		launched = append(launched, time.Since(listening))
		sender, err := harness.Start(ctx, nil, append([]string{key}, s.env...), slices.Concat(s.on, command, []string{"source", net.JoinHostPort(sink.ip, port), life})...)
		if err != nil {
			return t, err
		}
		defer sender.Stop() //nolint:errcheck // as above
		senders = append(senders, sender)
	}
	select {
	case <-time.After(span + 250*time.Millisecond): // one more report, to close the span
	case <-receiver.Done():
	}
	for _, sender := range senders {
		err = errors.Join(err, sender.Stop())
		t.sourceCPU += sender.CPU()
	}
	if err = errors.Join(err, receiver.Stop()); err != nil {
		return t, err
	}
	t.sinkCPU = receiver.CPU()
	for i, s := range sources {
		p := readProgress(lines.Bytes(), s.ip, launched[i])
		if p.total() == 0 {
			return t, fmt.Errorf("nothing arrived from %s", s.ip)
		}
		last := p[len(p)-1]
		t.flows, t.packets, t.duplicates = append(t.flows, p), t.packets+last.packets, t.duplicates+last.duplicates
	}
	return t, nil
}

// progress is the bytes that one flow had delivered at several times.
type progress []point

type point struct {
	at                         time.Duration
	bytes, packets, duplicates float64
}

// readProgress takes the lines of a sink's report that concern one host.
func readProgress(report []byte, ip string, launched time.Duration) progress {
	p := progress{{}}
	for lines := bufio.NewScanner(bytes.NewReader(report)); lines.Scan(); {
		var seconds float64
		var from string
		var next point
		if fields, _ := fmt.Sscan(lines.Text(), &seconds, &from, &next.bytes, &next.packets, &next.duplicates); fields < 3 {
			continue
		}
		next.at = time.Duration(seconds*float64(time.Second)) - launched
		if host, _, _ := net.SplitHostPort(from); host == ip && next.at > 0 {
			p = append(p, next)
		}
	}
	return p
}

func (p progress) total() float64 { return p[len(p)-1].bytes }

// bytesAt interpolates between the reports.
func (p progress) bytesAt(t time.Duration) float64 {
	for i := 1; i < len(p); i++ {
		if a, b := p[i-1], p[i]; b.at >= t && b.at > a.at {
			return a.bytes + (b.bytes-a.bytes)*float64(t-a.at)/float64(b.at-a.at)
		}
	}
	return p.total()
}

func (p progress) mbps(from, to time.Duration) float64 {
	return (p.bytesAt(to) - p.bytesAt(from)) * 8 / 1e6 / (to - from).Seconds()
}
