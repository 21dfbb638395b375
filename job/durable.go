package job

// A job with state runs the same operators as any other, with gates between them
// (see package gate). It never cuts an input short. When it is paused, or an input
// fails, it takes one more checkpoint and then drops whatever is in memory.
//
// Nothing leaves the job before a checkpoint covers it: no file is published, no
// row is sent, and no source is told. So a crash takes the job back to its last
// checkpoint, and nobody else has seen anything later than that.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/disk"
	"github.com/braid-fabric/braid/internal/net/session"
	"github.com/braid-fabric/braid/job/internal/gate"
	"github.com/braid-fabric/braid/job/internal/longlock"
	"github.com/braid-fabric/braid/job/internal/spool"
	"github.com/braid-fabric/braid/job/internal/state"
)

const (
	// warnEvery is how often a job repeats that it is held up by a disk.
	warnEvery = time.Minute
	// openingGrace is how long a job that is stopped still waits for its local inputs to open.
	openingGrace = 2 * time.Second
)

// durable is what a run has in addition if its job has state.
type durable struct {
	*run
	folder *state.Folder
	// saved is the checkpoint that the run goes on from, and snapshot the file of the latest.
	saved          state.Manifest
	snapshot       *state.Snapshot
	snapshotNumber uint64
	begin          func() error
	// reading ends when the job is to pause, or has failed.
	reading phase
	// flowing is set once the job may hold rows that a last checkpoint should save.
	flowing atomic.Bool

	// shape is held while a cut is taken, and while a member is added.
	shape     longlock.Lock
	inlets    map[*Input][]*gate.Inlet
	operators []*gate.Operator
	// changed and due each ask for a checkpoint, the second without waiting for the interval.
	changed, due chan struct{}

	committing longlock.Lock
	outboxes   []*outbox
	latest     atomic.Pointer[state.Manifest]
	warned     atomic.Int64
}

func (r *run) runDurable(ctx context.Context) (summary Summary, err error) {
	d := &durable{run: r, reading: newPhase(r.life), inlets: map[*Input][]*gate.Inlet{}, changed: make(chan struct{}, 1), due: make(chan struct{}, 1)}
	r.durable, d.begin = d, sync.OnceValue(d.beginEpoch)
	defer context.AfterFunc(ctx, func() { d.Stop(ErrPaused) })()
	if d.folder, d.saved, err = state.Open(state.Patient(d.reading, disk.From(ctx), d.warnOfFullDisk), r.State.Dir); err != nil {
		return summary, r.State.blame(err)
	}
	defer d.folder.Close()
	if err := d.load(); err != nil {
		return summary, r.State.blame(err)
	}
	defer func() { _ = d.snapshot.Close() }() // It is durable, or no longer needed.

	if err = d.advance(); err != nil {
		r.fail(err)
		err = context.Cause(r.success)
	}
	r.closeReaders()
	for _, o := range r.allOutputs() {
		o.mu.Lock()
		o.abort(err)
		o.mu.Unlock()
	}
	for _, o := range d.outboxes {
		o.close()
	}
	if err != nil {
		return r.summary(), cmp.Or(err, r.endInputs(err))
	}
	return r.summary(), d.tellInputs()
}

// load checks that the state is whole, and is this job's. It changes nothing on disk.
func (d *durable) load() (err error) {
	saved, query := &d.saved, d.query()
	if saved.Phase == state.New {
		*saved = state.Manifest{Job: saved.Job, Epoch: saved.Epoch, Phase: state.New, Outputs: make([]state.Output, len(d.Outputs))}
		for i, o := range d.Outputs {
			saved.Outputs[i].Stream = o.Stream
		}
	} else if err := sameQuery(saved.Query, query); err != nil {
		return err
	}
	saved.Query, d.snapshotNumber = query, saved.Snapshot
	for i, o := range saved.Outputs {
		if err := spool.Verify(d.folder, i, o.Spool); err != nil {
			return err
		}
	}
	if d.relaysOneInput() && d.resumes() && saved.Inputs[0].Sources[0].Live {
		reopen(saved)
	}
	d.latest.Store(new(*saved))
	d.snapshot, err = d.folder.OpenSnapshot(*saved)
	return err
}

// sameQuery allows only one change, a place for late rows, since a job that has failed on one advises that.
func sameQuery(saved, query []string) error {
	query = slices.DeleteFunc(slices.Clone(query), func(line string) bool {
		table, _, isLate := strings.Cut(line, ": late-output ")
		return isLate && !slices.ContainsFunc(saved, func(old string) bool { return strings.HasPrefix(old, table+": late-output ") })
	})
	if slices.Equal(saved, query) {
		return nil
	}
	only := func(these, others []string) []string {
		return slices.DeleteFunc(slices.Clone(these), func(line string) bool { return slices.Contains(others, line) })
	}
	var difference string
	if gone := only(saved, query); len(gone) > 0 {
		difference += fmt.Sprintf("; it had %q", gone[0])
	}
	if added := only(query, saved); len(added) > 0 {
		difference += fmt.Sprintf("; this one has %q", added[0])
	}
	return fmt.Errorf("it belongs to another query%s. Nothing was changed. Run the job as it was, or give this one a new `state` folder",
		cmp.Or(difference, ", with the same settings in another order"))
}

// relaysOneInput reports whether the job only publishes a local input as it is.
func (p *plan) relaysOneInput() bool {
	in, ok := p.Outputs[0].From.(*Input)
	return ok && in.From != nil && len(p.Outputs) == 1 && p.Outputs[0].Stream != ""
}

// reopen takes back the end of a pipe that is only sent. An instrument that has been restarted has more rows.
func reopen(m *state.Manifest) {
	o := &m.Outputs[0]
	for i, sink := range o.Sinks {
		// A sink that has ended early needs no rows of that run. Those of the next are for the next sink.
		if sink.Early && m.Phase == state.Published {
			o.Sinks[i].Early, o.Sinks[i].Confirmed, o.Sinks[i].Base = false, o.Spool.Rows, o.Spool.Rows
		}
	}
	m.Phase, m.Inputs[0].Sources[0].Ended, o.Spool.Ended = state.Running, false, false
}

// beginEpoch is the first change to the state. It comes after all checks, and before the network is used.
func (d *durable) beginEpoch() error {
	m := d.saved
	if m.Epoch++; d.network != nil {
		m.Name, m.Port = d.network.Name(), d.network.Addr().Port()
	}
	if err := d.commit(func(saved *state.Manifest) { *saved = m.Clone() }); err != nil {
		return err
	}
	return d.State.blame(d.folder.Sweep(*d.latest.Load()))
}

func (d *durable) self() session.Peer {
	m := d.latest.Load()
	return session.Peer{Name: m.Name, Job: m.Job, Epoch: m.Epoch}
}

// commit changes the manifest.
func (d *durable) commit(edit func(*state.Manifest)) error {
	d.committing.Lock()
	defer d.committing.Unlock()
	m, err := d.folder.Commit(func(m *state.Manifest) {
		edit(m)
		for _, o := range d.outboxes {
			o.record(&m.Outputs[o.place])
		}
	})
	if err != nil {
		return d.cannotSave(err)
	}
	d.latest.Store(&m)
	for _, o := range d.outboxes {
		o.committed(m.Outputs[o.place])
	}
	return nil
}

// advance takes the job from its checkpoint to where all outputs are published.
func (d *durable) advance() error {
	if !d.resumes() {
		if err := d.begin(); err != nil {
			return err
		}
	}
	if err := d.openInputs(); err != nil {
		d.warnOfPipes()
		return err
	}
	if err := d.checkInputs(); err != nil {
		return err
	}
	switch {
	case d.saved.Phase == state.Published:
		d.Logger.Warn("this job has finished before, so there is nothing to do; to run it again, give it a new `state` folder")
		d.recallOutputs()
		return d.connect()
	case d.readsAgain():
		return d.sendInput()
	case d.saved.Phase == state.Prepared:
		d.recallOutputs()
		if err := d.reopenOutputs(); err != nil {
			return err
		}
		return d.publish()
	}
	if err := d.flow(); err != nil {
		return err
	}
	if err := d.prepare(); err != nil {
		return err
	}
	return d.publish()
}

// connect begins the epoch, and lets in the peers.
func (d *durable) connect() error {
	if err := d.begin(); err != nil {
		return err
	}
	for _, in := range d.open {
		if ro, ok := in.(*roster); ok && d.resumes() {
			ro.listen(d.self())
		}
	}
	for _, o := range d.outputs {
		if o.outbox != nil && d.saved.Phase != state.Published {
			o.outbox.offer(d.self())
		}
	}
	return nil
}

// Changed implements gate.Job.
func (d *durable) Changed() {
	select {
	case d.changed <- struct{}{}:
	default:
	}
}

// hurry asks for a checkpoint that somebody is waiting for.
func (d *durable) hurry() {
	select {
	case d.due <- struct{}{}:
	default:
	}
}

// Stop implements gate.Job. It ends the job, after a last checkpoint if there may be something to save.
func (d *durable) Stop(cause error) {
	d.reading.end(cause)
	// A pipe that is still being opened has taken rows to find their types, so it gets a moment to hand them over.
	var grace time.Duration
	if slices.ContainsFunc(d.inputs(), func(in *Input) bool { return in.From != nil }) {
		grace = openingGrace
	}
	go func() {
		select {
		case <-time.After(grace):
			if !d.flowing.Load() {
				d.fail(context.Cause(d.reading))
			}
		case <-d.life.Done():
		}
	}()
}

func (d *durable) warnOfFullDisk() {
	if now, last := time.Now().UnixNano(), d.warned.Load(); now-last >= int64(warnEvery) && d.warned.CompareAndSwap(last, now) {
		d.Logger.Warn("the disk of the state folder is full, so the job waits for room; no rows are dropped", zap.String("state", d.State.Dir))
	}
}

// warnOfPipes is for a job that ends before all of its inputs are open, and so before its first checkpoint.
func (d *durable) warnOfPipes() {
	for _, in := range d.open {
		if c, ok := in.(*connectorInput); ok && c.Live() && !d.resumes() {
			d.Logger.Warn("the job ended before it had begun; if this input is a pipe, its first rows were read and not saved", zap.String("input", c.info.Name))
		}
	}
}

// resumption returns what a connector is told of the job's state.
func (d *durable) resumption(kind string, place int, saved []byte) *connector.Resumption {
	name := fmt.Sprintf("%s-%d", kind, place+1)
	return &connector.Resumption{Job: d.saved.Job, Name: name, Dir: d.folder.Path(name), Saved: saved}
}

// tellInputs ends a job whose outputs are published.
func (d *durable) tellInputs() error {
	unread := d.unreadPipe()
	err := d.endInputs(unread)
	if slices.ContainsFunc(d.inputs(), func(in *Input) bool { return in.Stream != "" }) {
		err = errors.Join(err, d.commit(func(m *state.Manifest) { m.Inputs = d.describeInputs((*gate.Inlet).Mark) }))
	}
	return cmp.Or(unread, err)
}
