package job

// A job that reads a partition or a snapshot of served streams may be run again, as the task of an
// engine is, and must then give the same rows in the same order. Servers do, and so do the operators
// that follow their inputs' order. This file has what the others need.

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/join"
)

// mustRepeat reports whether a source of a table is a server, of which the job takes a partition or a snapshot.
func mustRepeat(t Table, source array.RecordReader) bool {
	in, ok := t.(*Input)
	events := flow.Origin(source)
	return ok && in.Stream != "" && (in.Snapshot != "" || in.Partition.Count > 0) && events != nil && events.Info().Repeatable
}

func isFinite(source array.RecordReader) bool {
	events := flow.Origin(source)
	return events != nil && events.Info().Lifetime == connector.Finite
}

// needsFixedOrder reports whether a join must repeat its order, and would not by itself.
func (j *Join) needsFixedOrder(sources [][]array.RecordReader) bool {
	needs := false
	for place, readers := range sources {
		for _, source := range readers {
			if !isFinite(source) {
				return false
			}
			needs = needs || mustRepeat(j.Inputs[place], source)
		}
	}
	return needs && j.order(0) == nil && !j.Lookup
}

// inFixedOrder joins inputs, and gives the result in the order of the first one's rows and then of the
// next one's. That depends on neither timing, batch sizes nor memory, as the order of a hash join does.
func (j *Join) inFixedOrder(inputs []array.RecordReader, s setting, options []join.Option) (array.RecordReader, error) {
	plain := inputs
	inputs = slices.Clone(inputs)
	var numbers []string
	for place, input := range inputs {
		if schema := input.Schema(); schema.NumFields() > 0 { // An empty file has no columns, and no rows.
			number := arrow.Field{Name: fmt.Sprintf("(row of input %d)", place+1), Type: arrow.PrimitiveTypes.Int64}
			numbered := &numberedRows{Reader: flow.Events(input), schema: arrow.NewSchema(append(schema.Fields(), number), new(schema.Metadata()))}
			inputs[place], numbers = flow.Records(numbered), append(numbers, number.Name)
			defer inputs[place].Release()
		}
	}
	room := []join.Option{join.Memory(s.memory / 2), join.SpillDir(s.spillDir)}
	joined, err := s.apply(j.operator, inputs, options, room)
	if err != nil {
		// The same fault, in words that do not list the further columns.
		unwanted, plainErr := s.apply(j.operator, plain, options)
		if plainErr == nil {
			unwanted.Release()
		}
		return nil, cmp.Or(plainErr, err)
	}
	if numbers = slices.DeleteFunc(numbers, func(name string) bool { return !joined.Schema().HasField(name) }); len(numbers) == 0 {
		return joined, nil
	}
	defer joined.Release()
	rows := flow.Events(joined)
	sorted, err := join.Sort(rows, slices.Concat(s.options, room, []join.Option{join.On(numbers...)})...)
	if err != nil {
		_ = rows.Close(err) // Only a commit can fail.
		return nil, err
	}
	result := &someColumns{Reader: sorted}
	for place, field := range joined.Schema().Fields() {
		if !slices.Contains(numbers, field.Name) {
			result.places = append(result.places, place)
		}
	}
	result.schema = annotation.Select(joined.Schema(), result.places)
	return flow.Records(result), nil
}

// numberedRows have a further column, which counts them.
type numberedRows struct {
	connector.Reader
	schema *arrow.Schema
	rows   int64
}

func (r *numberedRows) Info() connector.Info { return withSchema(r.Reader.Info(), r.schema) }

func (r *numberedRows) Next(ctx context.Context) (connector.Event, error) {
	event, err := r.Reader.Next(ctx)
	if err != nil || event.Kind != connector.Batch {
		return event, err
	}
	whole := event.Record
	defer whole.Release()
	builder := array.NewInt64Builder(memory.DefaultAllocator)
	defer builder.Release()
	builder.Reserve(int(whole.NumRows()))
	for end := r.rows + whole.NumRows(); r.rows < end; r.rows++ {
		builder.UnsafeAppend(r.rows)
	}
	numbers := builder.NewArray()
	defer numbers.Release()
	fields := append(whole.Schema().Fields(), r.schema.Field(r.schema.NumFields()-1))
	event.Record = array.NewRecord(arrow.NewSchema(fields, nil), append(slices.Clone(whole.Columns()), numbers), whole.NumRows())
	return event, nil
}

// someColumns are those at some places of a reader.
type someColumns struct {
	connector.Reader
	schema *arrow.Schema
	places []int
}

func (r *someColumns) Info() connector.Info { return withSchema(r.Reader.Info(), r.schema) }

func (r *someColumns) Next(ctx context.Context) (connector.Event, error) {
	event, err := r.Reader.Next(ctx)
	if err != nil || event.Kind != connector.Batch {
		return event, err
	}
	whole := event.Record
	defer whole.Release()
	columns := make([]arrow.Array, len(r.places))
	for i, place := range r.places {
		columns[i] = whole.Column(place)
	}
	event.Record = array.NewRecord(r.schema, columns, whole.NumRows())
	return event, nil
}

func withSchema(info connector.Info, schema *arrow.Schema) connector.Info {
	return connector.Info{Name: info.Name, Schema: schema, Lifetime: info.Lifetime}
}
