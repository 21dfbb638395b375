package job

import (
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/apache/arrow/go/v15/arrow/scalar"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/unify"
)

// A lateOutput takes the late rows of all inputs. It has the columns of each
// input, null for the rows of the others, and last the input's name.
type lateOutput struct {
	output
	schema *arrow.Schema
	// common is the one schema of all inputs, if they have one.
	common *arrow.Schema
	// origins are the inputs' fields, in the order of schema, whose names may have a suffix.
	origins []arrow.Field

	// table is the place of the stage among the job's tables.
	table  int
	closed bool
}

func (r *run) openLate(s stage, inputs []array.RecordReader) (l *lateOutput, err error) {
	l = &lateOutput{output: output{job: r, sink: s.lateOutput()}, table: slices.Index(r.tables, Table(s))}
	var schemas []*arrow.Schema
	for _, in := range inputs {
		schemas = append(schemas, in.Schema())
	}
	if l.common, err = unify.Schemas(make([]string, len(schemas)), schemas); err == nil {
		schemas = []*arrow.Schema{l.common}
	}
	var fields []arrow.Field
	add := func(name, suffix string, kind arrow.DataType) {
		for slices.ContainsFunc(fields, func(f arrow.Field) bool { return f.Name == name }) {
			name += suffix
		}
		fields = append(fields, arrow.Field{Name: name, Type: kind, Nullable: true})
	}
	for _, schema := range schemas {
		for _, field := range schema.Fields() {
			if l.place(field) < 0 {
				l.origins = append(l.origins, field)
				add(field.Name, "_right", field.Type)
			}
		}
	}
	add("late_from", "_", arrow.BinaryTypes.String)
	l.schema = arrow.NewSchema(fields, nil)
	// Late rows are kept whenever others are, and whenever they could not be read again.
	l.gradual = r.isLive() || slices.ContainsFunc(r.traits, func(t connector.Traits) bool { return t.Gradual })
	if l.info = (connector.Info{Name: "late rows", Schema: l.schema}); r.durable != nil {
		r.durable.equipLate(l) // It is opened with the other outputs, once the whole checkpoint is accepted.
		return l, nil
	}
	return l, l.open(l.info)
}

func (l *lateOutput) place(field arrow.Field) int {
	return slices.IndexFunc(l.origins, func(f arrow.Field) bool { return f.Name == field.Name && arrow.TypeEqual(f.Type, field.Type) })
}

func (l *lateOutput) add(input string, rows arrow.Record) (err error) {
	mem, n := memory.DefaultAllocator, int(rows.NumRows())
	if l.common != nil {
		if rows, err = unify.Record(mem, rows, l.common); err != nil {
			return err
		}
		defer rows.Release()
	}
	columns := make([]arrow.Array, l.schema.NumFields())
	for i, field := range rows.Schema().Fields() {
		columns[l.place(field)] = rows.Column(i)
	}
	for i, field := range l.origins {
		if columns[i] == nil {
			columns[i] = array.MakeArrayOfNull(mem, field.Type, n)
			defer columns[i].Release()
		}
	}
	from, err := scalar.MakeArrayFromScalar(scalar.NewStringScalar(input), n, mem)
	if err != nil {
		return err
	}
	defer from.Release()
	columns[len(columns)-1] = from
	record := array.NewRecord(l.schema, columns, int64(n))
	defer record.Release()

	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.closed {
		l.write(connector.Event{Kind: connector.Batch, Record: record, Position: l.Rows + int64(n)})
		if l.job.Activity.late.Add(int64(n)); l.job.durable != nil {
			l.job.durable.Changed()
		}
	}
	return nil
}

// close ends the late rows.
func (l *lateOutput) close(cut bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed = true
	l.write(connector.Event{Kind: connector.End, Cut: cut, Position: l.Rows})
}
