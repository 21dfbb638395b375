package columnar

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

// randomWords returns a source of 64-bit patterns of one of many kinds.
func randomWords(r *rand.Rand, single bool) func(int) uint64 {
	float := func(v float64) uint64 {
		if single {
			return uint64(math.Float32bits(float32(v)))
		}
		return math.Float64bits(v)
	}
	extremes := []uint64{
		0, 1, math.MaxUint64, math.MaxInt64, 1 << 63, 1 << 56, 1<<56 - 1, 0x7ff0_0000_0000_0001, 0xfff8_0000_dead_beef, 0x7f80_0001,
		float(math.Inf(-1)), float(math.Copysign(0, -1)), float(1 << 53), float(0.1), float(1e-320),
	}
	known := generate(1+r.IntN(pick(r, 3, 300, 5000)), func(int) uint64 { return r.Uint64() >> r.IntN(64) })
	last, shift, factor, scale := r.Uint64(), r.IntN(64), r.Uint64()>>r.IntN(64), math.Pow10(r.IntN(8))
	next := pick(r,
		func() uint64 { return r.Uint64() >> shift },
		func() uint64 { return r.Uint64() >> r.IntN(64) },
		func() uint64 { return uint64(r.Int64N(100)-50) * factor },
		func() uint64 { return last + r.Uint64()>>shift },
		func() uint64 { return last + factor },
		func() uint64 { return pick(r, known...) },
		func() uint64 { return pick(r, extremes...) },
		func() uint64 { return float(r.NormFloat64()) },
		func() uint64 { return float(math.Round(r.NormFloat64()*1e4) / scale) },
		func() uint64 { return float(math.Round(r.NormFloat64()*1e4) * 0.1) },
	)
	repeats, outliers := pick(r, 0, 0, 0.7, 0.95, 0.9999), pick(r, 0, 0, 0.001, 0.1)
	return func(int) uint64 {
		if r.Float64() < outliers {
			return pick(r, extremes...)
		}
		if r.Float64() >= repeats {
			last = next()
		}
		return last
	}
}

func randomArray(r *rand.Rand, typ arrow.DataType, n int) arrow.Array {
	word := randomWords(r, typ.ID() == arrow.FLOAT32)
	var a arrow.Array
	if fixed, ok := typ.(arrow.FixedWidthDataType); ok {
		width := fixed.BitWidth() / 8
		data := make([]byte, 0, n*width)
		for i := range n {
			data = append(data, arrow.GetBytes(generate((width+7)/8, func(int) uint64 { return word(i) }))[:width]...)
		}
		a = array.MakeFromData(array.NewData(typ, n, []*memory.Buffer{nil, memory.NewBufferBytes(data)}, nil, 0, 0))
	} else {
		b := array.NewBuilder(memory.DefaultAllocator, typ).(interface {
			array.Builder
			Append(string)
		})
		for i := range n {
			v := word(i)
			b.Append(strings.Repeat(string(arrow.GetBytes([]uint64{v})), 3)[:v%25])
		}
		a = b.NewArray()
	}
	nulls := pick(r, 0, 0, 0.01, 0.5, 0.999, 1)
	return withNulls(a, func(int) bool { return r.Float64() >= nulls })
}

// valueBytes returns the very bytes of a value, as equality would pass over NaNs and zeros.
func valueBytes(a arrow.Array, row int) []byte {
	if fixed, ok := a.DataType().(arrow.FixedWidthDataType); ok {
		width := fixed.BitWidth() / 8
		return a.Data().Buffers()[1].Bytes()[(a.Data().Offset()+row)*width:][:width]
	}
	return []byte(a.(interface{ Value(int) string }).Value(row))
}

// Streams of batches of any size, whose values keep changing their nature, come
// back bit for bit, at any price and with any budget.
func TestAnyBitsSurvive(t *testing.T) {
	number := arrow.PrimitiveTypes
	types := []arrow.DataType{
		number.Int8, number.Uint8, number.Int16, number.Uint16, number.Int32, number.Uint32, number.Int64, number.Uint64,
		arrow.FixedWidthTypes.Float16, number.Float32, number.Float64, number.Float64, arrow.FixedWidthTypes.MonthDayNanoInterval,
		&arrow.Decimal256Type{Precision: 76}, &arrow.FixedSizeBinaryType{ByteWidth: 3}, &arrow.FixedSizeBinaryType{ByteWidth: 9},
		&arrow.FixedSizeBinaryType{},
		arrow.BinaryTypes.String, arrow.BinaryTypes.LargeString, arrow.BinaryTypes.StringView,
	}
	seeds := uint64(4 * len(types))
	if testing.Short() {
		seeds /= 4
	}
	for seed := range seeds {
		r, typ := rand.New(rand.NewPCG(seed, 0)), types[seed%uint64(len(types))]
		t.Run(fmt.Sprint(seed, " ", typ), func(t *testing.T) {
			budget := pick[int64](r, 0, 4<<10, roomy, roomy)
			c := newChannel(t, recordOf(randomArray(r, typ, 1), randomArray(r, typ, 1)).Schema(), budget)
			for range 6 {
				c.price = pick[Price](r, 0, 3, slow, 1e4)
				n := 1 + r.IntN(pick(r, 50, 500, 5000, 5000, 2*maxBlock))
				record := recordOf(randomArray(r, typ, n), randomArray(r, typ, n))
				for from, to := range arrowipc.Cut(record, 1+arrowipc.Size(record)/pick[int64](r, 1, 3, 40)) {
					batch := record.NewSlice(from, to)
					sameBits(t, c.cross(batch), batch)
					checkBudget(t, c.decoder)
				}
			}
		})
	}
}

func sameBits(t *testing.T, got, want arrow.Record) {
	t.Helper()
	for i, column := range want.Columns() {
		for row := range column.Len() {
			if null := column.IsNull(row); null != got.Column(i).IsNull(row) {
				t.Fatalf("row %d of %d: null is not %t", row, column.Len(), null)
			} else if !null && !bytes.Equal(valueBytes(got.Column(i), row), valueBytes(column, row)) {
				t.Fatalf("row %d of %d is %x, want %x", row, column.Len(), valueBytes(got.Column(i), row), valueBytes(column, row))
			}
		}
	}
}

func checkBudget(t *testing.T, d *Decoder) {
	t.Helper()
	var kept int64
	for _, dictionary := range d.tree.dictionaries {
		kept += int64(entryCost*len(dictionary.numbers) + len(dictionary.text) + guessCost*len(dictionary.predictor.guesses))
	}
	if kept > d.budget {
		t.Fatalf("the dictionaries take %d bytes of %d", kept, d.budget)
	}
}
