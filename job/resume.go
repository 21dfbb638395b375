package job

// This file builds a job with state as its last checkpoint has it.

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/job/internal/gate"
	"github.com/braid-fabric/braid/job/internal/state"
)

func (d *durable) resumes() bool { return d.saved.Phase != state.New }

func encodeSchema(schema *arrow.Schema) []byte {
	encoded, _ := arrowipc.EncodeSchema(schema) // A gate has encoded it before.
	return encoded
}

func (d *durable) decodeSchema(encoded []byte) (*arrow.Schema, error) {
	decoder, err := arrowipc.NewDecoder(encoded)
	if err != nil {
		return nil, d.State.blame(err)
	}
	return decoder.Schema(), nil
}

// openInput opens the input at a place among the job's.
func (d *durable) openInput(in *Input, place int) (_ openInput, err error) {
	var saved state.Input
	var schema *arrow.Schema
	if d.resumes() {
		saved = d.saved.Inputs[place]
		if schema, err = d.decodeSchema(saved.Schema); err != nil {
			return nil, err
		}
	}
	if in.Stream == "" {
		c, err := d.openSource(in, d.inputResumption(place), schema)
		if err != nil {
			return nil, err
		}
		return c, nil
	}
	if !d.resumes() {
		return d.openRoster(in, d.self())
	}
	ro := d.newRoster(in)
	ro.schema, ro.growing = schema, saved.Growing
	d.noteSchema(in, schema)
	for _, source := range saved.Sources {
		m := &member{roster: ro, Source: source, position: positionOf(source.Bookmark), safe: source.Ended, awaySince: time.Now()}
		m.confirmed = m.position.Input
		ro.members, ro.lastID = append(ro.members, m), max(ro.lastID, source.Member)
	}
	return ro, nil
}

func (d *durable) inputResumption(place int) *connector.Resumption {
	bookmark := func() []byte {
		if m := d.latest.Load(); m.Phase != state.New {
			return m.Inputs[place].Sources[0].Bookmark
		}
		return nil
	}
	resumption := d.resumption("input", place, bookmark())
	resumption.Durable = bookmark
	return resumption
}

// checkInputs refuses local inputs that are not what the checkpoint has read a part of.
func (d *durable) checkInputs() error {
	for place, in := range d.inputs() {
		if in.Stream == "" && in.Sort && !d.sources[in][0].Info().Repeatable {
			return usagef("with `state`, `sort` needs an input that can be read again, and %s cannot; write it to a file first", d.sources[in][0].Info().Name)
		}
		if in.Stream != "" || !d.resumes() {
			continue
		}
		for i, source := range d.sources[in] {
			saved := d.saved.Inputs[place].Sources
			if len(saved) != len(d.sources[in]) {
				return d.changedInput(source.Info())
			}
			if err := d.checkSource(source.Info(), saved[i]); err != nil {
				return err
			}
		}
	}
	return nil
}

func (d *durable) checkSource(info connector.Info, saved state.Source) error {
	switch finite := info.Lifetime == connector.Finite; {
	case finite == saved.Live, finite && info.Digest != saved.Digest:
		return d.changedInput(info)
	case finite && !info.Repeatable && saved.Bookmark == nil && saved.Rows > 0 && !saved.Ended:
		return d.State.blame(fmt.Errorf("%s cannot be read again from row %d, so the job cannot go on; give it a new `state` folder", info.Name, saved.Rows+1))
	}
	return nil
}

func (d *durable) changedInput(info connector.Info) error {
	return d.State.blame(fmt.Errorf("%s has changed since the job began to read it. Nothing was changed here. "+
		"Put the input back as it was, or give the job a new `state` folder; for a file that grows, use `follow`", info.Name))
}

// unreadPipe reports rows in a pipe whose end the job has had in an earlier run. They must not seem to have been taken.
func (d *durable) unreadPipe() error {
	for place, in := range d.inputs() {
		if in.Stream != "" || !d.resumes() || !d.saved.Inputs[place].Sources[0].Live || !d.saved.Inputs[place].Sources[0].Ended {
			continue
		}
		ctx, cancel := context.WithTimeout(d.life, time.Second)
		defer cancel()
		pipe := d.sources[in][0]
		event, err := pipe.Next(ctx)
		for ; err == nil && event.Kind != connector.Batch && event.Kind != connector.End; event, err = pipe.Next(ctx) {
			event.Release()
		}
		if event.Release(); event.Kind != connector.End {
			return fmt.Errorf("the outputs are whole, but %s had ended in an earlier run, so what it has now was not taken; "+
				"for further rows, give the job a new `state` folder", pipe.Info().Name)
		}
	}
	return nil
}

// inlet puts a source of an input behind an inlet. Rows is the source itself, or what stands before it.
func (d *durable) inlet(in *Input, source, rows connector.Reader) connector.Reader {
	if m, ok := source.(*member); ok {
		m.roster.mu.Lock()
		defer m.roster.mu.Unlock()
		// The End that the member has had may be older or newer than a revival, so the old inlet does not decide that.
		from := gate.Mark{Rows: m.Rows, Bookmark: m.Bookmark, Ended: m.Ended}
		if m.inlet != nil {
			from.Rows, from.Bookmark = m.inlet.Mark().Rows, m.inlet.Mark().Bookmark
		}
		m.inlet = gate.NewInlet(d.reading, rows, from, d)
		return m.inlet
	}
	var from gate.Mark
	if d.resumes() {
		saved := d.saved.Inputs[slices.Index(d.inputs(), in)].Sources[len(d.inlets[in])]
		from = gate.Mark{Rows: saved.Rows, Bookmark: saved.Bookmark, Ended: saved.Ended}
	}
	if from.Bookmark == nil && rows.Info().Repeatable {
		rows = &skipping{Reader: rows, from: from.Rows}
	}
	inlet := gate.NewInlet(d.reading, rows, from, d)
	d.inlets[in] = append(d.inlets[in], inlet)
	return inlet
}

// A skipping reader leaves out the rows before a position, and fills in the positions of its events.
type skipping struct {
	connector.Reader
	from, position int64
}

func (s *skipping) Next(ctx context.Context) (connector.Event, error) {
	for {
		event, err := s.Reader.Next(ctx)
		if err != nil {
			return event, err
		}
		first := s.position
		if event.Kind == connector.Batch {
			s.position += event.Record.NumRows()
		}
		switch event.Position = s.position; {
		case first >= s.from:
			return event, nil
		case event.Kind == connector.End:
			return connector.Event{}, fmt.Errorf("%s ends after %d rows, and had at least %d before", s.Info().Name, s.position, s.from)
		case s.position > s.from:
			defer event.Record.Release()
			event.Record = event.Record.NewSlice(s.from-first, s.position-first)
			return event, nil
		}
		event.Release()
	}
}

// operate makes an operator with a gate before each input.
func (d *durable) operate(inputs []array.RecordReader, build operation) (array.RecordReader, error) {
	gates, gated := map[int64]*gate.Gate{}, make([]array.RecordReader, len(inputs))
	for i, input := range inputs {
		g, err := gate.New(d.work, flow.Events(input))
		if err != nil {
			return nil, err
		}
		gates[int64(i)], gated[i] = g, flow.Records(g)
		defer gated[i].Release()
	}
	result, err := build(gated)
	if err != nil {
		return nil, err
	}
	defer result.Release()
	operator := gate.NewOperator(flow.Events(result), flow.Origin(result).(flow.Stateful), gates, d)
	_, err = d.restore(operator)
	return d.resultOf(operator, err)
}

func (d *durable) operateGrowing(s *seed, result connector.Reader) (_ array.RecordReader, err error) {
	s.gated = gate.NewGrowing(result, s.operator, d)
	if s.positions, err = d.restore(s.gated); err == nil && d.resumes() {
		s.saved = d.saved.Operators[len(d.operators)-1].Gates
	}
	return d.resultOf(s.gated, err)
}

func (d *durable) resultOf(operator *gate.Operator, err error) (array.RecordReader, error) {
	if err != nil {
		_ = operator.Close(err) // Only a commit can fail.
		return nil, d.State.blame(err)
	}
	return flow.Records(operator), nil
}

// restore loads the next operator. They are made in the same order in every run.
func (d *durable) restore(operator *gate.Operator) (positions map[int64]int64, _ error) {
	if d.operators = append(d.operators, operator); !d.resumes() {
		return nil, nil
	}
	if len(d.operators) > len(d.saved.Operators) {
		return nil, fmt.Errorf("%w: the job has more operators than the checkpoint", flow.ErrSnapshot)
	}
	return operator.Restore(d.snapshot, d.saved.Operators[len(d.operators)-1])
}

// addMember puts a gate between a member and a growing operator.
func (d *durable) addMember(s *seed, id int64, rows connector.Reader, restored bool) error {
	position, has := s.positions[id]
	if restored && !has { // The operator was done with it.
		return rows.Close(errOver)
	}
	g, err := gate.New(d.work, rows)
	if err == nil && restored {
		err = d.State.blame(g.Restore(d.snapshot, s.saved[id], position))
	}
	if err == nil {
		s.gated.Add(id, g)
	}
	return err
}
