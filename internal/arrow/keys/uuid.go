package keys

import (
	"bytes"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// IsUUID reports whether a field is marked as UUIDs, in bytes or in text.
func IsUUID(field arrow.Field) bool {
	plain := field
	plain.Type = take.Plain(field.Type)
	return annotation.IsUUIDBytes(field) || annotation.IsUUIDBytes(plain) || annotation.IsUUIDText(field)
}

// NeedsUUIDText reports whether a column holds UUIDs as bytes, and another that it is compared with as text.
func NeedsUUIDText(field, other arrow.Field) bool {
	packed, ok := take.Plain(field.Type).(*arrow.FixedSizeBinaryType)
	if !ok || packed.ByteWidth != 16 {
		return false
	}
	text, ok := take.Plain(other.Type).(arrow.BinaryDataType)
	return ok && text.IsUtf8() && (IsUUID(field) || IsUUID(other))
}

// UUIDTextField describes the result of UUIDText.
func UUIDTextField(field arrow.Field) arrow.Field {
	own := annotation.Filter(field.Metadata, func(key, _ string) bool { return !strings.HasPrefix(key, "ARROW:extension:") })
	field.Type, field.Metadata = arrow.BinaryTypes.String, annotation.Overlay(own, annotation.UUIDText())
	return field
}

// UUIDText spells values of 16 bytes as UUIDs, in lower case. The caller releases the result.
func UUIDText(mem memory.Allocator, column arrow.Array) (arrow.Array, error) {
	return respell(mem, column, annotation.AppendUUID)
}

// LowerUUIDs puts the UUIDs in a column of text into lower case. It returns nil if all are so already.
func LowerUUIDs(mem memory.Allocator, column *array.String) (arrow.Array, error) {
	if !bytes.ContainsAny(column.ValueBytes(), "ABCDEF") {
		return nil, nil
	}
	changed := false
	lowered, err := respell(mem, column, func(text, value []byte) []byte {
		if !spellsUUID(value) {
			return append(text, value...)
		}
		for _, c := range value {
			text = append(text, c|0x20) // Digits and hyphens have this bit already.
		}
		changed = changed || !bytes.Equal(text, value)
		return text
	})
	if err == nil && !changed {
		lowered.Release()
		return nil, nil
	}
	return lowered, err
}

func spellsUUID(value []byte) bool {
	const form = "xxxxxxxx-xxxx-xxxx-xxxx-xxxxxxxxxxxx"
	if len(value) != len(form) {
		return false
	}
	for i, c := range value {
		isDigit := '0' <= c && c <= '9' || 'a' <= c|0x20 && c|0x20 <= 'f'
		if form[i] == 'x' && !isDigit || form[i] == '-' && c != '-' {
			return false
		}
	}
	return true
}

// respell makes a column of text with what spell appends for each value.
func respell(mem memory.Allocator, column arrow.Array, spell func(text, value []byte) []byte) (arrow.Array, error) {
	v, err := open(mem, column.Data())
	if err != nil {
		return nil, err
	}
	defer v.release()
	builder, at := array.NewBinaryBuilder(mem, arrow.BinaryTypes.String), take.Bytes(v.data)
	defer builder.Release()
	builder.Reserve(v.len())
	builder.ReserveData(36 * v.len())
	var text []byte
	for row := range v.len() {
		if v.isNull(row) {
			builder.AppendNull()
			continue
		}
		text = spell(text[:0], at(row))
		builder.Append(text)
	}
	binary := builder.NewBinaryArray()
	defer binary.Release()
	return array.MakeFromData(binary.Data()), nil
}
