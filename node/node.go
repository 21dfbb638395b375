// Package node keeps a cluster's membership, and who offers or wants which
// stream, by gossip through memberlist. It carries no data, and what it says is
// a hint that may be out of date: only the data path can confirm it.
//
// Most programs use package fabric, which opens a node for them.
package node

import (
	"context"
	"crypto/rand"
	"fmt"
	"log"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/braid-fabric/braid/internal/net/wake"
	"github.com/hashicorp/memberlist"
)

// farewell bounds how long Close spends telling a member that the node leaves.
const farewell = 150 * time.Millisecond

// A Node is one member of a cluster. It is safe for concurrent use.
type Node struct {
	config Config
	socket *socket
	list   *memberlist.Memberlist
	roster *roster
	log    *gossipLog

	// changed wakes callers, and urge the goroutines in contact.go.
	changed, urge wake.Signal
	workers       sync.WaitGroup
	closeOnce     sync.Once
	// attempts has the exchanges with seeds that are under way.
	attempts sync.Map

	// announcing orders changes to the node's own advert.
	announcing sync.Mutex
	closed     bool

	mu      sync.Mutex
	seekers int
	seeds   []seedState
}

// Open opens a node's ports and returns. It joins its seeds in the background,
// as soon as they answer.
func Open(ctx context.Context, config Config) (*Node, error) {
	config, err := config.resolve()
	if err != nil {
		return nil, err
	}
	if config.Portless {
		return openPortless(config)
	}
	addr, err := config.bindAddress(ctx)
	if err != nil {
		return nil, err
	}
	n := newNode(config)
	preferred := netip.AddrPortFrom(addr.Addr(), config.Port)
	if config.Bind != "" || config.Port == 0 || n.socket.listen(preferred, config.ListenData) != nil {
		err = n.socket.listen(addr, config.ListenData)
	}
	if err == nil {
		n.socket.advertised, err = config.advertised(ctx, n.socket.bound)
	}
	if err == nil {
		n.list, err = memberlist.Create(n.gossipConfig())
	}
	if err != nil {
		_ = n.socket.Shutdown()
		return nil, err
	}
	// memberlist would answer before it lists this node itself, so peers wait until now.
	n.socket.serve()
	for i := range n.seeds {
		n.workers.Go(func() { n.keepSeed(i) })
	}
	n.workers.Go(n.keepPeers)
	if config.StandIn {
		n.workers.Go(n.standIn)
	}
	return n, nil
}

func openPortless(config Config) (n *Node, err error) {
	config.Seeds = nil
	n = newNode(config)
	c := n.gossipConfig()
	c.ProbeInterval, c.GossipInterval, c.PushPullInterval = 0, 0, 0
	if n.list, err = memberlist.Create(c); err != nil {
		return nil, err
	}
	return n, nil
}

func newNode(config Config) *Node {
	n := &Node{
		config: config,
		socket: newSocket(config.Keys),
		log:    &gossipLog{logger: config.Logger.Named("gossip")},
		seeds:  make([]seedState, len(config.Seeds)),
	}
	n.log.refuted = n.urge.Raise
	n.roster = &roster{
		entries:      map[string]*entry{},
		own:          advert{Born: time.Now().UnixMicro(), Revision: 1},
		ownID:        config.Name + idMark + rand.Text()[:10],
		wantsChanged: n.changed.Raise,
		behind:       n.urge.Raise,
		zones:        &n.socket.zones,
	}
	return n
}

func (n *Node) gossipConfig() *memberlist.Config {
	c := memberlist.DefaultLANConfig()
	c.Name, c.Transport, c.Logger = n.roster.ownID, prober{n.socket, n}, log.New(n.log, "", 0)
	c.Delegate, c.Events, c.Ping, c.Keyring = n.roster, n.roster, n.roster, n.config.keyring()
	c.TCPTimeout = exchangeLimit
	c.DelegateProtocolVersion, c.DelegateProtocolMin, c.DelegateProtocolMax = advertVersion, advertVersion, advertVersion
	// Patient enough for a long link with a full queue. No stream depends on the
	// verdict, and those who wait for news ask for it, so gossip can be slow.
	c.ProbeTimeout, c.ProbeInterval = 1500*time.Millisecond, 3*time.Second
	c.GossipInterval, c.GossipNodes, c.RetransmitMult = time.Second, 2, 2
	// Fits a tunnel whose packets have at most 1,280 bytes.
	c.UDPBufferSize = 1200
	c.EnableCompression = false
	if n.config.confined() {
		c.CIDRsAllowed = []net.IPNet{
			{IP: loopback.AsSlice(), Mask: net.CIDRMask(8, 32)},
			{IP: net.IPv6loopback, Mask: net.CIDRMask(128, 128)},
		}
	}
	return c
}

// Name returns the node's name.
func (n *Node) Name() string { return n.config.Name }

// Addr returns the gossip address that the node advertises, for use as a seed.
func (n *Node) Addr() string { return n.socket.advertised.String() }

// Members returns the members believed to be alive, this one included, by name.
func (n *Node) Members() []Member { return n.roster.members() }

// Wanting returns the members that want a stream, each with only those wants.
// Unlike Members, it includes runs that a later one seems to have taken over.
func (n *Node) Wanting(stream string) []Member {
	n.roster.mu.Lock()
	defer n.roster.mu.Unlock()
	var found []Member
	for _, e := range n.roster.entries {
		if slices.ContainsFunc(e.Wants, func(w Want) bool { return w.Stream == stream }) {
			m := e.member()
			m.Wants = slices.DeleteFunc(m.Wants, func(w Want) bool { return w.Stream != stream })
			found = append(found, m)
		}
	}
	return found
}

// Changed returns a channel that is closed when Wanting or Trouble may next change.
func (n *Node) Changed() <-chan struct{} { return n.changed.Next() }

// Offer announces that the node publishes a stream, until withdraw is called.
func (n *Node) Offer(stream string) (withdraw func(), err error) {
	if err := checkName("stream", stream); err != nil {
		return nil, err
	}
	n.announce(func(a *advert) { a.Offers = append(a.Offers, stream) })
	return sync.OnceFunc(func() {
		n.announce(func(a *advert) {
			if i := slices.Index(a.Offers, stream); i >= 0 {
				a.Offers = slices.Delete(a.Offers, i, i+1)
			}
		})
	}), nil
}

// Want announces a subscription, in place of any with the same ID.
func (n *Node) Want(want Want) error {
	if err := want.check(); err != nil {
		return err
	}
	n.announce(func(a *advert) { a.Wants = append(without(a.Wants, want.ID), want) })
	n.urge.Raise()
	return nil
}

// Unwant withdraws the subscription with this ID.
func (n *Node) Unwant(id string) {
	n.announce(func(a *advert) { a.Wants = without(a.Wants, id) })
}

func without(wants []Want, id string) []Want {
	return slices.DeleteFunc(wants, func(w Want) bool { return w.ID == id })
}

func (n *Node) announce(change func(*advert)) {
	n.announcing.Lock()
	defer n.announcing.Unlock()
	if n.closed {
		return
	}
	r := n.roster
	r.mu.Lock()
	change(&r.own)
	r.own.Revision++
	r.mu.Unlock()
	// memberlist drops an update that races with refuting a suspicion.
	for taken := false; !taken; {
		// The error says only that gossip has not spread it yet.
		_ = n.list.UpdateNode(time.Nanosecond)
		r.mu.Lock()
		e := r.entries[r.ownID]
		taken = e == nil || e.latest >= r.own.Revision
		r.mu.Unlock()
	}
}

// Close leaves the cluster and closes the gossip ports.
func (n *Node) Close() (err error) {
	n.closeOnce.Do(func() {
		n.announcing.Lock()
		n.closed = true
		n.announcing.Unlock()
		// Gossip would take seconds to carry the news. One exchange is enough.
		_ = n.list.Leave(time.Nanosecond)
		limit := time.AfterFunc(farewell, n.socket.cancel)
		n.sayFarewell()
		limit.Stop()
		if err = n.list.Shutdown(); err != nil {
			err = fmt.Errorf("closing gossip: %w", err)
		}
		n.workers.Wait()
	})
	return err
}
