package job

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/internal/arrow/unify"
	"github.com/braid-fabric/braid/internal/net/session"
	"github.com/braid-fabric/braid/internal/net/wake"
	"github.com/braid-fabric/braid/job/internal/state"
)

const (
	// settleTime is how long the first source of a stream with any number waits for those
	// that were started with it, so that they have a say in the schema and are not late.
	settleTime = time.Second
	// lingerTime is how long a job that has finished waits to tell a source that is away.
	// It cannot wait for ever, since the source may have heard, and exited, just before a crash here.
	lingerTime = 30 * time.Second
)

// A roster is a stream whose sources need not be there all the time: in a job with
// state, with any number of sources, or where the job goes on without one that is idle.
type roster struct {
	run *run
	in  *Input
	// network ends when the job leaves its sources.
	network phase
	running sync.WaitGroup
	// seeds are the operators that take the members as they join, one for each use of the input.
	seeds []*seed

	mu      sync.Mutex
	changed wake.Signal
	members []*member
	// schema is nil until the first sources have come, and stays the same from then on.
	schema *arrow.Schema
	// growing says that members may join once the operators run.
	growing bool
	lastID  int64
	// published says that the job has finished.
	published bool
	failure   error
}

// needsRoster reports whether a plain subscription will not do for a stream.
func (p *plan) needsRoster(in *Input) bool {
	return in.Sources == AnySources || (in.Sources > 1 && p.idleTimeout(in) > 0)
}

// idleTimeout returns after how long every stage goes on without a source of an input, or 0 if one never does.
func (p *plan) idleTimeout(in *Input) (longest time.Duration) {
	for _, u := range p.uses[in] {
		var order Order
		switch s := u.stage.(type) {
		case *Merge:
			order = s.orderOf(in)
		case *Join:
			order = s.orderOf(in)
		}
		if order.IdleTimeout == 0 {
			return 0
		}
		longest = max(longest, order.IdleTimeout)
	}
	return longest
}

func (r *run) newRoster(in *Input) *roster {
	return &roster{run: r, in: in, network: newPhase(context.WithoutCancel(r.life))}
}

// openRoster returns once the stream has the sources that the job starts with.
func (r *run) openRoster(in *Input, self session.Peer) (openInput, error) {
	ro := r.newRoster(in)
	ro.listen(self)
	if err := ro.gather(); err != nil {
		_ = ro.end(err) // Only a commit can fail.
		return nil, err
	}
	r.noteSchema(in, ro.schema)
	return ro, nil
}

func (ro *roster) takesAny() bool { return ro.in.Sources == AnySources }

func (ro *roster) named(err error) error { return fmt.Errorf("stream %s: %w", ro.in.Stream, err) }

// listen starts to take sources.
func (ro *roster) listen(self session.Peer) {
	r, in := ro.run, ro.in
	wish := session.Wish{
		Peer: self, Sources: max(in.Sources, 1), Columns: r.columns(in), Order: r.firstWanted(in, stage.order),
		Sort: in.Sort, Sorting: session.Sorting{SortMemory: r.budget.stage, SpillDir: r.SpillDir}, Where: in.Where, Union: in.Union, Exact: r.exactOrder(in),
	}
	if ro.takesAny() {
		wish.Sources = 0
	}
	if share := in.Partition; share.Count > 1 {
		wish.Partition, wish.Partitions, wish.Keys = share.Index, share.Count, r.partitionKeys(in)
	}
	ro.running.Go(func() {
		if err := r.network.Want(ro.network, in.Stream, wish, ro); ro.network.Err() == nil {
			ro.fail(err)
		}
	})
}

func (ro *roster) fail(err error) {
	ro.mu.Lock()
	ro.failure = cmp.Or(ro.failure, err)
	ro.mu.Unlock()
	ro.run.halt(err)
}

// gather waits for the sources that the job starts with, and settles the schema.
func (ro *roster) gather() error {
	var expiry, enough <-chan time.Time
	if timeout := ro.run.network.Timeout(); timeout > 0 && !ro.takesAny() {
		expiry = time.After(timeout)
	}
	for settled := false; ; {
		ro.mu.Lock()
		changed, names := ro.changed.Next(), ro.names()
		hasColumns := slices.ContainsFunc(ro.members, func(m *member) bool { return m.schema.NumFields() > 0 })
		served := slices.ContainsFunc(ro.members, func(m *member) bool { return m.served })
		if whole := len(names) == max(ro.in.Sources, 1) && !ro.takesAny(); whole || (settled && hasColumns && !served) {
			defer ro.mu.Unlock()
			ro.growing = !whole
			return ro.settleSchema()
		}
		ro.mu.Unlock()
		if patience := ro.patience(); enough == nil && hasColumns && patience > 0 {
			enough = time.After(patience)
		}
		select {
		case <-changed:
			settled = settled || (len(ro.in.Expect) > 0 && ro.takesAny() && ro.hasExpected())
		case <-enough:
			settled = true
		case <-expiry:
			return ro.named(fmt.Errorf("%w after %v waiting for its sources; %d of %d have connected %q",
				fabric.ErrTimeout, ro.run.network.Timeout(), len(names), max(ro.in.Sources, 1), names))
		case <-ro.run.life.Done():
			return context.Cause(ro.run.life)
		}
	}
}

// patience returns how long the first source waits for the others, or 0 if it waits until they come.
func (ro *roster) patience() time.Duration {
	if idle := ro.run.idleTimeout(ro.in); !ro.takesAny() || (idle > 0 && len(ro.in.Expect) > 0) {
		return idle
	}
	return settleTime
}

func (ro *roster) hasExpected() bool {
	ro.mu.Lock()
	defer ro.mu.Unlock()
	names := ro.names()
	return !slices.ContainsFunc(ro.in.Expect, func(name string) bool { return !slices.Contains(names, name) })
}

func (ro *roster) names() (names []string) {
	for _, m := range ro.members {
		names = append(names, m.Name)
	}
	return names
}

// settleSchema also puts the members in the order of their names, which decides ties.
func (ro *roster) settleSchema() (err error) {
	slices.SortStableFunc(ro.members, func(a, b *member) int { return strings.Compare(a.Name, b.Name) })
	var labels []string
	var schemas []*arrow.Schema
	for _, m := range ro.members {
		labels, schemas = append(labels, "source "+m.Name), append(schemas, m.schema)
	}
	common := unify.Schemas
	if ro.in.Union {
		common = unify.Union
	}
	if ro.schema, err = common(labels, schemas); err != nil {
		return ro.named(err)
	}
	return nil
}

// Admit implements session.Sink.
func (ro *roster) Admit(hello session.Hello) (session.Position, error) {
	ro.mu.Lock()
	m, err := ro.admit(hello)
	if err != nil {
		ro.mu.Unlock()
		ro.Refused(hello.Peer, err)
		ro.run.Logger.Warn("refused a source", zap.String("stream", ro.in.Stream), zap.String("source", hello.Name), zap.Error(err))
		return session.Position{}, err
	}
	defer ro.mu.Unlock()
	m.leave(session.ErrGone)
	m.Epoch, m.Told, m.arriving, m.schema, m.served = hello.Epoch, false, true, hello.Schema, hello.Served
	ro.changed.Raise()
	return m.position, nil
}

func (ro *roster) admit(hello session.Hello) (*member, error) {
	if ro.schema != nil {
		if err := unify.Fits("source "+hello.Name, hello.Schema, ro.schema, ro.in.Union); err != nil {
			return nil, fmt.Errorf("its columns do not fit those that the sink has started with: %w", err)
		}
	}
	if m := ro.find(hello.Peer); m != nil && hello.Job != "" {
		// A key vouches for the name and not for the job, so one source could otherwise take another's place.
		if hello.Name != m.Name {
			return nil, fmt.Errorf("source %s has the state folder of source %s, or a copy of it; "+
				"if it is that source, give it `name %[2]s` or a key of that name, and if not, a new folder", hello.Name, m.Name)
		}
		if hello.Epoch < m.Epoch {
			return nil, fmt.Errorf("the state folder of source %s is older than the one that it last ran with, so it is a copy or a backup; "+
				"use the original, or give it a new folder and another `name`", hello.Name)
		}
		return m, nil
	}
	switch count := max(ro.in.Sources, 1); {
	case hello.Job != "" && slices.ContainsFunc(ro.members, func(m *member) bool { return m.Name == hello.Name && !m.Ended }):
		return nil, fmt.Errorf("two sources are named %s: the sink has rows of one with another state folder. Give this one another `name`; "+
			"or, if the other is lost for good, stop the sink and make its state `forget` %[1]s", hello.Name)
	case !ro.takesAny() && len(ro.members) >= count:
		return nil, fmt.Errorf("%w: source %s came when the sink already had its %d (%s); raise the N of @%s:N or, if this is a restart, "+
			"give the source the same `name` and `state` every time", fabric.ErrSurplus, hello.Name, count, strings.Join(ro.names(), ", "), ro.in.Stream)
	}
	m := &member{roster: ro, Source: state.Source{Name: hello.Name, Job: hello.Job, Live: hello.Live}, awaySince: time.Now()}
	ro.members = append(ro.members, m)
	return m, nil
}

// find returns the member that a source is. One without state is the latest of its name.
func (ro *roster) find(source session.Peer) *member {
	for _, m := range slices.Backward(ro.members) {
		if m.Job == source.Job && (source.Job != "" || m.Name == source.Name) {
			return m
		}
	}
	return nil
}

// Refused implements session.Sink. A job with neither state nor room for any source cannot
// know which sources were meant, so its result would be in doubt.
func (ro *roster) Refused(source session.Peer, cause error) {
	if !ro.takesAny() && (ro.run.durable == nil || errors.Is(cause, session.ErrServed)) {
		ro.fail(ro.named(fmt.Errorf("source %s: %w", source.Name, cause)))
	}
}

// Join implements session.Sink.
func (ro *roster) Join(hello session.Hello, incoming session.Incoming) {
	ro.mu.Lock()
	defer ro.mu.Unlock()
	m := ro.find(hello.Peer)
	if m == nil || ro.network.Err() != nil {
		go incoming.Close(session.ErrGone)
		return
	}
	m.join(incoming)
}

// sources returns the members, unless more may come. The operators then get seeds.
func (ro *roster) sources() (sources []connector.Reader) {
	ro.mu.Lock()
	defer ro.mu.Unlock()
	for _, m := range ro.members {
		if !ro.growing {
			sources = append(sources, m.enlist())
		}
	}
	return sources
}

// grow hands the members to the operators as they come, until the job ends.
func (ro *roster) grow() {
	for ro.run.work.Err() == nil {
		ro.mu.Lock()
		changed := ro.changed.Next()
		at := slices.IndexFunc(ro.members, func(m *member) bool { return m.Member == 0 })
		var m *member
		if at >= 0 {
			m = ro.members[at]
		}
		full := !ro.takesAny() && len(ro.members) == ro.in.Sources
		ro.mu.Unlock()
		switch {
		case m != nil:
			if err := ro.run.attach(m); err != nil {
				ro.fail(err)
				return
			}
			continue
		case full:
			for _, s := range ro.seeds {
				s.operator.Seal()
			}
			return
		}
		select {
		case <-changed:
		case <-ro.run.work.Done():
		}
	}
}

func (ro *roster) Live() bool {
	ro.mu.Lock()
	defer ro.mu.Unlock()
	return ro.growing || slices.ContainsFunc(ro.members, func(m *member) bool { return m.Live })
}

func (ro *roster) Err() error {
	ro.mu.Lock()
	defer ro.mu.Unlock()
	return ro.failure
}

// end tells the sources of success, or of a failure unless they can wait for the next run.
func (ro *roster) end(failure error) error {
	if failure == nil {
		ro.tellAll()
	}
	if failure == nil || ro.run.durable != nil {
		failure = session.ErrGone
	}
	ro.mu.Lock()
	for _, m := range ro.members {
		m.leave(failure)
	}
	ro.network.end(failure)
	ro.mu.Unlock()
	ro.running.Wait()
	return nil
}

func (ro *roster) tellAll() {
	ro.mu.Lock()
	ro.published = true
	for _, m := range ro.members {
		m.settle()
		m.changed.Raise()
	}
	ro.changed.Raise()
	ro.mu.Unlock()
	for expiry := time.After(cmp.Or(ro.run.network.Timeout(), lingerTime)); ; {
		ro.mu.Lock()
		changed := ro.changed.Next()
		var untold []string
		for _, m := range ro.members {
			if !m.Told {
				untold = append(untold, m.Name)
			}
		}
		ro.mu.Unlock()
		if untold == nil {
			return
		}
		select {
		case <-changed:
			continue
		case <-expiry:
		case <-ro.run.lingering().Done():
		}
		message := "the output is whole, but some sources were away and have not been told so"
		if ro.run.durable != nil {
			message += "; if they still wait, run this job again"
		}
		ro.run.Logger.Warn(message, zap.String("stream", ro.in.Stream), zap.Strings("sources", untold))
		return
	}
}
