package grouprun

import (
	"math/bits"
	"sync/atomic"
	"time"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/transport/cc"
)

// A group in which nothing has moved for restAfter is updated only every restTick,
// which still renews its grants in time, until a member wakes it.
const restAfter, restTick = 2 * time.Second, 900 * time.Millisecond

// Inbound connects one source to a [Receiver].
type Inbound struct {
	Source groupcc.SourceConfig
	// Observe returns the source's totals over all of its connections.
	Observe func() groupcc.Observation
	// Send passes a control message to the source, on any one connection.
	Send func(body []byte)
	// SetCredit, if not nil, is told when the source's credit changes.
	SetCredit func(bytes int64)
	// Wakes promises a call of [Member.Wake] when data arrives. A group rests only if all its members do.
	Wakes bool
}

// A Receiver runs the group of one node's incoming sources.
type Receiver struct {
	loop
	manager *groupcc.Manager
	members map[*groupcc.Source]*Member
	movedAt cc.Time
	resting atomic.Bool
}

// NewReceiver returns a group with no members.
func NewReceiver(config groupcc.Config) *Receiver {
	r := &Receiver{manager: groupcc.NewManager(config), members: map[*groupcc.Source]*Member{}}
	r.init(r.update)
	return r
}

// A Member is one source in a [Receiver].
type Member struct {
	receiver *Receiver
	inbound  Inbound
	source   *groupcc.Source
	credit   int64
	// moved is the bytes that had arrived or been drained at the last update.
	moved int64
	grant atomic.Pointer[groupcc.Grant]
}

// Add puts a source in the group, and gives it its first grant and credit.
func (r *Receiver) Add(in Inbound) *Member {
	r.mu.Lock()
	defer r.mu.Unlock()
	m := &Member{receiver: r, inbound: in, source: r.manager.Add(in.Source)}
	m.grant.Store(&groupcc.Grant{})
	r.members[m.source] = m
	r.movedAt = r.now()
	r.stepLocked()
	return m
}

// Capacity returns the configured or estimated capacity.
func (r *Receiver) Capacity() cc.Rate {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.manager.Capacity()
}

func (r *Receiver) update(now cc.Time) (cc.Time, bool) {
	for _, m := range r.members {
		o := m.inbound.Observe()
		if moved := o.Arrived + o.Drained; moved != m.moved || !m.inbound.Wakes {
			m.moved, r.movedAt = moved, now
		}
		m.source.Observe(o)
	}
	next := r.manager.Update(now, func(to *groupcc.Source, body []byte) { r.members[to].inbound.Send(body) })
	for _, m := range r.members {
		grant := m.source.Grant()
		m.grant.Store(&grant)
		if credit := coarse(grant.Credit); credit != m.credit && m.inbound.SetCredit != nil {
			m.credit = credit
			m.inbound.SetCredit(m.credit)
		}
	}
	rests := now.Sub(r.movedAt) > restAfter
	if r.resting.Store(rests); rests {
		next = now.Add(restTick)
	}
	return next, len(r.members) > 0
}

// coarse rounds down to five leading bits, since small changes are not worth a message.
func coarse(n int64) int64 {
	shift := max(bits.Len64(uint64(n))-5, 0)
	return n >> shift << shift
}

// Wake ends the group's rest. It is cheap, and takes no lock.
func (m *Member) Wake() {
	if r := m.receiver; r.resting.Load() && r.resting.Swap(false) {
		r.poke()
	}
}

// Grant returns the source's latest grant.
func (m *Member) Grant() groupcc.Grant { return *m.grant.Load() }

// Begin calls start with the source's credit. No update comes in between, so the
// next one observes what was promised. The rules for callbacks apply to start.
func (m *Member) Begin(start func(credit int64) error) error {
	m.receiver.mu.Lock()
	defer m.receiver.mu.Unlock()
	return start(m.Grant().Credit)
}

// SetRate pins the source's rate. Zero hands it back to the policy.
func (m *Member) SetRate(rate cc.Rate) {
	m.receiver.mu.Lock()
	defer m.receiver.mu.Unlock()
	m.source.SetRate(rate)
	m.Wake()
}

// Remove takes the source out of the group. It may be called more than once.
func (m *Member) Remove() {
	r := m.receiver
	r.mu.Lock()
	defer r.mu.Unlock()
	r.manager.Remove(m.source)
	delete(r.members, m.source)
	r.poke()
}
