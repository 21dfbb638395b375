package columnar

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/decimal128"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
)

const (
	roomy       = 8 << 20
	slow  Price = 80
)

// channel is an Encoder with its Decoder.
type channel struct {
	testing.TB
	*Encoder
	decoder *Decoder
	price   Price
	bytes   int
}

func newChannel(t testing.TB, schema *arrow.Schema, budget int64) *channel {
	return &channel{TB: t, Encoder: NewEncoder(schema, budget), decoder: NewDecoder(schema, budget, new(Memory)), price: slow}
}

func (c *channel) pack(record arrow.Record) (frame []byte, size int64) {
	c.Helper()
	packed, size, err := c.Encode(record, 0, record.NumRows(), c.price)
	if err != nil {
		c.Fatal(err)
	}
	defer packed.Release()
	c.bytes += packed.Len()
	return slices.Clone(packed.Bytes()), size
}

func (c *channel) cross(record arrow.Record) arrow.Record {
	c.Helper()
	frame, size := c.pack(record)
	got, err := c.decoder.Decode(frame, record.NumRows(), size)
	if err == nil {
		err = arrowipc.Validate(got)
	}
	if err != nil {
		c.Fatal(err)
	}
	return got
}

func recordOf(columns ...arrow.Array) arrow.Record {
	fields := make([]arrow.Field, len(columns))
	for i, column := range columns {
		fields[i] = arrow.Field{Name: fmt.Sprint("c", i), Type: column.DataType(), Nullable: true}
	}
	return array.NewRecord(arrow.NewSchema(fields, nil), columns, int64(columns[0].Len()))
}

func generate[T any](n int, value func(i int) T) []T {
	values := make([]T, n)
	for i := range values {
		values[i] = value(i)
	}
	return values
}

// numberArray gives a type's array the bytes of these values, whatever they mean.
func numberArray[T arrow.FixedWidthType](typ arrow.DataType, values []T) arrow.Array {
	buffers := []*memory.Buffer{nil, memory.NewBufferBytes(arrow.GetBytes(values))}
	return array.MakeFromData(array.NewData(typ, len(values), buffers, nil, 0, 0))
}

func ints(n int, value func(i int) int64) arrow.Array {
	return numberArray(arrow.PrimitiveTypes.Int64, generate(n, value))
}

func doubles(n int, value func(i int) float64) arrow.Array {
	return numberArray(arrow.PrimitiveTypes.Float64, generate(n, value))
}

func text(n int, value func(i int) string) arrow.Array {
	b := array.NewStringBuilder(memory.DefaultAllocator)
	b.AppendValues(generate(n, value), nil)
	return b.NewArray()
}

// withNulls hides some of an array's values, and leaves their bytes where they are.
func withNulls(a arrow.Array, valid func(i int) bool) arrow.Array {
	bits := make([]byte, (a.Len()+7)/8)
	for i := range a.Len() {
		if valid(i) {
			bits[i/8] |= 1 << (i % 8)
		}
	}
	buffers := append([]*memory.Buffer{memory.NewBufferBytes(bits)}, a.Data().Buffers()[1:]...)
	return array.MakeFromData(array.NewData(a.DataType(), a.Len(), buffers, nil, array.UnknownNullCount, 0))
}

func encoded(indices []int32, values arrow.Array) arrow.Array {
	typ := &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int32, ValueType: values.DataType()}
	return array.NewDictionaryArray(typ, numberArray(typ.IndexType, indices), values)
}

func crossAll(t *testing.T, schema *arrow.Schema, records []arrow.Record) {
	c := newChannel(t, schema, roomy)
	for _, record := range records {
		ipctest.Same(t, ipctest.Rows(c.cross(record)), ipctest.Rows(record))
	}
}

func TestEveryLayoutCrosses(t *testing.T) {
	sample := ipctest.Sample(t, 3000)
	crossAll(t, sample.Schema(), []arrow.Record{sample, sample.NewSlice(5, 5), sample.NewSlice(7, 8), sample.NewSlice(3, 1001)})
}

func TestGoldFilesCross(t *testing.T) {
	ipctest.Gold(t, func(t *testing.T, _ string, schema *arrow.Schema, records []arrow.Record) {
		crossAll(t, schema, slices.Concat(records, ipctest.Slices(records, 3)))
	})
}

// Each column is packed to within a tenth of a bit and 3% of what its kind of
// values needs. The test fails if the stage that it is named after stops working.
func TestColumnsPackToTheirEntropy(t *testing.T) {
	const n = 1 << 17
	r := rand.New(rand.NewPCG(1, 2))
	var walk, hour int64
	var level float64
	keys := generate(500, func(int) int64 { return r.Int64() })
	cycle := generate(3000, func(int) int64 { return r.Int64() })
	names := text(500, func(i int) string { return fmt.Sprint("station number ", keys[i]%1000, i) })
	name := names.(*array.String).Value
	// Half of the values are among 16 and the others among 1,024, in no order: 7.95 bits.
	order := r.Perm(1024)
	skewed := func() int { return order[r.IntN([]int{16, 1024}[r.IntN(2)])] }
	for kind, c := range map[string]struct {
		column arrow.Array
		bits   float64
	}{
		"constant":    {ints(n, func(int) int64 { return -7 }), 0},
		"bit packing": {ints(n, func(int) int64 { return 1e12 + r.Int64N(1<<20) }), 20},
		"bins":        {ints(n, func(int) int64 { return int64(math.Round(1000 * r.NormFloat64())) }), 12.01},
		"differences and a common factor": {ints(n, func(int) int64 {
			walk += 60e6 * r.Int64N(4)
			return walk
		}), 2},
		"runs": {ints(n, func(i int) int64 {
			if i%1000 == 0 {
				hour = r.Int64()
			}
			return hour
		}), 0.064},
		"a cycle":      {ints(n, func(i int) int64 { return keys[i%7] }), 0},
		"a long cycle": {ints(n, func(i int) int64 { return cycle[i%len(cycle)] }), 64.0 * 3000 * 8 / n},
		"rare flags":   {ints(n, func(int) int64 { return r.Int64N(8) / 7 }), 0.55},
		"sparse keys":  {ints(n, func(int) int64 { return keys[r.IntN(500)] }), 8.97 + 500*64.0/n},
		"ranks":        {ints(n, func(int) int64 { return int64(skewed()) }), 7.95 + 1024*10.0/n},
		"random bits":  {ints(n, func(int) int64 { return int64(r.Uint64()) }), 64},
		"prices":       {doubles(n, func(int) float64 { return float64(r.IntN(1<<20)) / 100 }), 20},
		"noise":        {doubles(n, func(int) float64 { return r.NormFloat64() }), 55.5},
		"once singles": {doubles(n, func(int) float64 { return float64(1 + r.Float32()) }), 23},
		"a signal": {doubles(n, func(int) float64 {
			level += r.Float64()
			return 1<<30 + level
		}), 22},
		"mostly null": {withNulls(ints(n, func(int) int64 { return r.Int64N(1 << 16) }), func(int) bool { return r.IntN(16) == 0 }), 1.34},
		"decimal128": {numberArray(&arrow.Decimal128Type{Precision: 20, Scale: 2},
			generate(n, func(int) decimal128.Num { return decimal128.FromI64(r.Int64N(1<<20) - 1<<19) })), 20},
		"names":         {text(n, func(int) string { return name(r.IntN(500)) }), 8.97 + 500*64.0/n},
		"encoded names": {encoded(generate(n, func(int) int32 { return r.Int32N(500) }), names), 8.97 + 500*64.0/n},
		"digests":       {text(n, func(int) string { return fmt.Sprintf("%016x", r.Uint64()) }), 64},
	} {
		record := recordOf(c.column)
		ch := newChannel(t, record.Schema(), roomy)
		for _, batch := range ipctest.Slices([]arrow.Record{record}, n/8) {
			if !array.RecordEqual(ch.cross(batch), batch) {
				t.Errorf("%s: the values have changed", kind)
			}
		}
		if bits := 8 * float64(ch.bytes) / n; bits > 1.03*c.bits+0.1 {
			t.Errorf("%s: %.2f bits for each value, where %.2f are needed", kind, bits, c.bits)
		}
	}
}

func TestLowerPriceTakesQuickerMethods(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	record := recordOf(text(5000, func(int) string { return fmt.Sprint("https://example.org/items/", r.Int64()) }))
	var sizes []int
	for _, price := range []Price{0.5, 5, 500} {
		c := newChannel(t, record.Schema(), roomy)
		c.price = price
		c.cross(record)
		sizes = append(sizes, c.bytes)
	}
	if sizes[0] < int(arrowipc.Size(record))*8/10 || sizes[1] > sizes[0]*8/10 || sizes[2] > sizes[1]*8/10 {
		t.Errorf("at rising prices %d bytes became %v", arrowipc.Size(record), sizes)
	}
}

func TestLiveRowRepeatsNothing(t *testing.T) {
	const n = 500
	r := rand.New(rand.NewPCG(1, 2))
	record := recordOf(
		ints(n, func(i int) int64 { return 1_767_225_600_000 + 40*int64(i) }),
		doubles(n, func(int) float64 { return float64(2100+r.IntN(50)) / 100 }),
		text(n, func(i int) string { return []string{"the north station", "the south station"}[i%2] }))
	c := newChannel(t, record.Schema(), roomy)
	for _, row := range ipctest.Slices([]arrow.Record{record}, 1) {
		c.cross(row)
	}
	if c.bytes > 12*n {
		t.Errorf("a row takes %.1f bytes", float64(c.bytes)/n)
	}
}

func TestArrowDictionaryCrossesOnlyWhenItChanges(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	words := generate(2000, func(int) string { return fmt.Sprint(r.Uint64()) })
	values := func(from, to int) arrow.Array { return text(to-from, func(i int) string { return words[from+i] }) }
	first := values(0, 1000)
	c := newChannel(t, recordOf(encoded([]int32{0}, first)).Schema(), roomy)
	var last arrow.ArrayData
	for _, step := range []struct {
		what   string
		values arrow.Array
		most   int
		same   bool
	}{
		{"a new dictionary", first, 10_000, false},
		{"the same one", first, 10, true},
		{"an equal one", values(0, 1000), 10, true},
		{"one that has grown", values(0, 1010), 300, false},
		{"another one", values(1000, 2000), 10_000, false},
	} {
		c.bytes = 0
		record := recordOf(encoded([]int32{999, 3}, step.values))
		got := c.cross(record).Column(0)
		if !array.Equal(got, record.Column(0)) || !array.Equal(got.(*array.Dictionary).Dictionary(), step.values) {
			t.Errorf("%s has changed", step.what)
		}
		if same := got.Data().Dictionary() == last; c.bytes > step.most || same != step.same {
			t.Errorf("%s took %d bytes, and was reused: %t", step.what, c.bytes, same)
		}
		last = got.Data().Dictionary()
	}
}

func TestEncoderReleasesDictionaries(t *testing.T) {
	mem := memory.NewCheckedAllocator(memory.DefaultAllocator)
	var c *channel
	for _, words := range []string{`["a"]`, `["a"]`, `["b"]`} {
		typ := &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int32, ValueType: arrow.BinaryTypes.String}
		column, _, err := array.FromJSON(mem, typ, strings.NewReader(words))
		if err != nil {
			t.Fatal(err)
		}
		record := recordOf(column)
		if c == nil {
			c = newChannel(t, record.Schema(), roomy)
		}
		c.cross(record)
		record.Release()
		column.Release()
	}
	c.Release()
	mem.AssertSize(t, 0)
}

func TestTooLargeLeavesTheEncoderAsItWas(t *testing.T) {
	small := recordOf(encoded([]int32{0, 1}, text(2, func(i int) string { return fmt.Sprint(i) })))
	large := recordOf(encoded([]int32{0}, text(1, func(int) string { return strings.Repeat("x", MaxSize) })))
	c := newChannel(t, small.Schema(), roomy)
	for range 2 {
		if _, _, err := c.Encode(large, 0, 1, slow); !errors.Is(err, ErrTooLarge) {
			t.Fatalf("got %v", err)
		}
		if got := c.cross(small); !array.RecordEqual(got, small) {
			t.Errorf("got %v", got)
		}
	}
}

func TestNewEncoderTakesOver(t *testing.T) {
	record := recordOf(text(100, func(i int) string { return fmt.Sprint(i % 7) }), ints(100, func(i int) int64 { return int64(i) }))
	c := newChannel(t, record.Schema(), roomy)
	c.cross(record.NewSlice(3, 50))
	c.Encoder = NewEncoder(record.Schema(), roomy)
	if got := c.cross(record); !array.RecordEqual(got, record) {
		t.Errorf("got %v", got)
	}
}
