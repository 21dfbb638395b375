package join

import (
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// What a batch costs beyond its rows, which matters when it has few.
const (
	batchOverhead  = 512
	columnOverhead = 256
)

// A batch is a record with its keys encoded. A watermark is a batch of one
// dead row.
type batch struct {
	refs   atomic.Int32
	record arrow.Record // Of a watermark, its bound.
	behind *plan        // If it is a view, where its rows are.
	rows   int
	mark   bool
	first  int64 // How many rows of its input came before it.
	size   int64
	// afterGap says that rows of its input may be missing before it.
	afterGap bool
	// The hashes and the ids have their own scratch, since they may go before the batch.
	scratch, hashScratch, idScratch keys.Scratch

	key    *keys.Column // Nil without On.
	hashes []uint64
	dead   []bool // Rows that match nothing. Nil if there are none.

	order             *keys.Column // What the input is ordered by: the times, or else the key.
	ascending, strict bool
	// Under Time, a timeless row has the greatest time before it, so it is
	// always in order.
	times    []int64
	timeless []bool
	follows  int64 // The greatest time before the batch.

	// The rest belongs to the operator's goroutine.
	slot int32   // Its place among the sources of the picks that last used it.
	held int     // How many of its rows wait to be put in order.
	ids  []int32 // As-of: the number of each row's key.
	hashState
}

func (b *batch) retain() { b.refs.Add(1) }

func (b *batch) release() {
	if b.refs.Add(-1) == 0 {
		b.record.Release()
		b.scratch.Release()
		b.dropHashes()
		b.dropIDs()
		if b.behind != nil {
			b.behind.release()
		}
	}
}

func (b *batch) needHashes() {
	if b.hashes == nil {
		b.hashes = b.key.Hashes(&b.hashScratch)
	}
}

// hashOf is 0 for rows without a key.
func (b *batch) hashOf(row int32) uint64 {
	if b.hashes == nil {
		return 0
	}
	return b.hashes[row]
}

func (b *batch) dropHashes() {
	b.hashScratch.Release()
	b.hashes = nil
}

func (b *batch) dropIDs() {
	b.idScratch.Release()
	b.ids = nil
}

func releaseAll(batches []*batch) {
	for _, b := range batches {
		b.release()
	}
}

func (b *batch) isDead(row int) bool     { return b.dead != nil && b.dead[row] }
func (b *batch) isTimeless(row int) bool { return b.timeless != nil && b.timeless[row] }

// A rowAt is a row of a batch that something else keeps alive.
type rowAt struct {
	b   *batch
	row int32
}

func (at rowAt) time() int64      { return at.b.times[at.row] }
func (at rowAt) isTimeless() bool { return at.b.isTimeless(int(at.row)) }

// describe spells out some columns of a row for an error.
func describe(record arrow.Record, columns []int, row int) string {
	values := make([]string, len(columns))
	for i, c := range columns {
		values[i] = describeValue(record.Column(c), row)
	}
	if len(values) == 1 {
		return values[0]
	}
	return "(" + strings.Join(values, ", ") + ")"
}

func describeValue(column arrow.Array, row int) string {
	one := array.NewSliceData(column.Data(), int64(row), int64(row+1))
	defer one.Release()
	data, err := take.Decode(memory.DefaultAllocator, one)
	if err != nil {
		return "?"
	}
	defer data.Release()
	t := take.Storage(data.DataType())
	if t.ID() == arrow.NULL || take.ValidityOf(data).Null(0) {
		return "null"
	}
	switch t := t.(type) {
	case *arrow.TimestampType:
		at := take.Buffer[arrow.Timestamp](data, 1)[0].ToTime(t.Unit)
		if t.TimeZone == "" {
			return at.Format("2006-01-02T15:04:05.999999999")
		}
		return at.Format(time.RFC3339Nano)
	case arrow.BinaryDataType:
		return suggest.Quote(string(take.Bytes(data)(0)))
	}
	value := array.MakeFromData(data)
	defer value.Release()
	return suggest.Printable(value.ValueStr(0))
}

// describeKey names the key of a row as "key a = 1", or says that there is none.
func (f *feed) describeKey(at rowAt) string {
	if len(f.keyColumns) == 0 {
		return "no `on` key"
	}
	return fmt.Sprintf("key %s = %s", f.columnNames(f.keyColumns), describe(at.b.record, f.keyColumns, int(at.row)))
}

func (f *feed) columnNames(columns []int) string {
	names := make([]string, len(columns))
	for i, c := range columns {
		names[i] = suggest.Quote(f.schema.Field(c).Name)
	}
	return strings.Join(names, ", ")
}
