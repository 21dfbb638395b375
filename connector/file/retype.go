package file

import (
	"fmt"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/connector/file/internal/combine"
	"github.com/braid-fabric/braid/connector/file/internal/render"
	"github.com/braid-fabric/braid/connector/file/internal/textfile"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// retyped applies Types and TimeZone to a format that has its own types. A
// column is read as if it had been written as text, so the same rules hold.
type retyped struct {
	batches
	schema *arrow.Schema
	plans  []*cell.Plan // nil for a column that stays
	first  arrow.Record
	rows   int64
}

// retype applies the settings that hold for every format.
func retype(source batches, options *textfile.Options) (batches, error) {
	source, err := withTypes(source, &options.Rules)
	if err != nil || len(options.Combined) == 0 {
		return source, err
	}
	combiner, err := combine.New(options.Combined, source.Schema(), &options.Rules)
	if err != nil {
		return nil, err
	}
	return &combined{source: source, Combiner: combiner}, nil
}

// combined applies CombineTime to a format that has its own types.
type combined struct {
	*combine.Combiner
	source batches
	rows   int64
}

func (c *combined) Read() (arrow.Record, error) {
	parts, err := c.source.Read()
	if err != nil {
		return nil, err
	}
	defer parts.Release()
	record := c.Apply(parts, func(row int, misfit error) {
		if err == nil {
			err = fmt.Errorf("row %d, %w", c.rows+int64(row)+1, misfit)
		}
	}, nil)
	if c.rows += parts.NumRows(); err != nil {
		record.Release()
		return nil, err
	}
	return record, nil
}

func withTypes(source batches, rules *cell.Rules) (batches, error) {
	for _, override := range rules.Types {
		if path, err := fieldpath.Find(source.Schema(), override.Column); err == nil && path.Nested() && !arrow.TypeEqual(path.Field.Type, override.Type) {
			return nil, fmt.Errorf("`type`: %s is a nested field, whose type can be set only in JSON", suggest.Quote(override.Column))
		}
	}
	fields := source.Schema().Fields()
	types, changed := rules.TypesFor(columnNames(source.Schema())), false
	for i, field := range fields {
		t, isTime := take.Plain(field.Type).(*arrow.TimestampType)
		if types[i] == nil && isTime && t.TimeZone == "" && rules.Zone != nil {
			types[i] = t
		} else if arrow.TypeEqual(types[i], field.Type) && (!isTime || rules.Zone == nil) {
			types[i] = nil
		}
		changed = changed || types[i] != nil
	}
	if !changed {
		return source, nil
	}
	// The first batch shows how text spells its numbers and times.
	first, err := source.Read()
	if err != nil && !isEnd(err) {
		return nil, err
	}
	r := &retyped{batches: source, plans: make([]*cell.Plan, len(fields)), first: first}
	for i, t := range types {
		if t == nil {
			continue
		}
		own := *rules
		plain := take.Plain(fields[i].Type)
		if !arrow.IsBaseBinary(plain.ID()) && plain.ID() != arrow.STRING_VIEW {
			own.Decimal = '.'
			own.SetNulls(nil)
		}
		if from, ok := plain.(*arrow.TimestampType); ok && from.TimeZone != "" {
			own.Zone = time.UTC // zoned, even if it has no values
		}
		guess := cell.NewGuess(&own, fields[i].Name, t)
		if first != nil {
			_ = eachCell(first, i, func(row int, v []byte, _ bool) error {
				guess.Observe(v, int64(row)+1)
				return nil
			})
		}
		plan, err := guess.Resolve(fields[i].Name, cell.Context{Delimiter: ','})
		if err != nil {
			return nil, err
		}
		r.plans[i], fields[i] = &plan, arrow.Field{Name: fields[i].Name, Type: plan.Type, Nullable: true}
	}
	r.schema = annotation.Reshaped(source.Schema(), fields)
	return r, nil
}

func eachCell(record arrow.Record, place int, visit func(row int, v []byte, present bool) error) error {
	column := record.Column(place)
	value := render.OfField(record.Schema().Field(place), column)
	var v []byte
	for row := range column.Len() {
		var kind render.Kind
		v, kind = value(v[:0], row)
		if err := visit(row, v, kind != render.Null); err != nil {
			return err
		}
	}
	return nil
}

func (r *retyped) Schema() *arrow.Schema { return r.schema }

func (r *retyped) Select(places []int) bool {
	if !selectFrom(r.batches, places) {
		return false
	}
	if r.first != nil {
		r.first.Release()
	}
	plans := make([]*cell.Plan, len(places))
	for i, place := range places {
		plans[i] = r.plans[place]
	}
	r.schema, r.plans, r.first = annotation.Select(r.schema, places), plans, nil
	return true
}

func (r *retyped) Read() (record arrow.Record, err error) {
	if record, r.first = r.first, nil; record == nil {
		if record, err = r.batches.Read(); err != nil {
			return nil, err
		}
	}
	defer record.Release()
	columns := make([]arrow.Array, len(r.plans))
	for i, plan := range r.plans {
		if columns[i] = record.Column(i); plan == nil {
			continue
		}
		builder := cell.NewBuilder(plan, columns[i].Len(), 0)
		err := eachCell(record, i, func(row int, v []byte, present bool) error {
			if err := builder.Append(v, present); err != nil {
				return fmt.Errorf("row %d, %w", r.rows+int64(row)+1, err)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
		columns[i] = array.MakeFromData(builder.Finish())
	}
	r.rows += record.NumRows()
	return array.NewRecord(r.schema, columns, record.NumRows()), nil
}

func columnNames(schema *arrow.Schema) []string {
	names := make([]string, schema.NumFields())
	for i := range names {
		names[i] = schema.Field(i).Name
	}
	return names
}
