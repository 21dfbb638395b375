package parquetio

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
	"github.com/braid-fabric/braid/internal/arrow/expr"
	"github.com/braid-fabric/braid/internal/flow/where"
)

func bind(t *testing.T, condition string, schema *arrow.Schema) *expr.Filter {
	t.Helper()
	e, err := expr.Parse(condition)
	check(t, err)
	f, err := e.Filter(schema)
	check(t, err)
	return f
}

func matching(t *testing.T, condition string, record arrow.Record) []string {
	t.Helper()
	kept, err := bind(t, condition, record.Schema()).Apply(record)
	check(t, err)
	return asJSON(kept)
}

type meteredFile struct {
	*bytes.Reader
	read atomic.Int64
}

func (m *meteredFile) ReadAt(p []byte, at int64) (int, error) {
	m.read.Add(int64(len(p)))
	return m.Reader.ReadAt(p, at)
}

// skipping returns the rows that the reader gives, and the bytes that it reads for them.
func skipping(t *testing.T, file []byte, options ReadOptions, condition string) (rows []string, read int64) {
	t.Helper()
	metered := &meteredFile{Reader: bytes.NewReader(file)}
	r, err := NewReader(t.Context(), io.NewSectionReader(metered, 0, metered.Size()), options)
	check(t, err)
	r.Skip(where.Bounds(bind(t, condition, r.Schema())))
	rows, err = readAll(r)
	check(t, err)
	return rows, metered.read.Load()
}

func TestAFilterGetsExactlyItsRows(t *testing.T) {
	for seed := range uint64(60) {
		r := rand.New(rand.NewPCG(seed, 1))
		key := arrow.StructOf(arrow.Field{Name: "a", Type: arrow.PrimitiveTypes.Int32, Nullable: true}, arrow.Field{Name: "b", Type: arrow.BinaryTypes.String, Nullable: true})
		schema := arrow.NewSchema([]arrow.Field{
			{Name: "other", Type: randomType(r, 2), Nullable: true}, {Name: "key", Type: key, Nullable: true}, {Name: "x", Type: arrow.PrimitiveTypes.Float64, Nullable: true},
		}, nil)
		builder := array.NewRecordBuilder(memory.DefaultAllocator, schema)
		p := pattern{Rand: r, nulls: []float64{0, 0.02, 0.5}[r.IntN(3)], distinct: []int{0, 0, 3000}[r.IntN(3)]}
		for range 1000 {
			for _, b := range builder.Fields() {
				p.add(t, b)
			}
		}
		record := builder.NewRecord()
		file := write(t, 1000<<r.IntN(8), record)
		n := r.IntN(3000)
		for _, condition := range []string{
			fmt.Sprintf("key.a between %d and %d", n, n+r.IntN(300)), fmt.Sprintf("not (x < %d or key is null)", n),
			fmt.Sprintf("key.b like 'xx%d%%' or key.a is null", n%10), fmt.Sprintf("key.a %% 97 = 0 and x not in (%d)", n),
		} {
			got, _ := skipping(t, file, ReadOptions{BatchBytes: 200 << r.IntN(12), AheadBytes: r.Int64N(2) << 30}, condition)
			t.Run(fmt.Sprint(seed, " ", condition), func(t *testing.T) { ipctest.Same(t, got, matching(t, condition, record)) })
		}
	}
}

func TestAFilterSparesRowGroupsAndPages(t *testing.T) {
	record := oneOf(numbers(groupRows), 0)
	long := array.NewStringBuilder(memory.DefaultAllocator)
	r := rand.New(rand.NewPCG(2, 2))
	for range record.NumRows() {
		long.Append(fmt.Sprintf("%x", [8]uint64{r.Uint64(), r.Uint64(), r.Uint64(), r.Uint64(), r.Uint64(), r.Uint64()}))
	}
	record = array.NewRecord(arrow.NewSchema(append(record.Schema().Fields(), arrow.Field{Name: "long", Type: long.Type()}), nil), append(record.Columns(), long.NewArray()), record.NumRows())
	const condition = "n between 70000 and 70009"
	for _, groupBytes := range []int64{1 << 30, 500 << 10} {
		file := write(t, groupBytes, record)
		got, read := skipping(t, file, ReadOptions{BatchBytes: 1 << 20}, condition)
		if ipctest.Same(t, got, matching(t, condition, record)); read > int64(len(file))/8 {
			t.Errorf("with %d row groups, %d of %d bytes were read", len(rowGroups(t, file)), read, len(file))
		}
	}
}

func TestPositionCountsSkippedRows(t *testing.T) {
	r, err := open(t.Context(), write(t, 4000, numbers(2000)), ReadOptions{BatchBytes: 1 << 10})
	check(t, err)
	r.Skip(where.Bounds(bind(t, "n in (700, 1500)", r.Schema())))
	for _, want := range []int64{701, 1501} {
		if _, err := r.Read(); err != nil || r.Position() != want {
			t.Errorf("got %d and %v, want %d", r.Position(), err, want)
		}
	}
}

// rewritten returns a file of Braid's with another footer.
func rewritten(t *testing.T, file []byte, change func(*format.FileMetaData)) []byte {
	section, err := findFooter(io.NewSectionReader(bytes.NewReader(file), 0, int64(len(file))))
	check(t, err)
	var footer format.FileMetaData
	check(t, thrift.NewDecoder(new(thrift.CompactProtocol).NewReader(bufio.NewReader(section))).Decode(&footer))
	change(&footer)
	encoded, err := thrift.Marshal(new(thrift.CompactProtocol), &footer)
	check(t, err)
	_, start, _ := section.Outer()
	return slices.Concat(file[:start], binary.LittleEndian.AppendUint32(encoded, uint32(len(encoded))), []byte(Magic))
}

func TestStatisticsAreUsedOnlyWhereTheyAreSure(t *testing.T) {
	types, text := arrow.PrimitiveTypes, arrow.BinaryTypes.String
	int32s := func(n int32) []byte { return binary.LittleEndian.AppendUint32(nil, uint32(n)) }
	one, two, nan := []byte{0, 0, 0x80, 0x3F}, []byte{0, 0, 0, 0x40}, []byte{0, 0, 0xC0, 0x7F}
	long := strings.Repeat("z", 100)
	for name, c := range map[string]struct {
		typ               arrow.DataType
		values, condition string
		// statistics, if it is not nil, is what another writer would have left.
		statistics *format.Statistics
		noOrders   bool
		skipped    bool
	}{
		"unsigned":             {typ: types.Uint32, values: `[1, 4000000000]`, condition: "v > 3000000000"},
		"unsigned, outside":    {typ: types.Uint32, values: `[1, 4000000000]`, condition: "v > 4000000000", skipped: true},
		"truncated":            {typ: text, values: `["a", "` + long + `"]`, condition: "v = '" + long + "'"},
		"prefix":               {typ: text, values: `["a", "bb"]`, condition: "v like 'c%'", skipped: true},
		"only nulls":           {typ: text, values: `[null, null]`, condition: "v <> 'a' or v is not null", skipped: true},
		"no nulls":             {typ: text, values: `["a"]`, condition: "v is null", skipped: true},
		"own NaN":              {typ: types.Float32, values: `[1, "NaN"]`, condition: "v > 5"},
		"own floats":           {typ: types.Float32, values: `[1, 2]`, condition: "v > 5", skipped: true},
		"negative decimal":     {typ: &arrow.Decimal128Type{Precision: 30}, values: `["-5", "5"]`, condition: "v < 0"},
		"none":                 {types.Int32, `[1, 2]`, "v = 2", &format.Statistics{}, false, false},
		"one bound":            {text, `["a", "z"]`, "v = 'z'", &format.Statistics{MinValue: []byte("zz")}, false, false},
		"hidden NaN":           {types.Float32, `[1, 2, "NaN"]`, "v > 5", &format.Statistics{MinValue: one, MaxValue: two}, false, false},
		"range without NaN":    {types.Float32, `[1, 2, "NaN"]`, "v between 5 and 6", &format.Statistics{MinValue: one, MaxValue: two}, false, true},
		"NaN as a bound":       {types.Float32, `["NaN", 1, 3]`, "v = 3", &format.Statistics{MinValue: nan, MaxValue: one}, false, false},
		"reversed":             {types.Int32, `[1, 9]`, "v = 9", &format.Statistics{MinValue: int32s(9), MaxValue: int32s(1)}, false, false},
		"short bound":          {types.Int64, `[1, 9]`, "v = 9", &format.Statistics{MinValue: int32s(1), MaxValue: int32s(1)}, false, false},
		"legacy":               {types.Int32, `[-1, 9]`, "v = 10", &format.Statistics{Min: int32s(-1), Max: int32s(9)}, true, true},
		"legacy unsigned":      {types.Uint32, `[1, 5, 4294967295]`, "v = 1", &format.Statistics{Min: int32s(-1), Max: int32s(-1)}, true, false},
		"legacy text":          {text, `["aé", "az", "b"]`, "v = 'az'", &format.Statistics{Min: []byte("aé"), Max: []byte("b")}, true, false},
		"bounds with no order": {text, `["aé", "az", "b"]`, "v = 'az'", &format.Statistics{MinValue: []byte("aé"), MaxValue: []byte("b")}, true, false},
	} {
		record := table(t, c.typ, c.values)
		file := write(t, 1<<20, record)
		if c.statistics != nil {
			file = rewritten(t, file, func(f *format.FileMetaData) {
				if f.CreatedBy, f.RowGroups[0].Columns[0].MetaData.Statistics = "another", *c.statistics; c.noOrders {
					f.ColumnOrders = nil
				}
			})
		}
		// With no other column to spare, the reader gives a row group whole or not at all.
		got, _ := skipping(t, file, ReadOptions{BatchBytes: 1 << 10}, c.condition)
		if matches := matching(t, c.condition, record); (len(matches) == 0) != c.skipped || (len(got) == 0) != c.skipped {
			t.Errorf("%s: got %v, of which %v match", name, got, matches)
		}
	}
}

func TestAnOpenFileHoldsNoRowGroups(t *testing.T) {
	file := write(t, 1, numbers(2000))
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // The second empties the pools.
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before, readers := heap(), make([]*Reader, 50)
	for i := range readers {
		var err error
		readers[i], err = open(t.Context(), file, ReadOptions{BatchBytes: 1 << 20})
		check(t, err)
	}
	if each := (heap() - before) / int64(len(readers)); each > 16<<10 || readers[0].footer.groupCount < 1000 {
		t.Errorf("a file of %d row groups holds %d bytes", readers[0].footer.groupCount, each)
	}
}
