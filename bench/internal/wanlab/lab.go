package wanlab

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"time"
)

// A Lab is a set of running hosts.
type Lab struct {
	hosts    []*host
	rng      *rand.Rand
	start    time.Time
	stopping atomic.Bool
	stopped  chan struct{}
	late     int
}

type host struct {
	name, ip, namespace string
	tun                 *os.File
	fd                  int
	up, down            link
}

// A Report is what the links met, by host name.
type Report struct {
	Up, Down map[string]Counters
	// Queue is how long packets waited in the queue towards each host.
	Queue map[string]QueueDelay
	// Late is the part of the deliveries that were over 2 ms behind schedule.
	// Above about 0.05, the machine was the bottleneck.
	Late float64
}

// Start makes the hosts and begins to carry their packets. The seed decides
// loss, duplication and reordering.
func Start(hosts []Host, seed uint64) (*Lab, error) {
	if len(hosts) > 254 {
		return nil, fmt.Errorf("%d hosts are too many: the most is 254", len(hosts))
	}
	l := &Lab{rng: rand.New(rand.NewPCG(seed, 0)), stopped: make(chan struct{})}
	id := rand.Uint32()
	for i, spec := range hosts {
		h := &host{
			name: spec.Name, ip: fmt.Sprintf("10.77.0.%d", i+1), namespace: fmt.Sprintf("wan%08x-%d", id, i+1),
			up: link{Host: spec}, down: link{Host: spec},
		}
		h.down.Mbps = cmp.Or(spec.DownMbps, spec.Mbps)
		l.hosts = append(l.hosts, h)
		if err := h.create(); err != nil {
			l.destroy()
			return nil, fmt.Errorf("emulated links need Linux, root and iproute2: %w", err)
		}
	}
	l.start = time.Now()
	go l.forward()
	return l, nil
}

// IP returns a host's address.
func (l *Lab) IP(name string) string { return l.host(name).ip }

// On returns the words that, put before a command, run it on a host.
func (l *Lab) On(name string) []string {
	return []string{"ip", "netns", "exec", l.host(name).namespace}
}

func (l *Lab) host(name string) *host {
	for _, h := range l.hosts {
		if h.name == name {
			return h
		}
	}
	panic("wanlab: no host " + name)
}

// Stop removes the hosts. It may be called more than once.
func (l *Lab) Stop() Report {
	if !l.stopping.Swap(true) {
		<-l.stopped
		l.destroy()
	}
	r := Report{Up: map[string]Counters{}, Down: map[string]Counters{}, Queue: map[string]QueueDelay{}}
	delivered := 0
	for _, h := range l.hosts {
		r.Up[h.name], r.Down[h.name] = h.up.Counters, h.down.Counters
		r.Queue[h.name] = h.down.waits.summary()
		delivered += h.down.Carried
	}
	r.Late = float64(l.late) / float64(max(delivered, 1))
	return r
}

func (l *Lab) destroy() {
	for _, h := range l.hosts {
		if h.tun != nil {
			h.tun.Close()
			_ = exec.Command("ip", "netns", "del", h.namespace).Run()
		}
	}
}

func (h *host) create() (err error) {
	ns := h.namespace
	if h.tun, h.fd, err = openTUN(ns); err != nil {
		return fmt.Errorf("open a TUN device: %w", err)
	}
	// Large buffers, so that kernel TCP is a tuned peer.
	const tune = "for f in tcp_rmem tcp_wmem; do echo 4096 262144 134217728 > /proc/sys/net/ipv4/$f || exit; done"
	for _, args := range [][]string{
		{"netns", "add", ns},
		{"link", "set", ns, "netns", ns, "name", "wan0", "txqueuelen", "20000"},
		{"-n", ns, "addr", "add", h.ip + "/24", "dev", "wan0"},
		{"-n", ns, "link", "set", "wan0", "up"},
		{"-n", ns, "link", "set", "lo", "up"},
		{"netns", "exec", ns, "sh", "-c", tune},
	} {
		if out, err := exec.Command("ip", args...).CombinedOutput(); err != nil {
			return fmt.Errorf("ip %s: %w: %s", strings.Join(args, " "), err, out)
		}
	}
	return nil
}
