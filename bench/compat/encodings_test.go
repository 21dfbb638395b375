package compat

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/pqarrow"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
)

// Small pages, runs and nulls put page ends at every place in Braid's batches.
func TestEveryParquetEncoding(t *testing.T) {
	const rows = 12345
	e, random := parquet.Encodings, rand.New(rand.NewPCG(1, 2))
	integer := func() string { return fmt.Sprint(int64(random.Uint64()) >> random.IntN(64)) }
	var fields []arrow.Field
	var columns []arrow.Array
	var options []parquet.WriterProperty
	for _, c := range []struct {
		typ       arrow.DataType
		value     func() string
		encodings []parquet.Encoding
	}{
		{arrow.PrimitiveTypes.Int64, integer, []parquet.Encoding{e.Plain, e.RLEDict, e.DeltaBinaryPacked, e.ByteStreamSplit}},
		{arrow.PrimitiveTypes.Int32, func() string { return fmt.Sprint(int32(random.Uint32())) }, []parquet.Encoding{e.RLEDict, e.DeltaBinaryPacked}},
		{arrow.PrimitiveTypes.Float64, integer, []parquet.Encoding{e.RLEDict, e.ByteStreamSplit}},
		{arrow.FixedWidthTypes.Boolean, func() string { return fmt.Sprint(random.IntN(2) == 0) }, []parquet.Encoding{e.Plain, e.RLE}},
		{arrow.BinaryTypes.String, func() string { return "prefix" + integer() }, []parquet.Encoding{e.Plain, e.RLEDict, e.DeltaLengthByteArray, e.DeltaByteArray}},
		{&arrow.Decimal128Type{Precision: 30}, integer, []parquet.Encoding{e.Plain, e.RLEDict}},
	} {
		for _, encoding := range c.encodings {
			for _, nullable := range []bool{false, true} {
				builder := array.NewBuilder(memory.DefaultAllocator, c.typ)
				for builder.Len() < rows {
					value := c.value()
					if nullable && random.IntN(4) == 0 {
						value = array.NullValueStr
					}
					for range min(1+40*(random.IntN(50)/49), rows-builder.Len()) {
						check(t, builder.AppendValueFromString(value))
					}
				}
				name := fmt.Sprint("c", len(fields))
				fields, columns = append(fields, arrow.Field{Name: name, Type: c.typ, Nullable: nullable}), append(columns, builder.NewArray())
				if encoding != e.RLEDict {
					options = append(options, parquet.WithDictionaryFor(name, false), parquet.WithEncodingFor(name, encoding))
				}
			}
		}
	}
	batch := array.NewRecordBatch(arrow.NewSchema(fields, nil), columns, rows)
	for _, version := range []parquet.DataPageVersion{parquet.DataPageV1, parquet.DataPageV2} {
		file, err := os.Create(filepath.Join(t.TempDir(), "theirs"))
		check(t, err)
		properties := parquet.NewWriterProperties(append(options, parquet.WithDataPageVersion(version),
			parquet.WithDataPageSize(900), parquet.WithBatchSize(333), parquet.WithMaxRowGroupLength(7001))...)
		writer, err := pqarrow.NewFileWriter(batch.Schema(), file, properties, pqarrow.DefaultWriterProps())
		check(t, err)
		check(t, errors.Join(writer.Write(batch), writer.Close()))
		ipctest.Same(t, read(t, convert(t, file.Name(), "arrows")), rowsOf(batch))
		ipctest.Same(t, read(t, convert(t, file.Name(), "parquet")), rowsOf(batch))
	}
}
