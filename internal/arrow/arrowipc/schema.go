package arrowipc

import (
	"bytes"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/ipc"

	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// column is a field's type with what the IPC format adds to it.
type column struct {
	typ      arrow.DataType
	children []*column
	// A dictionary-encoded column has the number and the type of its values.
	dictionary int64
	values     *column
}

// EncodeSchema returns the metadata of a schema message, which has no body.
func EncodeSchema(schema *arrow.Schema) (metadata []byte, err error) {
	defer guard(&err)
	var stream bytes.Buffer
	if err := ipc.NewWriter(&stream, ipc.WithSchema(schema)).Close(); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnsupported, err)
	}
	return readMetadata(&stream)
}

func decodeSchema(metadata []byte) (schema *arrow.Schema, columns []*column, err error) {
	defer guard(&err)
	e, err := parseEnvelope(metadata)
	if err != nil {
		return nil, nil, err
	}
	if e.kind != kindSchema || e.bodyLength != 0 {
		return nil, nil, invalid("the first message is not a schema")
	}
	if e.header.int16(schemaEndianness) != 0 {
		return nil, nil, fmt.Errorf("%w: it is big-endian", ErrUnsupported)
	}
	var s survey
	if err := s.pairs(e.header, schemaMetadata); err != nil {
		return nil, nil, err
	}
	if err := e.header.each(schemaFields, func(field table) error { return s.field(field, 1) }); err != nil {
		return nil, nil, err
	}
	reader, err := ipc.NewReader(bytes.NewReader(append(appendPrefix(nil, len(metadata)), metadata...)))
	if err != nil {
		return nil, nil, invalid("%s", suggest.Printable(err.Error()))
	}
	defer reader.Release()
	schema = reader.Schema()
	if fields, changed := withMapMetadata(schema.Fields(), e.header, schemaFields); changed {
		schema = arrow.NewSchema(fields, new(schema.Metadata()))
	}
	columns, err = s.columns(schema.Fields())
	return schema, columns, err
}

// withMapMetadata gives the keys and items of maps their metadata, which Arrow's reader drops.
func withMapMetadata(fields []arrow.Field, owner table, list int) (_ []arrow.Field, changed bool) {
	i := 0
	_ = owner.each(list, func(stored table) error { // Nothing here fails.
		if i++; i > len(fields) {
			return nil
		}
		field := &fields[i-1]
		if nested, ok := field.Type.(arrow.NestedType); ok && field.Type.ID() != arrow.EXTENSION {
			if children, below := withMapMetadata(nested.Fields(), stored, fieldChildren); below {
				field.Type, changed = take.WithFields(nested, children), true
			}
		}
		var keys, values []string
		_ = stored.each(fieldMetadata, func(pair table) error {
			keys, values = append(keys, string(pair.vector(pairKey, 1))), append(values, string(pair.vector(pairValue, 1)))
			return nil
		})
		if len(keys) > 0 && !field.HasMetadata() && field.Type.ID() != arrow.EXTENSION {
			field.Metadata, changed = arrow.NewMetadata(keys, values), true
		}
		return nil
	})
	return fields, changed
}

// survey walks a schema before Arrow does. Flatbuffers may share or nest their
// parts without end, so a small message can describe a vast schema.
type survey struct {
	fields, bytes int
	dictionaries  []int64 // in depth-first order
}

// pairCost is about what a key and value take in memory, apart from their text.
const pairCost = 32

func (s *survey) spend(n int) error {
	if s.bytes += n; s.bytes > MaxMetadata {
		return invalid("the schema's names and metadata are over the limit of %d bytes", MaxMetadata)
	}
	return nil
}

func (s *survey) pairs(owner table, field int) error {
	return owner.each(field, func(pair table) error {
		return s.spend(pairCost + len(pair.vector(pairKey, 1)) + len(pair.vector(pairValue, 1)))
	})
}

func (s *survey) field(field table, depth int) error {
	if s.fields++; s.fields > MaxFields {
		return invalid("the schema has more than %d fields", MaxFields)
	}
	if depth > MaxDepth {
		return invalid("types are nested more than %d deep", MaxDepth)
	}
	name := field.vector(fieldName, 1)
	size := len(name)
	if typ, ok := field.child(fieldType); ok {
		switch field.byte(fieldTypeKind) {
		case typeDecimal:
			if bits := typ.GetInt32Slot(slot(decimalBitWidth), 128); bits == 32 || bits == 64 {
				return fmt.Errorf("%w: column %s has type decimal%d; write it as decimal128",
					ErrUnsupported, suggest.Quote(string(name)), bits)
			}
		case typeTimestamp:
			size += len(typ.vector(timestampZone, 1))
		case typeUnion:
			size += len(typ.vector(unionTypeIDs, 4))
		}
	}
	if err := s.spend(size); err != nil {
		return err
	}
	if err := s.pairs(field, fieldMetadata); err != nil {
		return err
	}
	if encoding, ok := field.child(fieldDictionary); ok {
		s.dictionaries = append(s.dictionaries, encoding.int64(dictionaryID))
	}
	return field.each(fieldChildren, func(child table) error { return s.field(child, depth+1) })
}

// columns pairs the decoded fields with the dictionary numbers that were seen.
func (s *survey) columns(fields []arrow.Field) ([]*column, error) {
	columns := make([]*column, len(fields))
	for i, field := range fields {
		err := checkType(take.Storage(field.Type))
		c := &column{typ: field.Type}
		columns[i] = c
		if encoded, ok := take.Storage(field.Type).(*arrow.DictionaryType); ok {
			c.dictionary, s.dictionaries = s.dictionaries[0], s.dictionaries[1:]
			c.values = &column{typ: encoded.ValueType}
			c, err = c.values, checkType(encoded.ValueType)
		}
		if err == nil {
			c.children, err = s.columns(childFields(take.Storage(c.typ)))
		}
		if err != nil {
			return nil, fmt.Errorf("column %s: %w", suggest.Quote(field.Name), err)
		}
	}
	return columns, nil
}

// checkType refuses parameters that Arrow accepts here and trips over later.
func checkType(t arrow.DataType) error {
	const maxDigits = 76 // of a decimal256
	switch t := t.(type) {
	case *arrow.FixedSizeBinaryType:
		if t.ByteWidth < 0 {
			return invalid("its width is negative")
		}
	case arrow.DecimalType:
		most := int32(maxDigits)
		if t.ID() == arrow.DECIMAL128 {
			most /= 2
		}
		if p, s := t.GetPrecision(), t.GetScale(); p < 1 || p > most || s < -most || s > most {
			return invalid("%s is out of range", t)
		}
	case arrow.UnionType:
		for child, code := range t.TypeCodes() {
			if t.ChildIDs()[code] != child {
				return invalid("its union repeats type code %d", code)
			}
		}
	}
	return nil
}
