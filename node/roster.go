package node

import (
	"cmp"
	"encoding/json"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
)

// advertVersion is the version of an advert, and memberlist's delegate version.
const advertVersion = 1

// An advert is what a node says of itself. It travels as memberlist's metadata.
// One that is too large for that travels there without its streams, and whole
// in the state that members exchange over TCP.
type advert struct {
	// Born, in Unix microseconds, tells which of two runs of a node is the later.
	Born     int64    `json:"born"`
	Revision uint64   `json:"rev"`
	Cut      bool     `json:"cut,omitempty"`
	Offers   []string `json:"offers,omitempty"`
	Wants    []Want   `json:"wants,omitempty"`
}

// A member's name in memberlist is its own name, this mark and a random ID, so
// that a restarted node never conflicts with what gossip remembers of it.
const idMark = "#"

type entry struct {
	name  string
	addr  netip.AddrPort
	state State
	advert
	// latest is the highest revision heard of, which a cut advert only announces.
	latest uint64
	large  bool
	pulse
}

func (e *entry) member() Member {
	return Member{
		Name: e.name, Addr: e.addr, State: e.state,
		Offers: append([]string{}, e.Offers...), Wants: append([]Want{}, e.Wants...),
	}
}

// A roster holds the members' adverts. memberlist calls it under its own locks,
// so it never calls memberlist.
type roster struct {
	mu      sync.Mutex
	entries map[string]*entry
	own     advert
	ownID   string
	ownBeat uint64
	zones   *zones
	// wantsChanged and behind are called without the lock, and do not block.
	wantsChanged, behind func()
}

func (r *roster) put(n *memberlist.Node, state State) {
	var a advert
	ip, ok := netip.AddrFromSlice(n.Addr)
	mark := strings.LastIndex(n.Name, idMark)
	if !ok || mark < 0 || checkName("node", n.Name[:mark]) != nil || json.Unmarshal(n.Meta, &a) != nil {
		return
	}
	r.mu.Lock()
	e := r.entries[n.Name]
	if e == nil {
		e = &entry{name: n.Name[:mark], advert: advert{Born: a.Born}, pulse: pulse{beatAt: time.Now()}}
		r.entries[n.Name] = e
	}
	e.addr, e.state, e.latest = r.zones.restore(netip.AddrPortFrom(ip.Unmap(), n.Port)), state, max(e.latest, a.Revision)
	large := a.Cut
	if large && n.Name == r.ownID {
		a = r.own
	}
	changed := !a.Cut && e.adopt(a, large)
	behind := e.latest > e.Revision
	r.mu.Unlock()
	if changed {
		r.wantsChanged()
	}
	if behind {
		r.behind()
	}
}

// adopt takes a whole advert if it is news, and reports whether wants are concerned.
func (e *entry) adopt(a advert, large bool) bool {
	if a.Revision <= e.Revision {
		return false
	}
	a.Offers = slices.DeleteFunc(slices.Clone(a.Offers), func(name string) bool { return checkName("stream", name) != nil })
	a.Wants = slices.DeleteFunc(slices.Clone(a.Wants), func(w Want) bool { return w.check() != nil })
	concerned := len(e.Wants)+len(a.Wants) > 0
	e.advert, e.large = a, large
	return concerned
}

func (r *roster) NotifyJoin(n *memberlist.Node)   { r.put(n, Alive) }
func (r *roster) NotifyUpdate(n *memberlist.Node) { r.put(n, Alive) }

func (r *roster) NotifyLeave(n *memberlist.Node) {
	r.mu.Lock()
	e := r.entries[n.Name]
	delete(r.entries, n.Name)
	r.mu.Unlock()
	if e != nil && len(e.Wants) > 0 {
		r.wantsChanged()
	}
}

func (r *roster) NodeMeta(limit int) []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	meta, _ := json.Marshal(r.own)
	if len(meta) > limit {
		meta, _ = json.Marshal(advert{Born: r.own.Born, Revision: r.own.Revision, Cut: true})
	}
	return meta
}

// The state that members exchange has the large adverts by their members' IDs. Under beatsKey, which
// a released node takes for a member that it does not know, it has the beats in the same way.
const beatsKey = "beats/1"

func (r *roster) LocalState(bool) []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	parts, beats := map[string]json.RawMessage{}, map[string]uint64{}
	for id, e := range r.entries {
		if e.large {
			parts[id], _ = json.Marshal(e.advert)
		}
		if e.beat > 0 && r.beating(e) {
			beats[id] = e.beat
		}
	}
	r.ownBeat++
	beats[r.ownID] = r.ownBeat
	parts[beatsKey], _ = json.Marshal(beats)
	state, _ := json.Marshal(parts)
	return state
}

func (r *roster) MergeRemoteState(state []byte, _ bool) {
	var parts map[string]json.RawMessage
	if json.Unmarshal(state, &parts) != nil {
		return
	}
	var beats map[string]uint64
	_ = json.Unmarshal(parts[beatsKey], &beats) // A released node sends none.
	changed := false
	r.mu.Lock()
	for id, e := range r.entries {
		if beats[id] > e.beat {
			e.beat, e.beatAt = beats[id], time.Now()
		}
		var a advert
		if text, ok := parts[id]; ok && json.Unmarshal(text, &a) == nil && e.adopt(a, true) {
			changed = true
		}
	}
	r.mu.Unlock()
	if changed {
		r.wantsChanged()
	}
}

// nudgeMessage says that the seeds have news.
const nudgeMessage = "news/1"

func (r *roster) NotifyMsg(message []byte) {
	if string(message) == nudgeMessage {
		r.behind()
	}
}

func (*roster) GetBroadcasts(int, int) [][]byte { return nil }

// members lists everyone by name. Of two runs with one name or one address, the
// later has taken over.
func (r *roster) members() []Member {
	r.mu.Lock()
	defer r.mu.Unlock()
	entries := make([]*entry, 0, len(r.entries))
	for _, e := range r.entries {
		entries = append(entries, e)
	}
	slices.SortFunc(entries, func(a, b *entry) int { return cmp.Compare(b.Born, a.Born) })
	names, addrs := map[string]bool{}, map[netip.AddrPort]bool{}
	members := make([]Member, 0, len(entries))
	for _, e := range entries {
		if !names[e.name] && !addrs[e.addr] {
			members = append(members, e.member())
		}
		names[e.name], addrs[e.addr] = true, true
	}
	slices.SortFunc(members, func(a, b Member) int { return strings.Compare(a.Name, b.Name) })
	return members
}

// others returns the addresses of the other members that match, in random order.
func (r *roster) others(match func(*entry) bool) []netip.AddrPort {
	r.mu.Lock()
	defer r.mu.Unlock()
	var found []netip.AddrPort
	for id, e := range r.entries {
		if id != r.ownID && match(e) {
			found = append(found, e.addr)
		}
	}
	return found
}

func (r *roster) sourcesOfDurableWants() []netip.AddrPort {
	return r.others(func(e *entry) bool {
		return slices.ContainsFunc(r.own.Wants, func(w Want) bool { return w.Durable && slices.Contains(e.Offers, w.Stream) })
	})
}

func (r *roster) revision() uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.own.Revision
}

func anyone(*entry) bool { return true }

func (r *roster) size() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.entries)
}
