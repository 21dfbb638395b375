package keys

import (
	"encoding/binary"
	"fmt"
	"math"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/zeebo/xxh3"

	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// PartitionVersion names the hash of Partition, and is its first seed. Nodes
// that share a job must agree on it; docs/joins.md defines it.
const PartitionVersion = 1

// CheckPartition reports whether Partition can use these columns of a schema.
func CheckPartition(schema *arrow.Schema, columns []string) error {
	if schema.NumFields() == 0 { // An input without columns has no rows.
		return nil
	}
	for _, name := range columns {
		path, err := fieldpath.Find(schema, name)
		if err != nil {
			return err
		}
		if _, err := domainOf([]Source{{Label: "column " + suggest.Quote(name), Type: path.Field.Type}}); err != nil {
			return err
		}
	}
	return nil
}

// CheckShares reports an error if values of two columns that a join finds equal can
// have different shares, since the hash is of the values as they are stored.
func CheckShares(a, b arrow.Field) error {
	if take.Plain(a.Type).ID() == arrow.FLOAT64 || NeedsUUIDText(b, a) {
		a, b = b, a
	}
	switch {
	case NeedsUUIDText(a, b):
		return fmt.Errorf("%w: column %s holds UUIDs as bytes in one input and as text in another, which `partition` divides differently: copy the first to Parquet, and join that",
			ErrType, suggest.Quote(a.Name))
	case take.Plain(a.Type).ID() == arrow.FLOAT32 && take.Plain(b.Type).ID() == arrow.FLOAT64:
		return fmt.Errorf("%w: column %s is float32 in one input and float64 in another, which `partition` divides differently: copy the first to CSV, and join that",
			ErrType, suggest.Quote(a.Name))
	}
	return nil
}

// Partition sets out[i] to the share, from 0 to n-1, that row i of record
// belongs to. Keys that a join finds equal have the same share, whatever their
// types, on every platform and in every release.
func Partition(record arrow.Record, columns []string, n int, out []int32) error {
	if n < 1 || n > math.MaxInt32 {
		return fmt.Errorf("cannot make %d partitions", n)
	}
	if err := CheckPartition(record.Schema(), columns); err != nil {
		return err
	}
	hashes := make([]uint64, record.NumRows())
	for i := range hashes {
		hashes[i] = PartitionVersion
	}
	for _, name := range columns {
		path, err := fieldpath.Find(record.Schema(), name)
		if err != nil {
			return err
		}
		column, err := path.Array(record)
		if err != nil {
			return err
		}
		v, err := open(memory.DefaultAllocator, column.Data())
		if column.Release(); err != nil {
			return err
		}
		canonical := v.canonical()
		for i, seed := range hashes {
			var value []byte
			if !v.isNull(i) {
				value = canonical(i)
			}
			hashes[i] = xxh3.HashSeed(value, seed)
		}
		v.release()
	}
	for i, hash := range hashes {
		out[i] = int32(hash >> 32 * uint64(n) >> 32)
	}
	return nil
}

// canonical returns a function that gives the same bytes for equal values of
// any type. They are valid until its next call.
func (v *values) canonical() func(row int) []byte {
	le, scratch := binary.LittleEndian, make([]byte, 0, 40)
	switch {
	case v.class == classText:
		return take.Bytes(v.data)
	case v.float:
		at := v.floats()
		return func(row int) []byte {
			f, _ := at(row)
			return le.AppendUint64(scratch, canonicalFloat(f))
		}
	case v.decimal:
		at := v.wides()
		return func(row int) []byte { return appendDecimal(scratch, at(row), v.scale) }
	}
	in := v.integers()
	if v.tick == 0 {
		return func(row int) []byte { return le.AppendUint64(scratch, uint64(in[row])) }
	}
	perSecond, seconds := max(nanosPerSecond/v.tick, 1), max(v.tick/nanosPerSecond, 1)
	return func(row int) []byte {
		whole := floorDiv(in[row], perSecond)
		return le.AppendUint32(le.AppendUint64(scratch, uint64(whole*seconds)), uint32((in[row]-whole*perSecond)*v.tick))
	}
}

func canonicalFloat(f float64) uint64 {
	switch {
	case math.IsNaN(f):
		return canonicalNaN
	case f != math.Trunc(f) || f < math.MinInt64 || f >= 1<<64:
		return math.Float64bits(f)
	case f < 0:
		return uint64(int64(f))
	}
	return uint64(f)
}

func appendDecimal(out []byte, w wide, scale int32) []byte {
	exponent := w.trim() - scale
	if whole := w; (exponent >= 0 || w.limbs == [4]uint64{}) && whole.shift(exponent) {
		if low, ok := whole.low(); ok {
			return binary.LittleEndian.AppendUint64(out, low)
		}
	}
	for _, limb := range w.limbs {
		out = binary.LittleEndian.AppendUint64(out, limb)
	}
	out = binary.LittleEndian.AppendUint32(out, uint32(exponent))
	if w.negative {
		return append(out, 1)
	}
	return append(out, 0)
}

// floorDiv rounds toward minus infinity; b is positive.
func floorDiv(a, b int64) int64 {
	if a%b < 0 {
		return a/b - 1
	}
	return a / b
}
