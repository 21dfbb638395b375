package annotation

import (
	"encoding/hex"

	"github.com/apache/arrow/go/v15/arrow"
)

// A UUID in Parquet is read as text, so that it matches a key from a text file. This
// metadata of its field lets a writer make it a UUID again.
const uuidTextKey, uuidTextValue = "PARQUET:logical_type", "UUID"

// UUIDText returns the metadata that marks a field of text as UUIDs.
func UUIDText() arrow.Metadata {
	return arrow.NewMetadata([]string{uuidTextKey}, []string{uuidTextValue})
}

// AppendUUID spells 16 bytes as a UUID, in lower case.
func AppendUUID(text, uuid []byte) []byte {
	for _, n := range [...]int{4, 2, 2, 2} {
		text, uuid = append(hex.AppendEncode(text, uuid[:n]), '-'), uuid[n:]
	}
	return hex.AppendEncode(text, uuid)
}

// IsUUIDText reports whether a field of text holds UUIDs, in lower case and with hyphens.
func IsUUIDText(field arrow.Field) bool {
	value, _ := field.Metadata.GetValue(uuidTextKey)
	return value == uuidTextValue
}

// IsUUIDBytes reports whether a field has Arrow's extension type for UUIDs, whether or not that is registered.
func IsUUIDBytes(field arrow.Field) bool {
	name, _ := field.Metadata.GetValue("ARROW:extension:name")
	storage := field.Type
	if extension, ok := storage.(arrow.ExtensionType); ok {
		name, storage = extension.ExtensionName(), extension.StorageType()
	}
	bytes, ok := storage.(*arrow.FixedSizeBinaryType)
	return ok && bytes.ByteWidth == 16 && name == "arrow.uuid"
}
