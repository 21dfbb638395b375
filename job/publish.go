package job

// This file has the outputs of a job with state, from their opening to their publishing.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/job/internal/gate"
	"github.com/braid-fabric/braid/job/internal/state"
)

// equip makes the output at a place go on from the checkpoint.
func (d *durable) equip(o *output, place int) {
	saved := d.saved.Outputs[place]
	o.Written, o.position = Written{saved.Rows, saved.Outcome}, saved.Rows
	if o.resumption = d.resumption("output", place, saved.Writer); d.Outputs[place].Stream == "" {
		return
	}
	o.outbox = &outbox{job: d, Output: d.Outputs[place], place: place, sinks: slices.Clone(saved.Sinks), continues: d.relaysOneInput() && d.isLive()}
	o.sink = &spooler{outbox: o.outbox, saved: saved.Spool}
}

func (d *durable) equipLate(l *lateOutput) {
	saved := d.saved.Late[l.table]
	l.Written, l.resumption = Written{saved.Rows, saved.Outcome}, d.resumption("late", l.table, saved.Writer)
}

// openOutputs opens the outputs of a job that has been started, and puts a gate before each.
func (d *durable) openOutputs() (err error) {
	for place, o := range d.outputs {
		d.equip(o, place)
		if o.gate, err = gate.New(d.work, o.events); err != nil {
			return err
		}
		d.readers = append(d.readers, o.gate)
		if err := o.gate.Restore(d.snapshot, d.saved.Outputs[place].Gate, o.position); err != nil {
			return d.State.blame(err)
		}
	}
	for _, l := range d.late {
		if err := l.open(l.info); err != nil {
			return err
		}
	}
	for _, o := range d.outputs {
		if err := o.open(o.gate.Info()); err != nil {
			return err
		}
	}
	return nil
}

// recallOutputs makes the outputs of a job that has no more rows to give them.
func (d *durable) recallOutputs() {
	for table, t := range d.tables {
		if _, had := d.saved.Late[table]; had {
			l := &lateOutput{output: output{job: d.run, sink: t.(stage).lateOutput()}, table: table}
			d.equipLate(l)
			d.late = append(d.late, l)
		}
	}
	for place, described := range d.Outputs {
		o := &output{job: d.run, sink: described.To}
		d.equip(o, place)
		d.outputs = append(d.outputs, o)
	}
}

// reopenOutputs opens outputs that were prepared in an earlier run.
func (d *durable) reopenOutputs() error {
	var saved []state.Output
	for _, l := range d.late {
		saved = append(saved, d.saved.Late[l.table])
	}
	saved = append(saved, d.saved.Outputs...)
	for i, o := range d.allOutputs() {
		schema, err := d.decodeSchema(saved[i].Schema)
		if err != nil {
			return err
		}
		info := connector.Info{Schema: schema, Lifetime: connector.Finite}
		if saved[i].Live {
			info.Lifetime = connector.Live
		}
		if err := o.open(info); err != nil {
			return err
		}
	}
	return d.connect()
}

// feed writes an output's events. A connector gets its End only in prepare, so that no checkpoint comes after that.
func (d *durable) feed(o *output) {
	spooler, spools := o.sink.(*spooler)
	for !o.ended {
		if spools {
			spooler.awaitRoom(d.work)
		}
		event, err := o.gate.Next(d.work)
		if err != nil {
			if d.work.Err() == nil {
				d.fail(err)
			}
			return
		}
		o.mu.Lock()
		if o.ended = event.Kind == connector.End; !o.ended || spools {
			o.write(event)
		}
		o.position = event.Position
		o.mu.Unlock()
		o.gate.Taken(event.Position)
		if event.Release(); event.Kind == connector.Batch {
			d.Changed()
		}
	}
	o.interrupt(connector.ErrEnough)
}

// durably calls the writer of an output in a job with state.
func (o *output) durably(call func(connector.DurableWriter) error) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.writer == nil {
		return cmp.Or(context.Cause(o.job.success), errOver)
	}
	writer, ok := o.writer.(connector.DurableWriter)
	if !ok {
		return fmt.Errorf("an output says that it is durable, but its writer is a %T", o.writer)
	}
	return call(writer)
}

// saveOutputs makes what all outputs have been given durable.
func (d *durable) saveOutputs() (outputs []state.Output, late map[int]state.Output, _ error) {
	all := d.allOutputs()
	saved, faults := make([]state.Output, len(all)), make([]error, len(all))
	var saving sync.WaitGroup
	for i, o := range all {
		saving.Go(func() {
			faults[i] = o.durably(func(writer connector.DurableWriter) (err error) {
				saved[i] = state.Output{Schema: encodeSchema(o.info.Schema), Live: o.info.Lifetime != connector.Finite, Rows: cmp.Or(o.position, o.Rows)}
				saved[i].Writer, err = writer.Save()
				if spooler, ok := writer.(*spooler); ok {
					saved[i].Stream, saved[i].Spool = spooler.Stream, spooler.saved
				}
				return err
			})
		})
	}
	saving.Wait()
	late = map[int]state.Output{}
	for i, l := range d.late {
		late[l.table] = saved[i]
	}
	return saved[len(d.late):], late, cmp.Or(faults...)
}

// prepare takes the last checkpoint, which has only the outputs and the sources' ends.
func (d *durable) prepare() error {
	for _, l := range d.late {
		l.close(false)
	}
	for _, o := range d.allOutputs() {
		if err := o.durably(func(writer connector.DurableWriter) error {
			if o.ended && o.outbox == nil {
				if err := writer.Write(connector.Event{Kind: connector.End, Position: o.position}); err != nil && !errors.Is(err, connector.ErrEnough) {
					return err
				}
			}
			return writer.Prepare()
		}); err != nil {
			return err
		}
	}
	outputs, late, err := d.saveOutputs()
	if err != nil {
		return err
	}
	for i := range outputs {
		outputs[i].Gate.Position = outputs[i].Rows // A pipe that goes on after its end counts on from here.
	}
	inputs := d.describeInputs((*gate.Inlet).Mark)
	if err := d.commit(func(m *state.Manifest) {
		m.Phase, m.Inputs, m.Operators, m.Outputs, m.Late = state.Prepared, inputs, nil, outputs, late
	}); err != nil {
		return err
	}
	for place, in := range d.open {
		if ro, ok := in.(*roster); ok {
			ro.checkpointed(inputs[place].Sources)
		}
	}
	return nil
}

// publish names the files first, since a stream may wait long for its sinks.
func (d *durable) publish() error {
	for _, streams := range []bool{false, true} {
		for _, o := range d.allOutputs() {
			if (o.outbox != nil) != streams {
				continue
			}
			if err := o.durably(func(writer connector.DurableWriter) (err error) {
				o.Outcome, err = writer.Publish()
				return err
			}); err != nil {
				return err
			}
		}
	}
	return d.markPublished()
}

func (d *durable) markPublished() error {
	return d.commit(func(m *state.Manifest) {
		m.Phase = state.Published
		for i, o := range d.outputs {
			m.Outputs[i].Outcome = o.Outcome
		}
		for _, l := range d.late {
			saved := m.Late[l.table]
			saved.Outcome = l.Outcome
			m.Late[l.table] = saved
		}
	})
}

// readsAgain reports whether the job only sends an input that it can read again, and so needs no spool.
func (d *durable) readsAgain() bool {
	if !d.relaysOneInput() {
		return false
	}
	sources := d.sources[d.inputs()[0]]
	info := sources[0].Info()
	return len(sources) == 1 && info.Lifetime == connector.Finite && info.Repeatable && info.Digest != ""
}

// sendInput gives each session a reader of its own, which the sink's columns and filter can then narrow.
func (d *durable) sendInput() (err error) {
	in := d.inputs()[0]
	d.recallOutputs()
	o, first := d.outputs[0], d.sources[in][0]
	o.outbox.info, o.outbox.given = first.Info(), o.Rows
	inputs := d.describeInputs(nil)
	var mu sync.Mutex
	o.outbox.read = func(from int64) (rows connector.Reader, err error) {
		mu.Lock()
		defer mu.Unlock()
		if rows, first = first, nil; rows == nil {
			if rows, err = d.readAgain(in, o.outbox.info); err != nil {
				return nil, err
			}
		}
		return &skipping{Reader: rows, from: from}, nil
	}
	if !d.resumes() {
		err = d.commit(func(m *state.Manifest) { m.Inputs = inputs })
	}
	if err == nil {
		err = d.connect()
	}
	if err == nil {
		o.Outcome, err = o.outbox.delivered()
	}
	o.outbox.mu.Lock()
	o.Rows = o.outbox.given
	o.outbox.mu.Unlock()
	if err != nil {
		return err
	}
	return d.markPublished()
}

func (d *durable) readAgain(in *Input, first connector.Info) (connector.Reader, error) {
	c, err := d.openSource(in, d.inputResumption(0), nil)
	if err != nil {
		return nil, err
	}
	rows := ownInput{c.sources()[0], c}
	if rows.Info().Digest != first.Digest {
		err = d.changedInput(first)
		return nil, errors.Join(err, rows.Close(err))
	}
	return rows, nil
}

// An ownInput is a reader that ends its input when it is closed.
type ownInput struct {
	connector.Reader
	input openInput
}

func (e ownInput) Close(failure error) error {
	return errors.Join(e.Reader.Close(failure), e.input.end(failure))
}
