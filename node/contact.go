package node

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/braid-fabric/braid/internal/net/route"
	"github.com/braid-fabric/braid/internal/net/wake"
	"github.com/hashicorp/memberlist"
	"go.uber.org/zap"
)

// Gossip alone would take seconds to bring a source and a sink together, and
// never reaches a node behind a NAT. So a node also exchanges its whole state
// with each seed: at the start, when its wants change, often while it seeks a
// peer, and now and then after that in case the seed has restarted.
const (
	firstPause = 10 * time.Millisecond
	retryPause = 200 * time.Millisecond
	idlePause  = 10 * time.Second
	// A seed that has gone may come back as a peer that knows nobody.
	lostPause = time.Second
	// An exchange costs in step with the cluster's size, so pauses grow by one
	// retryPause or idlePause for every so many members.
	membersPerPause = 12
)

func pauseScale(members int) time.Duration { return time.Duration(1 + members/membersPerPause) }

type seedState struct {
	// reached is where the seed answered the last exchange, if it did.
	reached netip.AddrPort
	err     error
	// mismatches counts the exchanges in a row that failed for the keys.
	mismatches int
}

// Seek makes the node ask for news often, until stop is called.
func (n *Node) Seek() (stop func()) {
	add := func(delta int) {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.seekers += delta
	}
	add(1)
	n.urge.Raise()
	return sync.OnceFunc(func() { add(-1) })
}

func (n *Node) seeking() bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.seekers > 0
}

// repeat calls exchange until the node closes, with pauses that fit its outcome.
func (n *Node) repeat(exchange func() (ok bool)) {
	ctx, pause, everOK := n.socket.ctx, firstPause, false
	for ctx.Err() == nil {
		urged := n.urge.Next()
		ok := exchange()
		everOK = everOK || ok
		scale := pauseScale(n.roster.size())
		if !ok {
			scale = 1
		}
		pause = min(2*pause, retryPause)
		woken := wake.Sleep(ctx, scale*pause, urged)
		if rest := scale * idlePause; !woken && everOK && !n.seeking() {
			if !ok {
				rest = lostPause - retryPause
			}
			woken = wake.Sleep(ctx, rest, urged)
		}
		if woken {
			// Changes come in runs, which one exchange can carry together.
			pause = firstPause
			wake.Sleep(ctx, scale*time.Millisecond, nil)
		}
	}
}

func (n *Node) keepSeed(i int) {
	var told uint64
	n.repeat(func() bool {
		revision := n.roster.revision()
		ok := n.joinSeed(i)
		if ok && revision > told {
			told = revision
			n.nudge()
		}
		return ok
	})
}

// nudge makes the sources of the node's durable wants ask their seeds for news. One
// would otherwise go on with the node's last run, until it noticed that that has died.
func (n *Node) nudge() {
	for _, addr := range n.roster.sourcesOfDurableWants() {
		// If this is lost, the source only takes longer. A released node ignores it.
		_ = n.list.SendBestEffort(&memberlist.Node{Addr: addr.Addr().AsSlice(), Port: addr.Port()}, []byte(nudgeMessage))
	}
}

// exchangeWithAll exchanges with every address of a seed, since a name may stand for several members, this
// one among them. It returns at the first success, so that a silent address holds up no other.
func (n *Node) exchangeWithAll(i int, addrs []netip.AddrPort) (reached netip.AddrPort, err error) {
	type attempt struct {
		seed int
		addr netip.AddrPort
	}
	type outcome struct {
		addr netip.AddrPort
		err  error
	}
	outcomes := make(chan outcome, len(addrs))
	for _, addr := range addrs {
		if _, again := n.attempts.LoadOrStore(attempt{i, addr}, true); again {
			outcomes <- outcome{addr, errors.New("no reply")}
			continue
		}
		n.workers.Go(func() {
			err := n.exchange(addr)
			n.attempts.Delete(attempt{i, addr})
			outcomes <- outcome{addr, err}
		})
	}
	var causes []string
	for range addrs {
		switch o := <-outcomes; {
		case o.err == nil && o.addr != n.socket.advertised:
			return o.addr, nil
		case o.err == nil:
			reached = o.addr
		case len(addrs) == 1:
			return reached, o.err
		default:
			causes = append(causes, fmt.Sprintf("%v at %s", o.err, o.addr.Addr()))
		}
	}
	slices.Sort(causes)
	return reached, errors.New(strings.Join(causes, ", "))
}

func (n *Node) joinSeed(i int) bool {
	var reached netip.AddrPort
	found, err := n.config.lookUp(n.socket.ctx, "seed", n.config.Seeds[i])
	if err == nil {
		reached, err = n.exchangeWithAll(i, found)
	}
	n.mu.Lock()
	before := n.seeds[i]
	state := seedState{reached: reached}
	if !reached.IsValid() {
		state.err = err
		if isKeyMismatch(err.Error()) {
			state.mismatches = before.mismatches + 1
		}
	}
	n.seeds[i] = state
	n.mu.Unlock()
	if (before.err == nil) != (state.err == nil) || state.mismatches > 0 {
		n.config.Logger.Debug("seed", zap.String("address", n.config.Seeds[i]), zap.Error(state.err))
		n.changed.Raise()
	}
	return reached.IsValid()
}

func (n *Node) exchange(addr netip.AddrPort) error {
	if _, err := n.list.Join([]string{n.socket.zones.learn(addr).String()}); err != nil {
		// Keep the cause, and drop the list and the prefixes that it is wrapped in.
		text := strings.TrimSpace(err.Error())
		if text = text[strings.LastIndex(text, ": ")+2:]; text == os.ErrDeadlineExceeded.Error() {
			// TCP does not say that it was this host that dropped the packets, but UDP does.
			if refusal := route.Try(addr); refusal != nil {
				text += ", and " + refusal.Error()
			}
		}
		return errors.New(text)
	}
	return nil
}

func (n *Node) reachedSeeds() []netip.AddrPort {
	n.mu.Lock()
	defer n.mu.Unlock()
	var reached []netip.AddrPort
	for _, seed := range n.seeds {
		if seed.reached.IsValid() && seed.reached != n.socket.advertised {
			reached = append(reached, seed.reached)
		}
	}
	return reached
}

// keepPeers fetches the adverts that are too large for gossip, and asks any
// member for news while the node seeks a peer and has lost its seeds.
func (n *Node) keepPeers() {
	var told uint64
	n.repeat(func() bool {
		// Without seeds, the node is itself where its sources ask.
		if revision := n.roster.revision(); len(n.seeds) == 0 && revision > told {
			told = revision
			n.nudge()
		}
		peers := n.roster.others(func(e *entry) bool { return e.latest > e.Revision })
		if len(peers) == 0 && len(n.seeds) > 0 && n.seeking() && len(n.reachedSeeds()) == 0 {
			peers = n.roster.others(anyone)
		}
		return len(peers) == 0 || n.exchange(peers[0]) == nil
	})
}

// Ask makes the node ask at some further addresses for news, until ctx ends. It does so
// only while it seeks a peer and reaches no seed, for which they then stand in.
func (n *Node) Ask(ctx context.Context, addresses func() []netip.AddrPort) {
	for ctx.Err() == nil && !n.config.Portless {
		wake.Sleep(ctx, lostPause, nil)
		for _, addr := range addresses() {
			if ctx.Err() == nil && n.seeking() && len(n.reachedSeeds()) == 0 {
				_ = n.exchange(addr) // Nobody need be there.
			}
		}
	}
}

func (n *Node) sayFarewell() {
	peers := slices.Concat(n.reachedSeeds(), n.roster.others(anyone))
	for _, addr := range peers[:min(len(peers), 4)] {
		if n.exchange(addr) == nil {
			return
		}
	}
}

// Trouble returns why the node may be missing members, or nil. It matches
// [ErrKey] only if every seed has turned the node away and it knows nobody else,
// so that waiting is of no use.
func (n *Node) Trouble() error {
	alone := n.roster.size() <= 1
	n.mu.Lock()
	defer n.mu.Unlock()
	var causes []string
	hopeless := alone
	for i, seed := range n.seeds {
		cause := "no reply"
		switch {
		case seed.reached.IsValid():
			return n.log.strangers()
		case seed.mismatches > 0:
			cause = n.keyAdvice(seed.err)
		case seed.err != nil:
			cause = seed.err.Error()
		}
		causes = append(causes, fmt.Sprintf("seed %s: %s", n.config.Seeds[i], cause))
		// Each attempt tries one key.
		hopeless = hopeless && seed.mismatches > len(n.config.Keys)
	}
	switch {
	case len(causes) == 0 || !alone:
		return n.log.strangers()
	case hopeless:
		return fmt.Errorf("%w (%s)", ErrKey, strings.Join(causes, "; "))
	}
	return fmt.Errorf("%w (%s); check that a node runs there, and that TCP reaches its port", ErrNoSeed, strings.Join(causes, "; "))
}

func (n *Node) keyAdvice(err error) string {
	switch {
	case len(n.config.Keys) == 0:
		return "it has a key and this node has none; give this node the same `key-file`"
	case strings.Contains(err.Error(), "not encrypted"):
		return "it has no key and this node has one; give it the same `key-file`"
	}
	return "it has another key; give every node the same `key-file`"
}

func isConfig(err error) bool { return errors.Is(err, ErrConfig) }

// retry calls try until it succeeds, proves hopeless, or Timeout has passed.
func (c Config) retry(ctx context.Context, pause time.Duration, try func() error) error {
	for start := time.Now(); ; wake.Sleep(ctx, pause, nil) {
		err := try()
		switch {
		case ctx.Err() != nil:
			return context.Cause(ctx)
		case err == nil || isConfig(err) || errors.Is(err, ErrKey):
			return err
		case c.Timeout <= 0 || time.Since(start) < c.Timeout:
		case errors.Is(err, ErrNoSeed):
			return fmt.Errorf("after %v, %w", c.Timeout, err)
		default:
			return fmt.Errorf("after %v, %w: %w", c.Timeout, ErrNoSeed, err)
		}
	}
}
