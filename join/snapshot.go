package join

// A snapshot holds, in this order:
//
//	a magic text and the version
//	a description of the operator, which the one that loads it must share
//	the position of the output
//	if the operator grows, the number and the name of each member
//	for each input: its position, the rows that its cursor has, and what is known of its order
//	the machine's own state
//	a CRC-32C of all that
//
// An input's position counts the rows that its cursor has taken from the feed.
// Rows that the feed has read ahead are not saved, and are read again.
//
// Jobs store snapshots, so every release reads those of all earlier ones, which
// testdata has. Any change to what is written needs a new version.

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math/bits"
	"slices"
	"strings"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
)

const (
	snapshotMagic   = "BRAIDOPS"
	snapshotVersion = 1
)

var _ flow.Stateful = (*reader)(nil)

func (r *reader) Save(w io.Writer) bool {
	defer signal(r.job.wake)
	return r.job.request.CompareAndSwap(nil, &w)
}

func (r *reader) Positions() (positions []int64) {
	for _, p := range r.places {
		positions = append(positions, p.position)
	}
	return positions
}

func (r *reader) Restore(from io.Reader) error {
	j, a := r.job, &archive{in: from}
	if r.running || r.places != nil || j.aborted() {
		return errors.New("only a new operator can be restored")
	}
	if err := a.run(func() { j.archive(a) }); err != nil {
		err = fmt.Errorf("%w: %w", flow.ErrSnapshot, err)
		j.abort(err)
		return err
	}
	r.position, r.places = j.out.position, j.places()
	return nil
}

// serveRequest saves the state, unless the job is ending and so has set rows aside.
func (j *job) serveRequest() {
	if j.stopping.Load() || j.out.gaps {
		return
	}
	j.out.flush()
	a := &archive{out: *j.request.Swap(nil)}
	if err := a.run(func() { j.archive(a) }); err != nil {
		j.stop(fmt.Errorf("cannot save the state of %s: %w", j.operator, err))
		return
	}
	j.out.idle = false
	j.send(message{Event: connector.Event{Kind: connector.Barrier}, places: j.places()})
}

// A place is how far a snapshot covers an input.
type place struct {
	member   flow.Member
	position int64
	ended    bool
}

func (j *job) places() []place {
	places := make([]place, len(j.cursors))
	for i, c := range j.cursors {
		places[i] = place{c.member, c.position, c.closed}
	}
	return places
}

func (j *job) archive(a *archive) {
	magic, version, wanted := []byte(snapshotMagic), byte(snapshotVersion), j.description()
	a.raw(magic)
	a.expect(string(magic) == snapshotMagic)
	if a.octet(&version); version != snapshotVersion {
		a.check(fmt.Errorf("it has version %d, and this program reads version %d", version, snapshotVersion))
	}
	if saved := a.text(wanted); saved != wanted {
		a.check(fmt.Errorf("it is of %q, and this is %q", saved, wanted))
	}
	if number(a, &j.out.position); j.roster != nil {
		j.archiveMembers(a)
	}
	for _, c := range j.cursors {
		c.archive(a)
	}
	_, resting := j.machine.(*rest)
	if a.flag(&resting); resting && a.loading() {
		j.beginRest()
	}
	j.machine.archive(a)
}

// description has all that decides which rows come out, apart from the rows of the inputs. It is
// stored, so its wording is part of the format: a later setting appears only where it is given.
func (j *job) description() string {
	name, _, _ := strings.Cut(j.operator, ",")
	parts := []string{name, j.kind.String()}
	note := func(given bool, format string, args ...any) {
		if given {
			parts = append(parts, fmt.Sprintf(format, args...))
		}
	}
	note(j.search != Backward, "%s", j.search)
	note(len(j.spans) > 0, "spans %s", strings.Join(j.spans, " "))
	note(j.zone != nil, "window-zone %s", j.zone)
	note(len(j.summaries) > 0, "%s", strings.Join(j.summaries, ", "))
	note(j.nullsEqual, "nulls-equal")
	note(j.strict, "strict")
	note(j.byKey, "sorted")
	note(j.lookup, "lookup")
	note(j.time != "", "by time")
	note(j.roster != nil, "growing")
	cursors := j.cursors
	if j.roster != nil {
		cursors = []*cursor{j.roster.template}
	}
	for _, c := range cursors {
		f := c.feed
		note(true, "an input with key %v and time %d", f.keyColumns, f.timeColumn)
		note(c.reorder != nil, "lateness %s", c.lateness.exact())
		if c.screen != nil {
			note(true, "max-ahead %s", c.maxAhead.exact())
		}
		for _, field := range f.schema.Fields() {
			note(true, "%q %s", field.Name, field.Type)
		}
	}
	return strings.Join(parts, ", ")
}

// archive leaves out whether the input is idle. Its floor keeps what the machine has made of that.
func (c *cursor) archive(a *archive) {
	f := c.feed
	number(a, &c.position, &c.latest)
	a.flag(&c.closed, &c.floorIsLate)
	a.key(&c.last)
	a.key(&c.floor)
	c.lastText = a.text(c.lastText)
	for _, rows := range list(a, c.parked, func(rows *segment) { a.segment(f, rows) }) {
		if a.loading() {
			rows.b.retain()
			c.keepParked(rows)
		}
	}
	c.queue = a.batches(f, c.queue)
	if a.present(c.has()) {
		b := a.batches(f, []*batch{c.b})
		a.expect(len(b) == 1)
		c.b, c.end = b[0], b[0].rows
		c.pos = a.index(c.pos, c.end)
	}
	if c.reorder != nil {
		c.archiveHeld(a)
	}
	if c.screen != nil {
		c.archiveSuspects(a)
	}
	if a.loading() {
		f.rows, f.latest, f.whole = c.position, c.latest, c.closed
	}
}

func (c *cursor) archiveHeld(a *archive) {
	r := c.reorder
	number(a, &r.latest, &r.threshold, &r.announced)
	rows := r.inOrder.items()
	if len(r.stragglers) > 0 {
		rows = slices.Clone(rows)
		for _, entry := range r.stragglers {
			rows = append(rows, entry.item)
		}
		slices.SortFunc(rows, func(x, y heldRow) int { return cmp.Compare(x.arrival, y.arrival) })
	}
	if rows = list(a, rows, func(row *heldRow) { a.row(c.feed, &row.rowAt) }); !a.loading() {
		return
	}
	r.inOrder.slots = rows[:0] // No row is pushed past the place where it is.
	for _, row := range rows {
		if r.push(row.rowAt); row.b.held == 1 {
			c.pin(row.b)
		}
	}
}

func (j *job) archiveCursors(a *archive, cursors []*cursor) []*cursor {
	return list(a, cursors, func(c **cursor) {
		*c = j.cursors[a.index(slices.Index(j.cursors, *c), len(j.cursors))]
	})
}

func (m *merge) archive(a *archive) { a.key(&m.given) }

func (s *sorted) archive(a *archive) {
	if !a.present(len(s.open) > 0) {
		return
	}
	s.present = s.archiveCursors(a, s.present)
	number(a, &s.pinned)
	for _, c := range s.present {
		r := &s.runs[c.index]
		number(a, &r.rows)
		r.segments = list(a, r.segments, func(part *segment) { a.segment(c.feed, part) })
	}
	s.open = s.archiveCursors(a, s.open)
	for _, r := range s.runs {
		for _, part := range r.segments {
			if a.loading() && len(s.open) > 0 {
				part.b.retain()
			}
		}
	}
}

func (b *band) archive(a *archive) {
	for _, s := range []*bandSide{b.left, b.right} {
		number(a, &s.time, &s.nextFrom, &s.nextTo)
		s.bandStore.archive(a, s.feed, s.stretch)
	}
}

func (s *bandStore) archive(a *archive, f *feed, covered stretch) {
	entries := list(a, s.entries.items(), func(e *bandEntry) {
		a.row(f, &e.rowAt)
		a.flag(&e.matched)
	})
	if !a.loading() {
		return
	}
	// Each entry is pushed into the place where it is.
	s.entries.slots, s.buckets = entries[:0], make([]int64, 1<<bits.Len(uint(len(entries))))
	for _, e := range entries {
		e.from, e.to, e.hash = covered.from(e.time()), covered.to(e.time()), e.b.hashOf(e.row)
		s.push(e)
	}
}

func (a *asOf) archive(ar *archive) {
	number(ar, &a.now, &a.progress)
	timed := func(c *cursor, at *timedRow) {
		ar.row(c.feed, &at.rowAt)
		if ar.loading() {
			at.time = at.rowAt.time()
			a.adoptBatch(at.b, true)
		}
	}
	latest := slices.DeleteFunc(slices.Clone(a.latest), func(at timedRow) bool { return at.b == nil })
	latest = list(ar, latest, func(at *timedRow) { timed(a.right, at) })
	queued := list(ar, a.queue.items(), func(w *waiter) {
		timed(a.left, &w.left)
		if ar.flag(&w.waiting); ar.present(w.match.b != nil) {
			timed(a.right, &w.match)
		}
	})
	if !ar.loading() {
		return
	}
	for _, at := range latest {
		a.latest[at.b.ids[at.row]] = at
	}
	for _, w := range queued {
		a.link(w)
	}
}
