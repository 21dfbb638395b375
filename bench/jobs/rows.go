package jobs

import (
	"errors"
	"math/rand/v2"
	"os"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

// writeRows writes an Arrow stream with one row for each key, in order, filled
// to the source's width with its noise and, if there is room left, with a label.
func writeRows(path string, source skewSource, keys int64) (err error) {
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Sync(), file.Close()) }()
	payload, label := make([]byte, source.noise), make([]byte, source.width-arrow.Int64SizeBytes-source.noise)
	fields := []arrow.Field{
		{Name: "key", Type: arrow.PrimitiveTypes.Int64},
		{Name: source.name, Type: &arrow.FixedSizeBinaryType{ByteWidth: len(payload)}},
	}
	if len(label) > 0 {
		fields = append(fields, arrow.Field{Name: source.name + "_label", Type: &arrow.FixedSizeBinaryType{ByteWidth: len(label)}})
	}
	schema := arrow.NewSchema(fields, nil)
	builder := array.NewRecordBuilder(memory.DefaultAllocator, schema)
	defer builder.Release()
	writer := ipc.NewWriter(file, ipc.WithSchema(schema))
	random := rand.NewChaCha8([32]byte{byte(source.width / 8)})
	_, _ = random.Read(label) // the same in every row
	const batchBytes = 256 << 10
	for key := int64(0); key < keys; {
		for end := min(key+int64(batchBytes/source.width), keys); key < end; key++ {
			_, _ = random.Read(payload)
			builder.Field(0).(*array.Int64Builder).Append(key)
			builder.Field(1).(*array.FixedSizeBinaryBuilder).Append(payload)
			if len(label) > 0 {
				builder.Field(2).(*array.FixedSizeBinaryBuilder).Append(label)
			}
		}
		record := builder.NewRecord()
		err := writer.Write(record)
		record.Release()
		if err != nil {
			return err
		}
	}
	return writer.Close()
}
