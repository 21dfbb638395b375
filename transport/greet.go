package transport

// Anybody can send Hellos, so the greeter bounds what they cost:
//
//   - They wait in queues of a fixed size, which no one host or port can fill.
//   - Hosts that have completed a handshake have a queue of their own, which a
//     flood from forged addresses therefore misses.
//   - A forged Hello takes no public-key operation, and only so many are checked each second.
//   - A replayed Hello, or one with a key that is turned away, does take some. Few are answered.

import (
	"bytes"
	"net/netip"
	"sync"
	"time"

	"github.com/braid-fabric/braid/transport/internal/seal"
	"github.com/braid-fabric/braid/transport/internal/udpio"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

const (
	helloQueueSize = 4096
	// maxRecent bounds each half of a recent set.
	maxRecent = 1 << 14
	// After so many useless Hellos the greeter rests, which leaves most of its core to data.
	uselessPerRest = 25
	greeterRest    = time.Millisecond
)

// A greeter answers Hellos, on a goroutine of its own.
type greeter struct {
	e *Endpoint
	// mu guards known and the queues' counts. It is taken last of all.
	mu                  sync.Mutex
	known               recent[netip.Addr]
	familiar, strangers helloQueue

	answered recent[seal.HelloID]
	doubtful throttle
}

func newGreeter(e *Endpoint) *greeter {
	return &greeter{e: e, familiar: newHelloQueue(), strangers: newHelloQueue(), doubtful: throttle{every: 5 * time.Millisecond, burst: 200}}
}

// offer queues a Hello, if its sender has room.
func (g *greeter) offer(hello []byte, from udpio.Path) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.known.has(from.Remote.Addr()) {
		return g.familiar.push(hello, from)
	}
	return g.strangers.push(hello, from)
}

// trust notes an address that has completed a handshake, which a forged one cannot.
func (g *greeter) trust(addr netip.Addr) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.known.add(addr)
}

// run answers Hellos, and retires cookie keys.
func (g *greeter) run() {
	rotation := time.NewTicker(cookieLife)
	defer rotation.Stop()
	for useless := 0; ; {
		var hello udpio.Message
		var queue *helloQueue
		select {
		case hello = <-g.familiar.hellos:
			queue = &g.familiar
		case hello = <-g.strangers.hellos:
			queue = &g.strangers
		case <-rotation.C:
			g.e.listener.Rotate()
			continue
		case <-g.e.done:
			return
		}
		g.mu.Lock()
		queue.count(hello.Path.Remote, -1)
		g.mu.Unlock()
		if g.deserves(hello.Data, hello.Path.Remote) && g.answer(hello.Data, hello.Path) {
			continue
		}
		g.e.dropped.Add(1)
		if useless++; useless%uselessPerRest == 0 {
			time.Sleep(greeterRest)
		}
	}
}

// deserves reports whether a Hello is worth the public-key operations of an answer.
func (g *greeter) deserves(hello []byte, from netip.AddrPort) bool {
	e := g.e
	rights, err := e.listener.Authenticate(hello)
	if err != nil {
		e.warn("a handshake failed authentication: the peer probably has a different key", from)
		return false
	}
	if denied := e.screen.check(Rights(rights)); denied != 0 {
		e.warn("refused the restricted key of "+rights.Name+": "+denied.Error(), from)
		return g.doubtful.allow(e.now())
	}
	// A dialler never repeats a Hello. But a copy may overtake it, so some repeats are answered.
	if id := seal.IDOf(hello); !g.answered.has(id) {
		g.answered.add(id)
		return true
	}
	return g.doubtful.allow(e.now())
}

func (g *greeter) answer(hello []byte, from udpio.Path) bool {
	e := g.e
	offer, err := e.listener.ReadHello(hello)
	// Rendezvous would take a restricted key for a cluster key.
	if err != nil || offer.Request == wire.Meet && offer.Rights != (seal.Rights{}) {
		return false
	}
	e.dialMu.Lock()
	var id uint32
	if offer.Request != wire.Meet && e.hasRoom() {
		id = e.newID()
	} else if d := e.meetings[from.Remote]; offer.Request == wire.Meet && d != nil && d.offer.SocketID < offer.SocketID {
		id = d.offer.SocketID // in a rendezvous, the lower ID listens
	}
	e.dialMu.Unlock()
	if id == 0 {
		return offer.Request == wire.Meet
	}
	answer := e.screen.judge(offer, e.answer(id, from.Remote, offer.Handshake))
	welcome, err := e.listener.Welcome(offer, from.Remote, answer, int64(e.now()))
	return err == nil && e.sendDatagram(welcome, from) == nil
}

// A helloQueue shares its room by dynamic thresholds (Choudhury and Hahne, 1998): the
// more that a sender has waiting, the more room it must leave free for the others.
type helloQueue struct {
	hellos chan udpio.Message
	total  int
	hosts  tally[netip.Prefix]
	ports  tally[netip.AddrPort]
}

func newHelloQueue() helloQueue {
	return helloQueue{hellos: make(chan udpio.Message, helloQueueSize), hosts: tally[netip.Prefix]{}, ports: tally[netip.AddrPort]{}}
}

func (q *helloQueue) push(hello []byte, from udpio.Path) bool {
	if q.total+q.hosts[udpio.HostOf(from.Remote)]+q.ports[from.Remote] >= helloQueueSize {
		return false
	}
	q.count(from.Remote, 1)
	q.hellos <- udpio.Message{Data: bytes.Clone(hello), Path: from}
	return true
}

func (q *helloQueue) count(from netip.AddrPort, change int) {
	q.total += change
	q.hosts.add(udpio.HostOf(from), change)
	q.ports.add(from, change)
}

// A tally holds only the counts that are not zero.
type tally[K comparable] map[K]int

func (t tally[K]) add(key K, change int) {
	if t[key] += change; t[key] == 0 {
		delete(t, key)
	}
}

// A recent is a set that has at least the last maxRecent keys, and at most twice as many.
type recent[K comparable] struct{ newer, older map[K]bool }

func (r *recent[K]) has(key K) bool { return r.newer[key] || r.older[key] }

func (r *recent[K]) add(key K) {
	if r.newer == nil || len(r.newer) == maxRecent {
		r.newer, r.older = map[K]bool{}, r.newer
	}
	r.newer[key] = true
}
