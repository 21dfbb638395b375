package annotation

import "github.com/apache/arrow/go/v15/arrow"

// A UUID in a file is read as text, so that it is the same key in every format. This
// metadata of its field lets a writer make it a UUID again.
const uuidTextKey, uuidTextValue = "PARQUET:logical_type", "UUID"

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
