package arrowipc

import (
	"bytes"

	"github.com/apache/arrow/go/v15/arrow"
)

// ReadWidenedSchema decodes the schema at the start of a stream, with decimal128
// in place of the decimal32 and decimal64 that Arrow v15 lacks. It suits a schema
// that describes values which are kept in another format.
func ReadWidenedSchema(stream []byte) (schema *arrow.Schema, err error) {
	defer guard(&err)
	metadata, err := readMetadata(bytes.NewReader(stream))
	if err != nil {
		return nil, err
	}
	e, err := parseEnvelope(metadata)
	if err != nil {
		return nil, err
	}
	// Fields may share their children, so only a count ends the walk for sure.
	visited := 0
	var widen func(field table) error
	widen = func(field table) error {
		if visited++; visited > MaxFields {
			return invalid("the schema has more than %d fields", MaxFields)
		}
		if t, ok := field.child(fieldType); ok && field.byte(fieldTypeKind) == typeDecimal && t.GetInt32Slot(slot(decimalBitWidth), 128) < 128 {
			t.MutateInt32Slot(slot(decimalBitWidth), 128)
		}
		return field.each(fieldChildren, widen)
	}
	if err := e.header.each(schemaFields, widen); err != nil {
		return nil, err
	}
	schema, _, err = decodeSchema(metadata)
	return schema, err
}
