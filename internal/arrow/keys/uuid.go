package keys

import (
	"encoding/hex"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// Arrow marks a UUID's 16 bytes as an extension, and the Parquet reader marks its text.
const (
	extensionNameKey, extensionDataKey, uuidExtension = "ARROW:extension:name", "ARROW:extension:metadata", "arrow.uuid"
	logicalTypeKey, uuidLogicalType                   = "PARQUET:logical_type", "UUID"
)

func isUUID(field arrow.Field) bool {
	name, _ := field.Metadata.GetValue(extensionNameKey)
	if extension, ok := field.Type.(arrow.ExtensionType); ok {
		name = extension.ExtensionName()
	}
	logical, _ := field.Metadata.GetValue(logicalTypeKey)
	return name == uuidExtension || logical == uuidLogicalType
}

// NeedsUUIDText reports whether a column holds UUIDs as bytes, and another that it is compared with as text.
func NeedsUUIDText(field, other arrow.Field) bool {
	packed, ok := take.Plain(field.Type).(*arrow.FixedSizeBinaryType)
	if !ok || packed.ByteWidth != 16 {
		return false
	}
	text, ok := take.Plain(other.Type).(arrow.BinaryDataType)
	return ok && text.IsUtf8() && (isUUID(field) || isUUID(other))
}

// UUIDTextField describes the result of UUIDText.
func UUIDTextField(field arrow.Field) arrow.Field {
	own := annotation.Filter(field.Metadata, func(key, _ string) bool { return key != extensionNameKey && key != extensionDataKey })
	field.Type, field.Metadata = arrow.BinaryTypes.String, annotation.Overlay(own, arrow.NewMetadata([]string{logicalTypeKey}, []string{uuidLogicalType}))
	return field
}

// UUIDText spells values of 16 bytes as UUIDs, in lower case. The caller releases the result.
func UUIDText(mem memory.Allocator, column arrow.Array) (arrow.Array, error) {
	v, err := open(mem, column.Data())
	if err != nil {
		return nil, err
	}
	defer v.release()
	builder, at := array.NewBinaryBuilder(mem, arrow.BinaryTypes.String), take.Bytes(v.data)
	defer builder.Release()
	builder.Reserve(v.len())
	builder.ReserveData(36 * v.len())
	text := make([]byte, 0, 37)
	for row := range v.len() {
		if v.isNull(row) {
			builder.AppendNull()
			continue
		}
		text = text[:0]
		for _, group := range [...][2]int{{0, 4}, {4, 6}, {6, 8}, {8, 10}, {10, 16}} {
			text = append(hex.AppendEncode(text, at(row)[group[0]:group[1]]), '-')
		}
		builder.Append(text[:36])
	}
	binary := builder.NewBinaryArray()
	defer binary.Release()
	return array.MakeFromData(binary.Data()), nil
}
