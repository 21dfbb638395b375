package compat

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"
	"github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/compress"
	"github.com/apache/arrow-go/v18/parquet/pqarrow"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
)

// sample returns a batch of the types that Parquet has, and perhaps of others.
func sample(t *testing.T, onlyParquet bool) arrow.RecordBatch {
	text, i32 := arrow.BinaryTypes.String, arrow.PrimitiveTypes.Int32
	members := []arrow.Field{{Name: "n", Type: i32, Nullable: true}, {Name: "s", Type: text, Nullable: true}}
	columns := []struct {
		typ    arrow.DataType
		values string
	}{
		{arrow.PrimitiveTypes.Int64, `[1, null, -3]`},
		{arrow.PrimitiveTypes.Uint8, `[255, null, 0]`},
		{arrow.PrimitiveTypes.Float64, `[0.1, null, 1e300]`},
		{arrow.FixedWidthTypes.Boolean, `[true, null, false]`},
		{text, `["é", null, ""]`},
		{&arrow.Decimal256Type{Precision: 45, Scale: 2}, `["-12345678901234567890.25", null, "0.5"]`},
		{arrow.FixedWidthTypes.Date32, `["1969-12-31", null, "2024-02-29"]`},
		{&arrow.TimestampType{Unit: arrow.Nanosecond, TimeZone: "UTC"}, `[1, null, -1]`},
		{&arrow.TimestampType{Unit: arrow.Microsecond}, `[1, null, -1]`},
		{&arrow.DictionaryType{IndexType: i32, ValueType: text}, `["x", null, "x"]`},
		{arrow.ListOf(i32), `[[1, null], null, []]`},
		{arrow.StructOf(members...), `[{"n": 1, "s": null}, null, {"n": null, "s": "b"}]`},
		{arrow.MapOf(text, i32), `[[{"key": "k", "value": 1}], null, []]`},
		// Parquet's share ends here.
		{arrow.BinaryTypes.StringView, `["too long to lie inline", null, "short"]`},
		{arrow.LargeListOf(text), `[["a"], null, []]`},
		{arrow.FixedWidthTypes.Duration_ms, `[1, null, -1]`},
		{arrow.DenseUnionOf(members, []arrow.UnionTypeCode{3, 7}), `[[3, 1], [7, "a"], [3, 2]]`},
	}
	if onlyParquet {
		columns = columns[:len(columns)-4]
	}
	var fields []arrow.Field
	var arrays []arrow.Array
	for i, c := range columns {
		a, _, err := array.FromJSON(memory.DefaultAllocator, c.typ, strings.NewReader(c.values))
		check(t, err)
		fields, arrays = append(fields, arrow.Field{Name: fmt.Sprint("c", i), Type: c.typ, Nullable: true}), append(arrays, a)
	}
	return array.NewRecordBatch(arrow.NewSchema(fields, nil), arrays, 3)
}

func rowsOf(batch arrow.RecordBatch) (rows []string) {
	for row := range int(batch.NumRows()) {
		var line string
		for _, column := range batch.Columns() {
			line += column.ValueStr(row) + "|"
		}
		rows = append(rows, line)
	}
	return rows
}

// read opens a file with arrow-go v18.
func read(t *testing.T, path string) (rows []string) {
	content, err := os.ReadFile(path)
	check(t, err)
	var reader array.RecordReader
	switch filepath.Ext(path) {
	case ".arrow":
		file, err := ipc.NewFileReader(bytes.NewReader(content))
		check(t, err)
		for i := range file.NumRecords() {
			batch, err := file.RecordBatchAt(i)
			check(t, err)
			rows = append(rows, rowsOf(batch)...)
		}
		return rows
	case ".parquet":
		table, err := pqarrow.ReadTable(t.Context(), bytes.NewReader(content), nil, pqarrow.ArrowReadProperties{}, memory.DefaultAllocator)
		check(t, err)
		reader = array.NewTableReader(table, 0)
	default:
		reader, err = ipc.NewReader(bytes.NewReader(content))
		check(t, err)
	}
	for reader.Next() {
		rows = append(rows, rowsOf(reader.RecordBatch())...)
	}
	check(t, reader.Err())
	return rows
}

type batchWriter interface {
	Write(arrow.RecordBatch) error
	Close() error
}

func TestToAndFromArrowGo(t *testing.T) {
	toParquet := func(options ...parquet.WriterProperty) func(*bytes.Buffer, *arrow.Schema) (batchWriter, error) {
		return func(out *bytes.Buffer, s *arrow.Schema) (batchWriter, error) {
			return pqarrow.NewFileWriter(s, out, parquet.NewWriterProperties(options...), pqarrow.NewArrowWriterProperties(pqarrow.WithStoreSchema()))
		}
	}
	for name, create := range map[string]func(*bytes.Buffer, *arrow.Schema) (batchWriter, error){
		"stream": func(out *bytes.Buffer, s *arrow.Schema) (batchWriter, error) {
			return ipc.NewWriter(out, ipc.WithSchema(s), ipc.WithZstd()), nil
		},
		"file": func(out *bytes.Buffer, s *arrow.Schema) (batchWriter, error) {
			return ipc.NewFileWriter(out, ipc.WithSchema(s), ipc.WithLZ4())
		},
		"parquet":             toParquet(parquet.WithCompression(compress.Codecs.Lz4Raw)),
		"parquet with Brotli": toParquet(parquet.WithCompression(compress.Codecs.Brotli)),
		"parquet v2":          toParquet(parquet.WithDataPageVersion(parquet.DataPageV2), parquet.WithCompression(compress.Codecs.Zstd), parquet.WithDictionaryDefault(false)),
	} {
		t.Run(name, func(t *testing.T) {
			extensions := []string{"arrow", "arrows"}
			if strings.HasPrefix(name, "parquet") {
				extensions = append(extensions, "parquet")
			}
			batch := sample(t, len(extensions) == 3)
			var content bytes.Buffer
			writer, err := create(&content, batch.Schema())
			check(t, err)
			check(t, errors.Join(writer.Write(batch), writer.Write(batch), writer.Close()))
			path := filepath.Join(t.TempDir(), "theirs")
			check(t, os.WriteFile(path, content.Bytes(), 0o600))
			for _, extension := range extensions {
				ipctest.Same(t, read(t, convert(t, path, extension)), append(rowsOf(batch), rowsOf(batch)...))
			}
		})
	}
}

func TestGoldFilesOpenInArrowGoAfterBraid(t *testing.T) {
	for _, path := range ipctest.GoldFiles(t) {
		if strings.Contains(path, "decimal32") || strings.Contains(path, "decimal64") {
			continue
		}
		t.Run(filepath.Base(path), func(t *testing.T) {
			want := read(t, path)
			ipctest.Same(t, read(t, convert(t, path, "arrows")), want)
			ipctest.Same(t, read(t, convert(t, path, "arrow")), want)
		})
	}
}
