package join_test

import (
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"go.uber.org/goleak"

	"github.com/braid-fabric/braid/join"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	i64   = arrow.PrimitiveTypes.Int64
	f64   = arrow.PrimitiveTypes.Float64
	text  = arrow.BinaryTypes.String
	coded = &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int8, ValueType: text}
)

// A lab runs a test in virtual time, and checks that it frees all its memory.
type lab struct {
	*testing.T
	mem     *memory.CheckedAllocator
	sources []*source
}

func inLab(t *testing.T, test func(*lab)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		l := &lab{T: t, mem: memory.NewCheckedAllocator(memory.DefaultAllocator)}
		t.Cleanup(func() {
			time.Sleep(24 * time.Hour) // Slow sources finish.
			for _, s := range l.sources {
				if refs := s.refs.Load(); refs != 1 {
					t.Errorf("%s has %d references left, want 1", s.name, refs)
				}
				s.Release()
			}
			if left := l.mem.CurrentAlloc(); left != 0 {
				t.Errorf("%d bytes leaked", left)
			}
		})
		test(l)
	})
}

// schemaOf takes names and types in turn.
func schemaOf(columns ...any) *arrow.Schema {
	var fields []arrow.Field
	for i := 0; i < len(columns); i += 2 {
		fields = append(fields, arrow.Field{Name: columns[i].(string), Type: columns[i+1].(arrow.DataType), Nullable: true})
	}
	return arrow.NewSchema(fields, nil)
}

// record builds rows like "1,a", in which "-" is null.
func (l *lab) record(schema *arrow.Schema, rows ...string) arrow.Record {
	builder := array.NewRecordBuilder(l.mem, schema)
	defer builder.Release()
	for _, row := range rows {
		for c, value := range strings.Split(row, ",") {
			if value == "-" {
				builder.Field(c).AppendNull()
			} else if err := builder.Field(c).AppendValueFromString(value); err != nil {
				panic(err)
			}
		}
	}
	return builder.NewRecord()
}

// batch builds rows, or a watermark if given "column>=value".
func (l *lab) batch(schema *arrow.Schema, rows ...string) arrow.Record {
	if len(rows) == 1 {
		if name, value, ok := strings.Cut(rows[0], ">="); ok {
			fields, _ := schema.FieldsByName(name)
			bound := l.record(arrow.NewSchema(fields, nil), value)
			defer bound.Release()
			return join.Watermark(schema, bound)
		}
	}
	return l.record(schema, rows...)
}

// A source is an input that makes its records on demand.
type source struct {
	name   string
	schema *arrow.Schema
	next   func() (arrow.Record, error) // Nil at the end.
	refs   atomic.Int64
	pulls  atomic.Int64
	record arrow.Record
	err    error
}

func (l *lab) source(name string, schema *arrow.Schema, next func() (arrow.Record, error)) *source {
	s := &source{name: name, schema: schema, next: next}
	s.refs.Store(1)
	l.sources = append(l.sources, s)
	return s
}

func (s *source) Name() string          { return s.name }
func (s *source) Schema() *arrow.Schema { return s.schema }
func (s *source) Record() arrow.Record  { return s.record }
func (s *source) Err() error            { return s.err }
func (s *source) Retain()               { s.refs.Add(1) }

func (s *source) Release() {
	if s.refs.Add(-1) == 0 && s.record != nil {
		s.record.Release()
	}
}

func (s *source) Next() bool {
	if s.record != nil {
		s.record.Release()
		s.record = nil
	}
	s.pulls.Add(1)
	s.record, s.err = s.next()
	return s.record != nil
}

type paced struct {
	*source
	live bool
}

func (p paced) Live() bool { return p.live }

// generated is a finite input of so many batches.
func (l *lab) generated(name string, schema *arrow.Schema, batches int, batch func(i int) arrow.Record) paced {
	i := -1
	return paced{source: l.source(name, schema, func() (arrow.Record, error) {
		if i++; i >= batches {
			return nil, nil
		}
		return batch(i), nil
	})}
}

// file is a finite input. Spaces part its rows, and "|" its batches.
func (l *lab) file(name string, schema *arrow.Schema, content string) paced {
	batches := strings.Split(content, "|")
	return l.generated(name, schema, len(batches), func(i int) arrow.Record { return l.batch(schema, strings.Fields(batches[i])...) })
}

// A pipe is a live input.
type pipe struct {
	paced
	batches chan string
}

func (l *lab) pipe(name string, schema *arrow.Schema) *pipe {
	p := &pipe{batches: make(chan string, 100)}
	p.paced = paced{live: true, source: l.source(name, schema, func() (arrow.Record, error) {
		if rows := <-p.batches; rows != "" {
			return l.batch(schema, strings.Fields(rows)...), nil
		}
		return nil, nil
	})}
	l.Cleanup(func() { close(p.batches) })
	return p
}

func (p *pipe) send(rows string) { p.batches <- rows }
func (p *pipe) end()             { p.batches <- "" }

func inputs(readers ...array.RecordReader) []array.RecordReader { return readers }

func rowsOf(record arrow.Record) iter.Seq[string] {
	return func(yield func(string) bool) {
		for row := range int(record.NumRows()) {
			values := make([]string, record.NumCols())
			for c, column := range record.Columns() {
				if values[c] = "-"; column.IsValid(row) && column.DataType().ID() != arrow.NULL {
					values[c] = strings.Clone(column.ValueStr(row))
				}
			}
			if !yield(strings.Join(values, ",")) {
				return
			}
		}
	}
}

// drain reads and releases an operator's result.
func drain(r array.RecordReader, err error) ([]string, error) {
	if err != nil {
		return nil, err
	}
	defer r.Release()
	var rows []string
	for r.Next() {
		if !r.Record().Schema().Equal(r.Schema()) {
			return nil, fmt.Errorf("a record has %s", r.Record().Schema())
		}
		rows = slices.AppendSeq(rows, rowsOf(r.Record()))
	}
	return rows, r.Err()
}

// want returns a check that a result has these rows, in this order.
func (l *lab) want(rows string) func(array.RecordReader, error) {
	return func(r array.RecordReader, err error) {
		l.Helper()
		got, err := drain(r, err)
		if err != nil || !slices.Equal(got, strings.Fields(rows)) {
			l.Errorf("got %v, %v\nwant %s", got, err, rows)
		}
	}
}

// wantSet is want in any order.
func (l *lab) wantSet(rows string) func(array.RecordReader, error) {
	return func(r array.RecordReader, err error) {
		l.Helper()
		got, err := drain(r, err)
		if err != nil || !sameSet(got, strings.Fields(rows)) {
			l.Errorf("got %v, %v\nwant %s", got, err, rows)
		}
	}
}

func sameSet(a, b []string) bool {
	return slices.Equal(slices.Sorted(slices.Values(a)), slices.Sorted(slices.Values(b)))
}

// wantError returns a check that an operator fails with an error that says all of parts.
func (l *lab) wantError(kind error, parts ...string) func(array.RecordReader, error) {
	return func(r array.RecordReader, err error) {
		l.Helper()
		_, err = drain(r, err)
		l.checkError(err, kind, parts...)
	}
}

func (l *lab) checkError(err, kind error, parts ...string) {
	l.Helper()
	if !errors.Is(err, kind) {
		l.Fatalf("got error %v, want %v", err, kind)
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			l.Errorf("%q does not say %q", err, part)
		}
	}
}

// options adds the lab's allocator.
func (l *lab) options(options ...join.Option) []join.Option {
	return append(options, join.Allocator(l.mem))
}
