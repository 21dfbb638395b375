package job

// This file has what follows from the open inputs taken together.

import (
	"fmt"
	"slices"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// openedInputs keeps what each input said of itself when it was opened.
type openedInputs struct {
	mu    sync.Mutex
	infos map[Table]connector.Info
}

func (o *openedInputs) note(in *Input, info connector.Info) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.infos == nil {
		o.infos = map[Table]connector.Info{}
	}
	o.infos[in] = info
}

// info has no Schema for a stage.
func (o *openedInputs) info(t Table) connector.Info {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.infos[t]
}

// noteSchema makes a stream's columns known to the inputs that it is joined with.
func (r *run) noteSchema(in *Input, schema *arrow.Schema) {
	r.note(in, connector.Info{Name: "@" + in.Stream, Schema: schema})
}

// note keeps what an input says of itself, and fails the job if that does not suit the inputs that are open already.
func (r *run) note(in *Input, info connector.Info) {
	r.opened.note(in, info)
	for _, u := range r.uses[in] {
		if j, ok := u.stage.(*Join); ok {
			for _, other := range j.Inputs {
				if err := r.checkShares(in, other); err != nil {
					r.fail(err)
				}
			}
		}
	}
}

// checkShares refuses partitions of two joined inputs that would put equal keys into different shares.
func (r *run) checkShares(in *Input, t Table) error {
	other, ok := t.(*Input)
	if !ok || in.Partition.Count <= 1 || other.Partition.Count <= 1 || r.opened.info(other).Schema == nil {
		return nil
	}
	own, others := r.partitionKeys(in), r.partitionKeys(other)
	for i := range min(len(own), len(others)) {
		a, errA := fieldpath.Find(r.opened.info(in).Schema, own[i])
		b, errB := fieldpath.Find(r.opened.info(other).Schema, others[i])
		if errA != nil || errB != nil {
			continue // The input is empty, or reports the wrong name itself.
		}
		if err := keys.CheckShares(a.Field, b.Field); err != nil {
			return fmt.Errorf("%s and %s: %w", r.opened.info(in).Name, r.opened.info(other).Name, err)
		}
	}
	return nil
}

// matchKeyTypes has a reader keep a key as text where it is joined with text. Its own values
// may all look like numbers or nulls, as the code 10001 does beside 00501, or NA beside DE.
func (r *run) matchKeyTypes(in *Input, reader connector.Reader) {
	for _, u := range r.uses[in] {
		j, ok := u.stage.(*Join)
		if !ok {
			continue
		}
		for i, name := range j.keys(u.place) {
			info := reader.Info()
			key, err := fieldpath.Find(info.Schema, name)
			if err != nil || key.Nested() || info.KeepText == nil {
				continue
			}
			id := key.Field.Type.ID()
			if other := r.textKey(j, i); other != "" && (id == arrow.NULL || arrow.IsInteger(id) || arrow.IsFloating(id)) {
				if info.KeepText(key.Column); isText(reader.Info().Schema.Field(key.Column).Type) {
					r.Logger.Warn("the key " + suggest.Quote(key.Field.Name) + " of " + info.Name + " is read as text, since it is text in " + other +
						"; values match only if they are spelt alike")
				}
			}
		}
	}
}

// textKey returns the name of an input in which one of a join's keys is text, if there is one.
func (r *run) textKey(j *Join, key int) string {
	for place, t := range j.Inputs {
		if info := r.opened.info(t); info.Schema != nil {
			if path, err := fieldpath.Find(info.Schema, j.keys(place)[key]); err == nil && isText(path.Field.Type) {
				return info.Name
			}
		}
	}
	return ""
}

func isText(t arrow.DataType) bool {
	id := take.Plain(t).ID()
	return id == arrow.STRING || id == arrow.LARGE_STRING || id == arrow.STRING_VIEW
}

// absentColumns returns those of the named columns that an input lacks, and another input of its union has.
func (r *run) absentColumns(in *Input, own *arrow.Schema, names []string) (absent []arrow.Field) {
	var others []*arrow.Schema
	for _, u := range r.uses[in] {
		if _, isJoin := u.stage.(*Join); u.stage != nil && !isJoin {
			for _, t := range u.stage.inputs() {
				others = append(others, r.opened.info(t).Schema)
			}
		}
	}
	for _, name := range names {
		for _, other := range others {
			if _, err := fieldpath.Find(arrow.NewSchema(append(own.Fields(), absent...), nil), name); err == nil || other == nil {
				continue
			}
			if path, err := fieldpath.Find(other, name); err == nil {
				absent = append(absent, arrow.Field{Name: path.Field.Name, Type: take.Plain(path.Field.Type), Nullable: true})
			}
		}
	}
	return absent
}

// suspectPattern warns, once for each join, where some of its inputs look like parts of one
// table. A shell makes such inputs of a pattern, and the result is then wrong without an error.
func (r *run) suspectPattern(in *Input) {
	for _, u := range r.uses[in] {
		j, ok := u.stage.(*Join)
		if !ok || len(j.Inputs) < 3 {
			continue
		}
		first, differ := -1, false
		for place := range j.Inputs[1:] {
			a, b := r.opened.info(j.Inputs[place]), r.opened.info(j.Inputs[place+1])
			if alike := a.Lifetime == connector.Finite && b.Lifetime == connector.Finite && sameNames(a.Schema, b.Schema); !alike {
				differ = true
			} else if first < 0 {
				first = place
			}
		}
		if differ && first == u.place {
			r.Logger.Warn(r.opened.info(in).Name + " and " + r.opened.info(j.Inputs[first+1]).Name +
				" have the same columns, but are two inputs and are joined with each other; " + oneInputAdvice)
		}
	}
}

func sameNames(a, b *arrow.Schema) bool {
	return slices.EqualFunc(a.Fields(), b.Fields(), func(x, y arrow.Field) bool { return x.Name == y.Name })
}

// labelled reports whether a stage's inputs bring its source column themselves. They do if one has
// several files, so that a row names its own file, and if all of them are connectors with no other use.
func (r *run) labelled(s stage) bool {
	shared := func(t Table) bool { in, ok := t.(*Input); return !ok || in.From == nil || len(r.uses[t]) > 1 }
	hasParts := func(t Table) bool { return r.opened.info(t).Parts != nil }
	return sourceColumnOf(s) != "" && slices.ContainsFunc(s.inputs(), hasParts) && !slices.ContainsFunc(s.inputs(), shared)
}

// sourceColumn returns the name of the column in which an input names its files, if it is to.
func (r *run) sourceColumn(in *Input) string {
	if s := r.uses[in][0].stage; s != nil && r.labelled(s) {
		return sourceColumnOf(s)
	}
	return ""
}

func sourceColumnOf(s stage) string {
	switch s := s.(type) {
	case *Concat:
		return s.SourceColumn
	case *Merge:
		return s.SourceColumn
	}
	return ""
}
