package transport

import (
	"errors"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/braid-fabric/braid/transport/cc"
)

// together runs subtests at once, however few cores there are, since they mostly wait.
func together(t *testing.T, tests map[string]func(t *testing.T)) {
	var running sync.WaitGroup
	for name, test := range tests {
		running.Go(func() { t.Run(name, test) })
	}
	running.Wait()
}

func TestAutoChoosesItsProtocol(t *testing.T) {
	t.Parallel()
	both, out, in := func(bool) bool { return true }, func(toListener bool) bool { return toListener }, func(toListener bool) bool { return !toListener }
	together(t, map[string]func(*testing.T){
		"blocked from the start":        blockedFromTheStart(sealed(), both),
		"blocked outward, plain":        blockedFromTheStart(Config{}, out),
		"blocked inward":                blockedFromTheStart(sealed(), in),
		"stops under the dialler":       stopsMidway(sealed(), both, false),
		"stops under the listener":      stopsMidway(sealed(), both, true),
		"answers stop, plain":           stopsMidway(Config{}, in, false),
		"answers to the listener stop":  stopsMidway(sealed(), out, true),
		"throttled under the dialler":   throttled(false),
		"throttled under the listener":  throttled(true),
		"stops while idle":              stopsWhileIdle,
		"returns with large packets":    returnsWithLargePackets,
		"slow link":                     slowLink,
		"lossy link":                    lossyLink,
		"the tunnel breaks":             tunnelBreaks,
		"the tunnel breaks, UDP passes": tunnelBreaksAndUDPPasses,
	})
}

func blockedFromTheStart(cfg Config, blocked func(toListener bool) bool) func(*testing.T) {
	return func(t *testing.T) {
		f := newFirewall(t, cfg)
		f.dropUDP(func(toListener bool, _ int) bool { return blocked(toListener) })
		client, server := f.connect(t)
		carry(t, client, server, 1<<20)
		carry(t, server, client, 1<<20)
		if client.Protocol() != TCP || server.Protocol() != TCP || f.said("UDP does not pass; using TCP") != 1 {
			t.Fatalf("the ends are on %s and %s, and said so %d times", client.Protocol(), server.Protocol(), f.said("using TCP"))
		}
		f.setFilter(nil)
		awaitProtocol(t, UDP, client, server)
		carry(t, client, server, 1<<20)
		eventually(t, "both ends to say so", func() bool { return f.said("UDP passes") == 2 })
	}
}

func stopsMidway(cfg Config, blocked func(toListener bool) bool, reversed bool) func(*testing.T) {
	return func(t *testing.T) {
		f := newFirewall(t, cfg)
		from, to := f.connect(t)
		if reversed {
			from, to = to, from
		}
		from.SetRateLimit(20 * cc.Mbps)
		stop := keepCarrying(t, from, to)
		eventually(t, "data", func() bool { return to.Stats().BytesRead > 200<<10 })
		f.dropUDP(func(toListener bool, _ int) bool { return blocked(toListener) })
		awaitProtocol(t, TCP, from, to)
		read := to.Stats().BytesRead
		eventually(t, "data over TCP", func() bool { return to.Stats().BytesRead > read+200<<10 })
		if limit := from.Stats().SendRate; limit != 20*cc.Mbps {
			t.Errorf("the pace is %v", limit)
		}
		f.setFilter(nil)
		awaitProtocol(t, UDP, from, to)
		stop()
	}
}

func throttled(reversed bool) func(*testing.T) {
	return func(t *testing.T) {
		f := newFirewall(t, sealed())
		from, to := f.connect(t)
		if reversed {
			from, to = to, from
		}
		from.SetRateLimit(20 * cc.Mbps)
		throttle := &bucket{rate: 400 * cc.Kbps}
		f.dropUDP(func(toListener bool, size int) bool { return toListener != reversed && !throttle.take(size) })
		stop := keepCarrying(t, from, to)
		awaitProtocol(t, TCP, from, to)
		f.setFilter(nil)
		awaitProtocol(t, UDP, from, to)
		stop()
	}
}

func stopsWhileIdle(t *testing.T) {
	f := newFirewall(t, sealed())
	client, server := f.connect(t)
	carry(t, client, server, 10)
	f.blockUDP()
	awaitProtocol(t, TCP, client, server)
	carry(t, server, client, 10)
}

func returnsWithLargePackets(t *testing.T) {
	f := newFirewall(t, sealed())
	f.blockUDP()
	client, server := f.connect(t)
	client.SetRateLimit(10 * cc.Mbps)
	_ = client.change("write", func() error { client.core.Enlarge(); return nil })
	stop := keepCarrying(t, client, server)
	eventually(t, "large packets", func() bool { return client.Stats().MTU == jumboMTU && server.Stats().BytesRead > 500<<10 })
	f.dropUDP(func(_ bool, size int) bool { return size > 1472 })
	awaitProtocol(t, UDP, client, server)
	if stop(); client.Stats().MTU > 1500 {
		t.Errorf("its packets have %d bytes", client.Stats().MTU)
	}
}

// staysOnUDP keeps a connection busy until it has compared the protocols.
func staysOnUDP(t *testing.T, f *firewall, client, server *Conn) {
	stop := keepCarrying(t, client, server)
	eventually(t, "a trial", func() bool { return f.said("compared UDP with TCP") > 0 || f.said("using TCP") > 0 })
	f.setFilter(nil)
	stop()
	if f.said("using TCP") > 0 {
		t.Error("it has left UDP")
	}
}

func slowLink(t *testing.T) {
	f := newFirewall(t, sealed())
	link := &bucket{rate: 2 * cc.Mbps}
	f.link.Store(link)
	client, server := f.connect(t)
	f.dropUDP(func(toListener bool, size int) bool { return toListener && !link.take(size) })
	staysOnUDP(t, f, client, server)
}

// Only UDP loses packets here, so TCP is far faster, and the train alone keeps the connection on UDP.
func lossyLink(t *testing.T) {
	cfg := sealed()
	cfg.Controller = must(cc.Named("blast", 2*cc.Mbps))(t)
	f := newFirewall(t, cfg)
	client, server := f.connect(t)
	random := rand.New(rand.NewPCG(1, 2))
	f.dropUDP(func(bool, int) bool { return random.IntN(100) < 20 })
	staysOnUDP(t, f, client, server)
}

func tunnelBreaks(t *testing.T) {
	f := newFirewall(t, sealed())
	f.blockUDP()
	client, server := f.connect(t)
	carry(t, client, server, 10)
	f.cut()
	for _, c := range []*Conn{client, server} {
		if _, err := c.Read(make([]byte, 1)); !errors.Is(err, ErrReset) {
			t.Errorf("reading gives %v", err)
		}
	}
}

func tunnelBreaksAndUDPPasses(t *testing.T) {
	f := newFirewall(t, sealed())
	f.blockUDP()
	client, server := f.connect(t)
	carry(t, client, server, 10)
	f.setFilter(nil)
	f.cut()
	awaitProtocol(t, UDP, client, server)
	carry(t, server, client, 1<<20)
}
