package keys_test

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"math"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/decimal128"
	"github.com/apache/arrow/go/v15/arrow/decimal256"
	"github.com/apache/arrow/go/v15/arrow/float16"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/zeebo/xxh3"

	"github.com/braid-fabric/braid/internal/arrow/keys"
)

var mem = memory.DefaultAllocator

// A value is a one-row array, with its place in the order worked out exactly.
type value struct {
	arrow.Array
	rank   int // 0 for a finite number or text; others are -Inf, +Inf, NaN and null.
	number *big.Rat
	text   string
}

func (v value) compare(w value) int {
	if v.rank != 0 || w.rank != 0 || v.number == nil {
		return cmp.Or(cmp.Compare(v.rank, w.rank), strings.Compare(v.text, w.text))
	}
	return v.number.Cmp(w.number)
}

func one[B array.Builder](t arrow.DataType, add func(B)) arrow.Array {
	builder := array.NewBuilder(mem, t)
	add(builder.(B))
	return builder.NewArray()
}

func parsed(t arrow.DataType, text string) arrow.Array {
	return one(t, func(b array.Builder) {
		if err := b.AppendValueFromString(text); err != nil {
			panic(err)
		}
	})
}

func null(t arrow.DataType) value { return value{Array: one(t, array.Builder.AppendNull), rank: 3} }

func rat(text string) *big.Rat {
	r, _ := new(big.Rat).SetString(text)
	return r
}

func numbers() (all []value) {
	p := arrow.PrimitiveTypes
	for t, texts := range map[arrow.DataType]string{
		p.Int8:   "-128 -1 0 1 127",
		p.Uint32: "0 1 4294967295",
		p.Int64:  "-9223372036854775808 -9223372036854775807 -9007199254740993 -1 0 100 9007199254740992 9007199254740993 9223372036854775807",
		p.Uint64: "0 100 9223372036854775807 9223372036854775808 18446744073709551615",
	} {
		for text := range strings.FieldsSeq(texts) {
			all = append(all, value{Array: parsed(t, text), number: rat(text)})
		}
		all = append(all, null(t))
	}
	for _, f := range []float64{-0x1p63, -1, -0.5, math.Copysign(0, -1), 0, 0x1p-24, 100, 0x1p53, 0x1p63, 0x1p64} {
		all = append(all, value{Array: parsed(p.Float64, fmt.Sprint(f)), number: new(big.Rat).SetFloat64(f)},
			value{Array: parsed(p.Float32, fmt.Sprint(f)), number: new(big.Rat).SetFloat64(f)})
	}
	for text, rank := range map[string]int{"-Inf": -1, "Inf": 1, "NaN": 2} {
		all = append(all, value{Array: parsed(p.Float64, text), rank: rank}, value{Array: parsed(p.Float32, text), rank: rank})
	}
	all = append(all, value{Array: one(p.Float64, func(b *array.Float64Builder) { b.Append(math.Float64frombits(0xfff0000000000123)) }), rank: 2})
	for bits, number := range map[uint16]string{1: "1/16777216", 0xb800: "-1/2", 0x5640: "100"} {
		all = append(all, value{Array: one(arrow.FixedWidthTypes.Float16, func(b *array.Float16Builder) { b.Append(float16.FromBits(bits)) }), number: rat(number)})
	}
	for _, scale := range []int32{-2, 0, 2} {
		for text := range strings.FieldsSeq("-100000000000000000000000 -256 -255 -100 -1 0 1 100 10000 18446744073709551615 1000000000000000000000") {
			digits, number := rat(text).Num(), rat(fmt.Sprint(text, "e", -scale))
			all = append(all,
				value{Array: one(&arrow.Decimal128Type{Precision: 38, Scale: scale}, func(b *array.Decimal128Builder) { b.Append(decimal128.FromBigInt(digits)) }), number: number},
				value{Array: one(&arrow.Decimal256Type{Precision: 70, Scale: scale}, func(b *array.Decimal256Builder) { b.Append(decimal256.FromBigInt(digits)) }), number: number})
		}
	}
	return all
}

func texts() (all []value) {
	b := arrow.BinaryTypes
	for _, t := range []arrow.DataType{b.String, b.LargeString, b.StringView, &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int8, ValueType: b.String}} {
		for _, text := range []string{"", "\x00", "a", "a\x00", "a\x00\x00b", "a\x01", "abcdefgh", "abcdefgh\x00", "abcdefghijklmnop", strings.Repeat("\xff", 9)} {
			all = append(all, value{Array: parsed(t, text), text: text})
		}
		all = append(all, null(t))
	}
	return all
}

func times() (all []value) {
	for _, seconds := range []int64{-86400, -1, 0, 86400} {
		for _, unit := range arrow.TimeUnitValues {
			for extra := range int64(2) {
				ticks := seconds*1e9/int64(unit.Multiplier()) + extra
				all = append(all, value{Array: one(&arrow.TimestampType{Unit: unit}, func(b *array.TimestampBuilder) { b.Append(arrow.Timestamp(ticks)) }),
					number: big.NewRat(ticks*int64(unit.Multiplier()), 1)})
			}
		}
	}
	return append(all, value{Array: parsed(arrow.PrimitiveTypes.Date32, "1969-12-31"), number: rat("-86400e9")},
		value{Array: parsed(arrow.PrimitiveTypes.Date64, "1970-01-02"), number: rat("86400e9")}, null(arrow.PrimitiveTypes.Date32))
}

func share(t *testing.T, columns ...arrow.Array) int32 {
	var fields []arrow.Field
	var names []string
	for i, column := range columns {
		fields, names = append(fields, arrow.Field{Name: fmt.Sprint(i), Type: column.DataType()}), append(names, fmt.Sprint(i))
	}
	out := make([]int32, 1)
	if err := keys.Partition(array.NewRecord(arrow.NewSchema(fields, nil), columns, 1), names, math.MaxInt32, out); err != nil {
		t.Fatal(err)
	}
	return out[0]
}

// Every pair of values, alone and before a second field, orders, hashes and partitions by value.
func TestKeysFollowTheirValues(t *testing.T) {
	second := []arrow.Array{parsed(arrow.BinaryTypes.String, "\xff"), parsed(arrow.BinaryTypes.String, "")}
	for _, family := range [][]value{numbers(), texts(), times()} {
		for _, v := range family {
			for _, w := range family {
				field := []keys.Source{{Type: v.DataType()}, {Type: w.DataType()}}
				codec, err := keys.NewCodec(mem, [][]keys.Source{field})
				if err != nil {
					if !arrow.IsDecimal(v.DataType().ID()) && !arrow.IsDecimal(w.DataType().ID()) {
						t.Fatal(err)
					}
					continue
				}
				a, _ := codec.Encode([]arrow.ArrayData{v.Data()}, nil)
				b, _ := codec.Encode([]arrow.ArrayData{w.Data()}, nil)
				codec, _ = keys.NewCodec(mem, [][]keys.Source{field, {{Type: arrow.BinaryTypes.String}}})
				c, _ := codec.Encode([]arrow.ArrayData{v.Data(), second[0].Data()}, nil)
				d, _ := codec.Encode([]arrow.ArrayData{w.Data(), second[1].Data()}, nil)
				var table keys.Table
				want := v.compare(w)
				sameNumber := table.Number(a, a.Hashes(nil), nil)[0] == table.Number(b, b.Hashes(nil), nil)[0]
				if keys.Compare(a, 0, b, 0) != want || keys.Compare(c, 0, d, 0) != cmp.Or(want, 1) || sameNumber != (want == 0) ||
					want == 0 && (a.Hashes(nil)[0] != b.Hashes(nil)[0] || share(t, v.Array) != share(t, w.Array)) {
					t.Fatalf("%s %v against %s %v: want order %d", v.DataType(), v.Array, w.DataType(), w.Array, want)
				}
			}
		}
	}
}

// The partition hash is a promise between releases. This follows docs/joins.md to the letter.
func TestPartitionIsAsDocumented(t *testing.T) {
	le := binary.LittleEndian
	columns := []arrow.Array{
		parsed(arrow.PrimitiveTypes.Int16, "-2"), parsed(arrow.BinaryTypes.String, "EWR"), null(arrow.PrimitiveTypes.Int64).Array,
		parsed(arrow.PrimitiveTypes.Float32, "0.5"), parsed(arrow.FixedWidthTypes.Timestamp_ms, "1969-12-31T23:59:59.25Z"),
		parsed(arrow.FixedWidthTypes.Boolean, "true"), parsed(&arrow.Decimal128Type{Precision: 9, Scale: 3}, "-1.500"),
	}
	hash := uint64(1)
	for _, canonical := range [][]byte{
		le.AppendUint64(nil, 1<<64-2), []byte("EWR"), nil,
		le.AppendUint64(nil, math.Float64bits(0.5)), le.AppendUint32(le.AppendUint64(nil, 1<<64-1), 250_000_000),
		le.AppendUint64(nil, 1), slices.Concat([]byte{15}, make([]byte, 31), le.AppendUint32(nil, 1<<32-1), []byte{1}),
	} {
		hash = xxh3.HashSeed(canonical, hash)
	}
	if got, want := share(t, columns...), int32(hash>>32*math.MaxInt32>>32); got != want {
		t.Errorf("share %d, want %d", got, want)
	}
}

func TestPartitionsAreEven(t *testing.T) {
	const rows, n = 70_000, 7
	builder := array.NewRecordBuilder(mem, arrow.NewSchema([]arrow.Field{{Name: "k", Type: arrow.PrimitiveTypes.Int64}}, nil))
	for i := range int64(rows) {
		builder.Field(0).(*array.Int64Builder).Append(i * n << 20)
	}
	out, counts := make([]int32, rows), make([]int, n)
	if err := keys.Partition(builder.NewRecord(), []string{"k"}, n, out); err != nil {
		t.Fatal(err)
	}
	for _, p := range out {
		counts[p]++
	}
	if slices.Min(counts) < rows/n*95/100 {
		t.Errorf("shares of %v", counts)
	}
}
