package arrowfile

import (
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/take"
)

func hasDictionary(t arrow.DataType) bool {
	switch t := take.Storage(t).(type) {
	case *arrow.DictionaryType:
		return true
	case arrow.NestedType:
		return slices.ContainsFunc(t.Fields(), func(f arrow.Field) bool { return hasDictionary(f.Type) })
	}
	return false
}

// decodedFields replaces each dictionary, at any depth, with the type of its values.
func decodedFields(fields []arrow.Field) []arrow.Field {
	fields = slices.Clone(fields)
	for i, field := range fields {
		if hasDictionary(field.Type) {
			fields[i] = arrow.Field{Name: field.Name, Type: decodedType(field.Type), Nullable: field.Nullable}
		}
	}
	return fields
}

func decodedType(t arrow.DataType) arrow.DataType {
	t = take.Plain(t)
	if !hasDictionary(t) {
		return t
	}
	nested := t.(arrow.NestedType)
	return take.WithFields(nested, decodedFields(nested.Fields()))
}

// decoded returns data as the type that decodedFields chose. The caller releases it.
func decoded(data arrow.ArrayData, to arrow.DataType) (arrow.ArrayData, error) {
	if !hasDictionary(data.DataType()) {
		data.Retain()
		return data, nil
	}
	if !arrow.TypeEqual(data.DataType(), take.Plain(data.DataType())) {
		plain, err := take.Decode(memory.DefaultAllocator, data)
		if err != nil {
			return nil, err
		}
		defer plain.Release()
		return decoded(plain, to)
	}
	children := make([]arrow.ArrayData, len(data.Children()))
	for i, field := range to.(arrow.NestedType).Fields() {
		child, err := decoded(data.Children()[i], field.Type)
		if err != nil {
			return nil, err
		}
		defer child.Release()
		children[i] = child
	}
	return array.NewData(to, data.Len(), data.Buffers(), children, data.NullN(), data.Offset()), nil
}

func decodedRecord(record arrow.Record, to *arrow.Schema) (arrow.Record, error) {
	columns := make([]arrow.Array, record.NumCols())
	for i, column := range record.Columns() {
		data, err := decoded(column.Data(), to.Field(i).Type)
		if err != nil {
			return nil, err
		}
		columns[i] = array.MakeFromData(data)
		data.Release()
		defer columns[i].Release()
	}
	return array.NewRecord(to, columns, record.NumRows()), nil
}
