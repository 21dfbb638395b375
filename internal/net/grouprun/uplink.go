package grouprun

import (
	"sync"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/transport/cc"
)

// Outbound connects the way to one sink to an [Uplink].
type Outbound struct {
	Name string
	// Observe returns the totals over all connections to the sink, as its
	// acknowledgements tell them. Drained and Backlog are not used.
	Observe func() groupcc.Observation
	// SetRate limits those connections together. Zero means no limit.
	SetRate func(cc.Rate)
}

// An Uplink applies the grants of one node's sinks, and shares the node's own
// link among them. That is a receiver's problem in a mirror, so it has a
// manager of its own, and each flow gets the lower of the two grants.
type Uplink struct {
	loop
	manager *groupcc.Manager
	flows   map[*Flow]struct{}
	due     cc.Time
}

// NewUplink returns an uplink that sends at most limit in all. Zero means no limit.
func NewUplink(limit cc.Rate) *Uplink {
	u := &Uplink{
		manager: groupcc.NewManager(groupcc.Config{Policy: groupcc.Fair(), Capacity: limit}),
		flows:   map[*Flow]struct{}{},
	}
	u.init(u.update)
	return u
}

// A Flow is the way to one sink.
type Flow struct {
	uplink   *Uplink
	outbound Outbound
	share    *groupcc.Source
	applied  cc.Rate

	mu     sync.Mutex
	sender groupcc.Sender
}

// Add starts a flow, and sets its first rate.
func (u *Uplink) Add(out Outbound) *Flow {
	u.mu.Lock()
	defer u.mu.Unlock()
	f := &Flow{uplink: u, outbound: out, share: u.manager.Add(groupcc.SourceConfig{Name: out.Name})}
	u.flows[f] = struct{}{}
	u.due = 0
	u.stepLocked()
	return f
}

func (u *Uplink) update(now cc.Time) (cc.Time, bool) {
	if now >= u.due {
		for f := range u.flows {
			f.share.Observe(f.outbound.Observe())
		}
		u.due = u.manager.Update(now, nil)
	}
	for f := range u.flows {
		rate := f.Grant().Rate
		if share := f.share.Grant().Rate; share > 0 && (rate == 0 || share < rate) {
			rate = share
		}
		if rate != f.applied {
			f.applied = rate
			f.outbound.SetRate(rate)
		}
	}
	return u.due, len(u.flows) > 0
}

// Handle takes a control message from the sink, and ignores all but grants.
// It neither blocks nor calls back.
func (f *Flow) Handle(body []byte) {
	now := f.uplink.now()
	f.mu.Lock()
	before := f.sender.Grant(now).Rate
	changed := f.sender.Handle(now, body) == nil && f.sender.Grant(now).Rate != before
	f.mu.Unlock()
	if changed {
		f.uplink.poke()
	}
}

// Grant returns the sink's grant that is in force.
func (f *Flow) Grant() groupcc.Grant {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.sender.Grant(f.uplink.now())
}

// Remove ends the flow. It may be called more than once.
func (f *Flow) Remove() {
	u := f.uplink
	u.mu.Lock()
	defer u.mu.Unlock()
	u.manager.Remove(f.share)
	delete(u.flows, f)
	u.poke()
}
