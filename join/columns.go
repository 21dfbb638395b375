package join

import (
	"fmt"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/arrow/unify"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// An origin says where an output column comes from: for each side, a column or
// -1. A row takes it from the first side that has both the row and the column.
type origin []int

// nameIn returns the name that spec, a name or "a=b", has in an input.
func (j *job) nameIn(input int, spec string) string {
	left, right, ok := strings.Cut(spec, "=")
	switch {
	case !ok || j.feeds[0].schema.HasField(spec):
		return spec
	case input == 0:
		return left
	}
	return right
}

// find returns the column of each input that spec means. An input without columns
// has no rows either, and is lent the column of another.
func (j *job) find(spec string, blank []bool) ([]int, error) {
	columns, lent := make([]int, len(j.feeds)), arrow.Field{Type: arrow.Null, Nullable: true}
	for i, f := range j.feeds {
		if blank[i] {
			continue
		}
		var err error
		if columns[i], err = f.reach(j.nameIn(i, spec)); err != nil {
			return nil, fmt.Errorf("%s: %w", f.name, err)
		}
		lent.Type = f.schema.Field(columns[i]).Type
	}
	for i, f := range j.feeds {
		if lent.Name = j.nameIn(i, spec); blank[i] {
			if !f.schema.HasField(lent.Name) {
				f.castTo(arrow.NewSchema(append(f.schema.Fields(), lent), nil))
				f.hidden += count(!j.joins) // A merge of such inputs has no columns either.
			}
			columns[i] = f.schema.FieldIndices(lent.Name)[0]
		}
	}
	for i, f := range j.feeds {
		for k := 0; k < len(j.feeds) && j.joins; k++ {
			other := j.feeds[k].schema.Field(columns[k])
			f.spellUUIDs(columns[i], other)
			f.lowerUUIDs(columns[i], other)
		}
	}
	return columns, nil
}

func (j *job) sources(column func(*feed) int) []keys.Source {
	sources := make([]keys.Source, len(j.feeds))
	for i, f := range j.feeds {
		field := f.schema.Field(column(f))
		sources[i] = keys.Source{Label: fmt.Sprintf("column %s of %s", suggest.Quote(field.Name), f.name), Name: field.Name, Type: field.Type}
	}
	return sources
}

// blanks reports which inputs have no columns.
func (j *job) blanks() []bool {
	blank := make([]bool, len(j.feeds))
	for i, f := range j.feeds {
		blank[i] = f.schema.NumFields() == 0
	}
	return blank
}

// findColumns resolves On and Time in each input.
func (j *job) findColumns(blank []bool) error {
	for _, spec := range j.on {
		columns, err := j.find(spec, blank)
		if err != nil {
			return err
		}
		for i, f := range j.feeds {
			if slices.Contains(f.keyColumns, columns[i]) {
				return usage("`on` names column %s of %s twice", f.columnNames(columns[i:i+1]), f.name)
			}
			f.keyColumns = append(f.keyColumns, columns[i])
		}
	}
	if j.time != "" {
		columns, err := j.find(j.time, blank)
		if err != nil {
			return err
		}
		for i, f := range j.feeds {
			f.timeColumn = columns[i]
		}
	}
	return j.makeEncoders()
}

// makeEncoders builds the codecs and the clock.
func (j *job) makeEncoders() (err error) {
	fields := make([][]keys.Source, len(j.on))
	for k := range fields {
		fields[k] = j.sources(func(f *feed) int { return f.keyColumns[k] })
	}
	if len(fields) > 0 {
		if j.codec, err = keys.NewCodec(j.mem, fields); err != nil {
			return err
		}
	}
	if j.time == "" {
		return nil
	}
	times := j.sources(func(f *feed) int { return f.timeColumn })
	if j.clock, err = keys.NewClock(j.mem, times); err == nil && j.byKey {
		j.keyAndTime, err = keys.NewCodec(j.mem, append(fields, times))
	}
	return err
}

// step puts a span on the clock's axis. Its sign must be at least leastSign.
func (j *job) step(of setting, span Span, leastSign int) (keys.Step, error) {
	amount, err := span.ratio(of)
	switch {
	case err != nil:
		return keys.Step{}, err
	case amount.Sign() < leastSign && leastSign > 0:
		return keys.Step{}, usage("%s must be more than zero", of.is(span))
	case amount.Sign() < leastSign:
		return keys.Step{}, usage("%s cannot be negative", of.is(span))
	}
	step, err := j.clock.Step(amount, span.elapsed)
	if err != nil {
		f := j.feeds[0]
		return step, usage("%s does not suit column %s: %w", of.is(span), f.columnNames([]int{f.timeColumn}), err)
	}
	return step, nil
}

// newJoin returns the job of a join, with its columns found.
func newJoin(c config, inputs []array.RecordReader) (*job, error) {
	if c.lookup && c.kind.keeps(1) {
		return nil, usage("`how %s` has no meaning with `lookup`, whose table may always be needed again: use inner, left, semi or anti", c.kind)
	}
	j, err := newJob(c, inputs, true)
	if err != nil {
		return nil, err
	}
	if err := j.findColumns(j.blanks()); err != nil {
		return nil, err
	}
	if j.kind.keeps(1) {
		if err := j.shareKeyTypes(); err != nil {
			return nil, err
		}
	}
	return j, nil
}

// shareKeyTypes widens the keys to one type, since either side may have to fill them.
// They still compare as values of their own types do.
func (j *job) shareKeyTypes() error {
	names, schemas := make([]string, len(j.feeds)), make([]*arrow.Schema, len(j.feeds))
	for k := range j.on {
		name := j.feeds[0].schema.Field(j.feeds[0].keyColumns[k]).Name
		for i, f := range j.feeds {
			names[i], schemas[i] = f.name, arrow.NewSchema([]arrow.Field{{Name: name, Type: f.schema.Field(f.keyColumns[k]).Type}}, nil)
		}
		common, err := unify.Schemas(names, schemas)
		if err != nil {
			return fmt.Errorf("%w: `how %s` needs one type for the key of every input, which `type` can give: %w", ErrType, j.kind, err)
		}
		for _, f := range j.feeds {
			fields, t := f.schema.Fields(), common.Field(0).Type
			if field := &fields[f.keyColumns[k]]; !arrow.TypeEqual(field.Type, t) {
				field.Type, field.Nullable = t, true
				f.castTo(annotation.Reshaped(f.schema, fields))
			}
		}
	}
	return nil
}

// joined returns the result of a join: the left columns, then the others' without their keys.
func (j *job) joined(m machine) array.RecordReader {
	sides := len(j.feeds)
	if j.kind.filters() {
		sides = 1
	}
	var fields []arrow.Field
	var columns []origin
	left := j.feeds[0]
	for side, f := range j.feeds[:sides] {
		optional := j.kind == Full || side == 0 && j.kind == Right || side > 0 && j.kind == Left
		for c, field := range f.visible().Fields() {
			from := origin(slices.Repeat([]int{-1}, sides))
			from[side] = c
			switch k := slices.Index(f.keyColumns, c); {
			case k >= 0 && side > 0 && (!j.kind.keeps(1) || !left.isHidden(left.keyColumns[k])): // A nested key cannot be filled from it.
				continue
			case k >= 0 && side == 0 && optional:
				for other, g := range j.feeds {
					from[other] = g.keyColumns[k]
					field = annotation.Mixed(field, g.schema.Field(from[other]))
					field.Nullable = field.Nullable || g.schema.Field(from[other]).Nullable
				}
			case optional:
				field.Nullable = true
			}
			fields, columns = append(fields, field), append(columns, from)
		}
	}
	renameCollisions(fields, left.visible().NumFields())
	return j.result(annotation.Joined(fields, j.named(columns)), columns, sides, m)
}

// named returns the input columns from which each output column takes its values.
func (j *job) named(columns []origin) [][]annotation.Origin {
	origins := make([][]annotation.Origin, len(columns))
	for i, from := range columns {
		for side, c := range from {
			if schema := j.feeds[side].schema; c >= 0 {
				origins[i] = append(origins[i], annotation.Origin{Table: schema, Column: schema.Field(c).Name})
			}
		}
	}
	return origins
}

// renameCollisions gives each field after the left ones, if an earlier field
// has its name, the first of _right, _right2 and so on that no field has.
func renameCollisions(fields []arrow.Field, left int) {
	taken, seen := map[string]bool{}, map[string]bool{}
	for _, field := range fields {
		taken[field.Name] = true
	}
	for i := range fields {
		name := fields[i].Name
		if i >= left && seen[name] {
			fields[i].Name = name + "_right"
			for n := 2; taken[fields[i].Name]; n++ {
				fields[i].Name = fmt.Sprintf("%s_right%d", name, n)
			}
			taken[fields[i].Name] = true
		}
		seen[name] = true
	}
}

// newUnion returns a job whose inputs all give the same columns.
func newUnion(c config, inputs []array.RecordReader) (*job, error) {
	j, err := newJob(c, inputs, false)
	if err != nil {
		return nil, err
	}
	j.spellUUIDsAlike()
	names, schemas := make([]string, len(inputs)), make([]*arrow.Schema, len(inputs))
	for i, f := range j.feeds {
		names[i], schemas[i] = f.name, f.schema
	}
	unite := unify.Schemas
	if j.union {
		unite = unify.Union
	}
	common, err := unite(names, schemas)
	if err != nil {
		return nil, markedError{err, ErrType}
	}
	if j.sourceColumn != "" && common.HasField(j.sourceColumn) {
		return nil, usage("`source-column %s` is a column of the inputs already: choose another name", suggest.Quote(j.sourceColumn))
	}
	if j.given[latenessSetting] || j.given[maxAheadSetting] {
		common = arrow.NewSchema(common.Fields(), new(annotation.ForRows(common.Metadata(), -1)))
	}
	for _, f := range j.feeds {
		if !f.schema.Equal(common) {
			f.castTo(common)
		}
		if f.schema = common; j.sourceColumn != "" {
			f.addSource(j.sourceColumn)
		}
	}
	return j, j.findColumns(slices.Repeat([]bool{common.NumFields() == 0}, len(inputs)))
}

// spellUUIDsAlike is spellUUIDs for all columns of one name.
func (j *job) spellUUIDsAlike() {
	for _, f := range j.feeds {
		for c := range f.schema.NumFields() {
			field := f.schema.Field(c)
			if take.Plain(field.Type).ID() != arrow.FIXED_SIZE_BINARY {
				continue
			}
			for _, other := range j.feeds {
				for _, at := range other.schema.FieldIndices(field.Name) {
					f.spellUUIDs(c, other.schema.Field(at))
				}
			}
		}
	}
}

// united returns the result of a job from newUnion.
func (j *job) united(m machine) array.RecordReader {
	schema := j.feeds[0].visible()
	return j.result(schema, ownColumns(schema), 1, m)
}

func ownColumns(schema *arrow.Schema) []origin {
	columns := make([]origin, schema.NumFields())
	for c := range columns {
		columns[c] = origin{c}
	}
	return columns
}
