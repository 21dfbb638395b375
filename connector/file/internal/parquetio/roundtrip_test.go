package parquetio

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"go.uber.org/goleak"

	"github.com/braid-fabric/braid/connector/file/internal/render"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
)

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func encode(options WriteOptions, records ...arrow.Record) ([]byte, error) {
	var file bytes.Buffer
	w, err := NewWriter(&file, records[0].Schema(), options)
	for _, record := range records {
		if err == nil {
			err = w.Write(record)
		}
	}
	if err == nil {
		err = w.Close()
	}
	return file.Bytes(), err
}

func write(t testing.TB, groupBytes int64, records ...arrow.Record) []byte {
	t.Helper()
	file, err := encode(WriteOptions{GroupBytes: groupBytes}, records...)
	check(t, err)
	return file
}

func open(ctx context.Context, file []byte, options ReadOptions) (*Reader, error) {
	return NewReader(ctx, io.NewSectionReader(bytes.NewReader(file), 0, int64(len(file))), options)
}

func asJSON(records ...arrow.Record) (rows []string) {
	for _, record := range records {
		var text strings.Builder
		w, _ := render.NewJSONLines(&text, record.Schema())
		_ = errors.Join(w.Write(record), w.Close())
		rows = append(rows, strings.Split(strings.TrimSuffix(text.String(), "\n"), "\n")[:record.NumRows()]...)
	}
	return rows
}

func readAll(r *Reader) (rows []string, err error) {
	for {
		record, err := r.Read()
		if err == io.EOF { //nolint:errorlint // A wrapped EOF is a failure.
			return rows, nil
		} else if err != nil {
			return rows, err
		}
		rows = append(rows, asJSON(record)...)
		record.Release()
	}
}

func read(t testing.TB, file []byte, options ReadOptions) []string {
	t.Helper()
	r, err := open(t.Context(), file, options)
	check(t, err)
	rows, err := readAll(r)
	check(t, err)
	return rows
}

func table(t testing.TB, typ arrow.DataType, values string) arrow.Record {
	t.Helper()
	column, _, err := array.FromJSON(memory.DefaultAllocator, typ, strings.NewReader(values))
	check(t, err)
	return array.NewRecord(arrow.NewSchema([]arrow.Field{{Name: "v", Type: typ, Nullable: true}}, nil), []arrow.Array{column}, int64(column.Len()))
}

func randomType(r *rand.Rand, depth int) arrow.DataType {
	text := arrow.BinaryTypes.String
	flat := []arrow.DataType{
		arrow.PrimitiveTypes.Int64, arrow.PrimitiveTypes.Int32, arrow.PrimitiveTypes.Int16, arrow.PrimitiveTypes.Float64, arrow.FixedWidthTypes.Boolean,
		text, arrow.BinaryTypes.LargeString, &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int16, ValueType: text}, &arrow.Decimal128Type{Precision: 20},
	}
	if depth == 0 || r.IntN(3) == 0 {
		return flat[r.IntN(len(flat))]
	}
	inner := randomType(r, depth-1)
	switch r.IntN(4) {
	case 0:
		return arrow.ListOf(inner)
	case 1:
		return arrow.MapOf(text, inner)
	case 2:
		return arrow.FixedSizeListOf(2, inner)
	}
	return arrow.StructOf(arrow.Field{Name: "a", Type: inner, Nullable: true}, arrow.Field{Name: "b", Type: randomType(r, depth-1), Nullable: true})
}

// A pattern gives values with some share of nulls and some number of distinct values, or else rising ones.
type pattern struct {
	*rand.Rand
	nulls          float64
	distinct, last int
}

func (p *pattern) add(t *testing.T, b array.Builder) {
	if p.Float64() < p.nulls {
		b.AppendNull()
		return
	}
	if p.last += p.IntN(3); p.distinct > 0 && p.IntN(4) == 0 {
		p.last = p.IntN(p.distinct)
	}
	switch b := b.(type) {
	case *array.MapBuilder:
		b.Append(true)
		for i := range p.IntN(3) {
			b.KeyBuilder().(*array.StringBuilder).Append(fmt.Sprint(i))
			p.add(t, b.ItemBuilder())
		}
	case *array.ListBuilder:
		b.Append(true)
		for range p.IntN(4) {
			p.add(t, b.ValueBuilder())
		}
	case *array.FixedSizeListBuilder:
		b.Append(true)
		p.add(t, b.ValueBuilder())
		p.add(t, b.ValueBuilder())
	case *array.StructBuilder:
		b.Append(true)
		p.add(t, b.FieldBuilder(0))
		p.add(t, b.FieldBuilder(1))
	case *array.BooleanBuilder:
		b.Append(p.last%8 < 4)
	case *array.StringBuilder:
		b.Append(strings.Repeat("x", p.last%20) + fmt.Sprint(p.last))
	default:
		check(t, b.AppendValueFromString(fmt.Sprint(p.last%30000-100)))
	}
}

func TestRandomTablesComeBack(t *testing.T) {
	for seed := range uint64(120) {
		r := rand.New(rand.NewPCG(seed, 0))
		schema := arrow.NewSchema([]arrow.Field{{Name: "a", Type: randomType(r, 3), Nullable: true}, {Name: "b", Type: randomType(r, 0), Nullable: true}}, nil)
		builder := array.NewRecordBuilder(memory.DefaultAllocator, schema)
		var records []arrow.Record
		for range 1 + r.IntN(4) {
			p := pattern{Rand: r, nulls: []float64{0, 0.02, 0.5, 1}[r.IntN(4)], distinct: []int{0, 3, 5000}[r.IntN(3)]}
			for range r.IntN(2000) {
				p.add(t, builder.Field(0))
				p.add(t, builder.Field(1))
			}
			records = append(records, builder.NewRecord())
		}
		file := write(t, 2000<<r.IntN(12), ipctest.Slices(records, 1+r.Int64N(900))...)
		options := ReadOptions{BatchBytes: 200 << r.IntN(12), AheadBytes: r.Int64N(2) << 30, Dictionaries: r.IntN(2) == 0}
		t.Run(fmt.Sprint(seed), func(t *testing.T) { ipctest.Same(t, read(t, file, options), asJSON(records...)) })
	}
}

// numbers has a rising integer, unique text, text that repeats, and a list.
func numbers(rows int) arrow.Record {
	text, integer := arrow.BinaryTypes.String, arrow.PrimitiveTypes.Int64
	fields := []arrow.Field{{Name: "n", Type: integer}, {Name: "unique", Type: text}, {Name: "word", Type: text}, {Name: "list", Type: arrow.ListOf(integer)}}
	b := array.NewRecordBuilder(memory.DefaultAllocator, arrow.NewSchema(fields, nil))
	r := rand.New(rand.NewPCG(1, 1))
	for i := range rows {
		b.Field(0).(*array.Int64Builder).Append(int64(i))
		b.Field(1).(*array.StringBuilder).Append(fmt.Sprintf("%016x", r.Uint64()))
		b.Field(2).(*array.StringBuilder).Append(fmt.Sprint("word", i%7))
		list := b.Field(3).(*array.ListBuilder)
		list.Append(true)
		for range i % 4 {
			list.ValueBuilder().(*array.Int64Builder).Append(r.Int64())
		}
	}
	return b.NewRecord()
}

func TestFullRowGroupsOfSeveralPages(t *testing.T) {
	record := numbers(groupRows + 1000)
	file := write(t, 1<<30, record)
	r, err := open(t.Context(), file, ReadOptions{BatchBytes: 1 << 20, AheadBytes: 1 << 30, Dictionaries: true})
	check(t, err)
	if groups := rowGroups(t, file); len(groups) != 2 || groups[0].Chunks[3].Metadata.PageCounts[0].Count < 2 {
		t.Errorf("the row groups are %+v", groups)
	}
	if unique, word := r.Schema().Field(1).Type, r.Schema().Field(2).Type; unique.ID() != arrow.STRING || word.ID() != arrow.DICTIONARY {
		t.Errorf("unique text is %s, and text that repeats is %s", unique, word)
	}
	rows, err := readAll(r)
	check(t, err)
	ipctest.Same(t, rows, asJSON(record))
}

func TestAFalsePromiseOfDictionariesLosesNothing(t *testing.T) {
	record := numbers(1000)
	r, err := open(t.Context(), write(t, 1<<20, record), ReadOptions{BatchBytes: 4000})
	check(t, err)
	unique := r.leaves[1]
	unique.keepsDictionary, unique.field.Type = true, &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int32, ValueType: unique.field.Type}
	fields := r.Schema().Fields()
	fields[1] = unique.field
	r.schema = arrow.NewSchema(fields, nil)
	rows, err := readAll(r)
	check(t, err)
	ipctest.Same(t, rows, asJSON(record))
}

type countingFile struct {
	*bytes.Reader
	read atomic.Int64
}

func (f *countingFile) ReadAt(p []byte, at int64) (int, error) {
	f.read.Add(int64(len(p)))
	return f.Reader.ReadAt(p, at)
}

func TestOtherColumnsAreNotRead(t *testing.T) {
	file := &countingFile{Reader: bytes.NewReader(write(t, 1<<20, numbers(20_000)))}
	r, err := NewReader(t.Context(), io.NewSectionReader(file, 0, file.Size()), ReadOptions{BatchBytes: 1 << 20})
	check(t, err)
	r.Select([]int{2, 0})
	rows, err := readAll(r)
	check(t, err)
	if len(rows) != 20_000 || rows[8] != `{"word":"word1","n":8}` || file.read.Load() > file.Size()/10 {
		t.Errorf("got %d rows like %s, for %d of %d bytes", len(rows), rows[8], file.read.Load(), file.Size())
	}
}

func TestReadingAheadKeepsToItsMemoryAndEnds(t *testing.T) {
	defer goleak.VerifyNone(t)
	const ahead = 400 << 10
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	r, err := open(ctx, write(t, 100<<10, numbers(50_000)), ReadOptions{BatchBytes: 1 << 10, AheadBytes: ahead})
	check(t, err)
	most := 0
	for range 100 {
		_, err := r.Read()
		check(t, err)
		if most = max(most, len(r.queue)); r.held > ahead {
			t.Fatalf("%d row groups take %.0f bytes", len(r.queue), r.held)
		}
	}
	if most < 2 {
		t.Error("no row group was read ahead")
	}
}

func TestValuesWithOneHashStayApart(t *testing.T) {
	var d dictionary
	d.reset(0)
	var first, second, again int32
	d.numberOne(&first, hashed|1, []byte("one long value"))
	d.numberOne(&second, hashed|1, []byte("another long value"))
	d.numberOne(&again, hashed|1, []byte("another long value"))
	if first == second || second != again {
		t.Errorf("the numbers are %d, %d and %d", first, second, again)
	}
}

func TestValuesThatParquetWouldChangeAreRefused(t *testing.T) {
	uuids := table(t, arrow.BinaryTypes.String, `["3F2B8C1E-7A45-4D09-9B6E-0C5D1E2F3A4B"]`)
	field := uuids.Schema().Field(0)
	field.Metadata = annotation.UUIDText()
	decimals := table(t, &arrow.Decimal128Type{Precision: 9}, `["123456789"]`).Column(0).Data()
	narrow := array.MakeFromData(array.NewData(&arrow.Decimal128Type{Precision: 2}, 1, decimals.Buffers(), nil, 0, 0))
	for want, record := range map[string]arrow.Record{
		"not one in lower case": array.NewRecord(arrow.NewSchema([]arrow.Field{field}, nil), uuids.Columns(), 1),
		"too far from 1970":     table(t, &arrow.TimestampType{Unit: arrow.Second}, `[99999999999]`),
		"more digits":           array.NewRecord(arrow.NewSchema([]arrow.Field{{Name: "v", Type: narrow.DataType()}}, nil), []arrow.Array{narrow}, 1),
	} {
		_, err := encode(WriteOptions{GroupBytes: 1 << 20, TimeUnit: new(arrow.Nanosecond)}, record)
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), `column "v"`) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func oneOf(record arrow.Record, i int) arrow.Record {
	return array.NewRecord(arrow.NewSchema(record.Schema().Fields()[i:i+1], nil), record.Columns()[i:i+1], record.NumRows())
}
