package join

// The inputs of a growing merge or concatenation come and go. The job's only feed
// is then a template, which is never read. Each member gets a copy of it and a
// cursor, and the driver drops both when the member has ended.

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/flow"
)

var _ flow.Growing = (*reader)(nil)

// A growingMachine can take further inputs while it runs.
type growingMachine interface {
	// grow forgets the template.
	grow()
	// enrol starts to read a cursor.
	enrol(c *cursor)
}

// A roster is what other goroutines know of a growing job's members.
type roster struct {
	template *cursor

	mu       sync.Mutex
	feeds    []*feed // Of the present members. It is replaced, and never changed.
	arrivals []arrival
	sealed   bool
	closed   bool      // The job has ended.
	changed  time.Time // When a member last came or went.
}

type arrival struct {
	member flow.Member
	input  connector.Reader
}

func (r *reader) Grow() {
	j := r.job
	m, ok := j.machine.(growingMachine)
	if !ok || len(j.feeds) != 1 || r.running {
		j.abort(fmt.Errorf("%s of %d inputs cannot take further inputs", j.operator, len(j.feeds)))
		j.roster = &roster{closed: true}
		return
	}
	j.roster, j.cursors = &roster{template: j.cursors[0], changed: time.Now()}, nil
	j.lifetime, r.info.Lifetime = connector.Live, connector.Live
	j.orderByTime()
	m.grow()
}

// orderByTime makes a merge's only key its time, if it can be one. A row without
// it then goes out at once, and does not wait months for the end of its input.
func (j *job) orderByTime() {
	f := j.feeds[0]
	if j.time != "" || len(f.keyColumns) != 1 {
		return
	}
	if clock, err := keys.NewClock(j.mem, j.sources(func(f *feed) int { return f.keyColumns[0] })); err == nil {
		j.clock, j.time, j.on, j.codec = clock, j.on[0], nil, nil
		f.timeColumn, f.keyColumns = f.keyColumns[0], nil
	}
}

func (r *reader) Add(member flow.Member, input connector.Reader) {
	roster := r.job.roster
	roster.mu.Lock()
	closed := roster.closed
	if !closed {
		roster.arrivals = append(roster.arrivals, arrival{member, input})
	}
	roster.mu.Unlock()
	if closed {
		_ = input.Close(errFinished) // Only a commit can fail.
	}
	signal(r.job.wake)
}

func (r *reader) Seal() {
	roster := r.job.roster
	roster.mu.Lock()
	roster.sealed = true
	roster.mu.Unlock()
	signal(r.job.wake)
}

func (r *reader) Members() map[flow.Member]int64 {
	members := map[flow.Member]int64{}
	for _, p := range r.places {
		if !p.ended {
			members[p.member] = p.position
		}
	}
	return members
}

// inputs returns the feeds that are read. Any goroutine may call it.
func (j *job) inputs() []*feed {
	if j.roster == nil {
		return j.feeds
	}
	j.roster.mu.Lock()
	defer j.roster.mu.Unlock()
	return j.roster.feeds
}

// expectsMembers reports whether a growing job may yet get another input.
func (j *job) expectsMembers() bool {
	if j.roster == nil {
		return false
	}
	j.roster.mu.Lock()
	defer j.roster.mu.Unlock()
	return !j.roster.sealed || len(j.roster.arrivals) > 0
}

// updateMembers takes in the members that were added, and drops those that have ended.
func (j *job) updateMembers() {
	if j.roster == nil {
		return
	}
	arrivals := j.roster.takeArrivals(false)
	before := len(j.cursors)
	if !j.stopping.Load() { // A job that stops still has their unsettled rows to count.
		j.cursors = slices.DeleteFunc(j.cursors, func(c *cursor) bool {
			if c.ended {
				c.close()
				c.feed.cancel()
			}
			return c.ended
		})
	}
	if len(arrivals) == 0 && len(j.cursors) == before {
		return
	}
	var attached []*feed
	for _, a := range arrivals {
		if f := j.attach(a); f != nil {
			attached = append(attached, f)
		}
	}
	j.listMembers()
	for _, f := range attached {
		if j.stopping.Load() {
			f.interrupt()
		}
		f.start()
	}
}

func (r *roster) takeArrivals(last bool) []arrival {
	r.mu.Lock()
	defer r.mu.Unlock()
	arrivals := r.arrivals
	r.arrivals, r.closed = nil, r.closed || last
	return arrivals
}

// attach gives an input to its member, which is new unless a snapshot had it.
func (j *job) attach(a arrival) *feed {
	info := a.input.Info()
	at := slices.IndexFunc(j.cursors, func(c *cursor) bool { return c.member == a.member && !c.closed })
	if at < 0 {
		at = len(j.cursors)
		j.newMember(a.member, cmp.Or(info.Name, fmt.Sprint("input ", a.member)))
	}
	c := j.cursors[at]
	if c.feed.events != nil {
		_ = a.input.Close(errFinished) // Only a commit can fail.
		j.stop(fmt.Errorf("%s was added twice", c.feed.name))
		return nil
	}
	// Other goroutines may know the old feed, so it is left as it is.
	restored := c.feed
	defer restored.cancel()
	c.feed = j.memberFeed(restored.name)
	c.feed.rows, c.feed.latest = c.position, c.latest
	c.feed.events, c.feed.lifetime, c.feed.silence, c.feed.grace = a.input, info.Lifetime, info.Quiet, drainGrace
	c.feed.tracker, _ = a.input.(flow.Tracker)
	return c.feed
}

// newMember adds a cursor, whose feed has no input yet and so is silent.
func (j *job) newMember(member flow.Member, name string) *cursor {
	template := j.roster.template
	c := &cursor{job: j, feed: j.memberFeed(name), member: member, timing: template.timing, latest: math.MinInt64}
	c.feed.blocked.Store(new(time.Now()))
	c.checker = template.fresh()
	j.cursors = append(j.cursors, c)
	j.machine.(growingMachine).enrol(c)
	return c
}

func (j *job) memberFeed(name string) *feed {
	f := blankFeed(j, name)
	f.lifetime, f.layout = connector.Live, j.feeds[0].layout
	f.ctx, f.cancel = context.WithCancel(j.ctx)
	return f
}

// listMembers numbers the members by name, which is how ties go, and shows them to other goroutines.
func (j *job) listMembers() {
	slices.SortFunc(j.cursors, func(a, b *cursor) int {
		return cmp.Or(cmp.Compare(a.feed.name, b.feed.name), cmp.Compare(a.member, b.member))
	})
	feeds := make([]*feed, len(j.cursors))
	for i, c := range j.cursors {
		c.index, feeds[i] = i, c.feed
	}
	j.roster.mu.Lock()
	defer j.roster.mu.Unlock()
	j.roster.feeds, j.roster.changed = feeds, time.Now()
}

// vacantFor returns how long a job whose members have all ended has had none.
func (r *roster) vacantFor() time.Duration {
	r.mu.Lock()
	defer r.mu.Unlock()
	return time.Since(r.changed)
}

// close turns away the members that the driver has not taken in, and all later ones.
func (r *roster) close() {
	for _, a := range r.takeArrivals(true) {
		_ = a.input.Close(errFinished) // Only a commit can fail.
	}
}

// archiveMembers copies who the members are. Their cursors follow, as those of any inputs do.
func (j *job) archiveMembers(a *archive) {
	list(a, slices.Clone(j.cursors), func(place **cursor) {
		var member flow.Member
		var name string
		if !a.loading() {
			member, name = (*place).member, (*place).feed.name
		}
		number(a, &member)
		if name = a.text(name); a.loading() {
			j.newMember(member, name)
		}
	})
	if a.loading() && len(j.cursors) > 0 {
		j.listMembers()
	}
}
