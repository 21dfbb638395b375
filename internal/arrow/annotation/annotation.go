// Package annotation keeps the key-value metadata of schemas and fields true
// when their table is narrowed, joined or united with others.
package annotation

import (
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/take"
)

// schemaCopies are keys under which engines keep their own form of the whole schema, which they trust over the file's.
var schemaCopies = []string{"org.apache.spark.sql.parquet.row.metadata", "iceberg.schema", "huggingface"}

// Filter returns the pairs that keep accepts.
func Filter(m arrow.Metadata, keep func(key, value string) bool) arrow.Metadata {
	var keys, values []string
	for i, key := range m.Keys() {
		if value := m.Values()[i]; keep(key, value) {
			keys, values = append(keys, key), append(values, value)
		}
	}
	return arrow.NewMetadata(keys, values)
}

// Overlay returns the pairs of both, with those of top where both have a key.
func Overlay(bottom, top arrow.Metadata) arrow.Metadata {
	if bottom.Len() == 0 {
		return top
	}
	rest := Filter(bottom, func(key, _ string) bool { return top.FindKey(key) < 0 })
	return arrow.NewMetadata(slices.Concat(rest.Keys(), top.Keys()), slices.Concat(rest.Values(), top.Values()))
}

func agreed(a, b arrow.Metadata) arrow.Metadata {
	return Filter(a, func(key, value string) bool {
		other, ok := b.GetValue(key)
		return ok && other == value
	})
}

// Mixed returns a field whose values may also come from another. It keeps the
// metadata, at any depth, on which they agree.
func Mixed(field, other arrow.Field) arrow.Field {
	if other.Type.ID() == arrow.NULL { // It brings no values.
		return field
	}
	field.Metadata = agreed(field.Metadata, other.Metadata)
	nested, ok := field.Type.(arrow.NestedType)
	if !ok {
		return field
	}
	fields := nested.Fields()
	for i, child := range fields {
		fields[i] = Mixed(child, counterpart(other.Type, child, len(fields)))
	}
	if slices.EqualFunc(fields, nested.Fields(), arrow.Field.Equal) {
		return field
	}
	field.Type = take.WithFields(nested, fields)
	return field
}

// counterpart finds among the fields of t the one that stands for one of n, or else returns that without its metadata.
func counterpart(t arrow.DataType, field arrow.Field, n int) arrow.Field {
	if nested, ok := take.Plain(t).(arrow.NestedType); ok {
		for _, other := range nested.Fields() {
			if other.Name == field.Name || n == 1 {
				return other
			}
		}
	}
	return arrow.Field{Type: arrow.PrimitiveTypes.Int8}
}

// Reshaped returns the schema of a table whose columns were chosen, added or given other types.
func Reshaped(from *arrow.Schema, fields []arrow.Field) *arrow.Schema {
	return United([]*arrow.Schema{from}, fields)
}

// Select returns the schema of a table's columns at some places.
func Select(from *arrow.Schema, places []int) *arrow.Schema {
	fields := make([]arrow.Field, len(places))
	for i, place := range places {
		fields[i] = from.Field(place)
	}
	return Reshaped(from, fields)
}

// United returns the schema of the rows of several tables, whose columns have become fields.
func United(tables []*arrow.Schema, fields []arrow.Field) *arrow.Schema {
	metadata, same := tables[0].Metadata(), true
	for _, table := range tables {
		metadata = agreed(metadata, table.Metadata())
		same = same && slices.EqualFunc(table.Fields(), fields, func(a, b arrow.Field) bool { return a.Name == b.Name && sameValues(a, b) })
	}
	if !same {
		metadata = Filter(metadata, func(key, _ string) bool {
			return !slices.Contains(schemaCopies, key) && key != pandasKey && key != geoKey
		})
	}
	origins := make([][]Origin, len(fields))
	for i, field := range fields {
		for _, table := range tables {
			origins[i] = append(origins[i], Origin{table, field.Name})
		}
	}
	return arrow.NewSchema(fields, new(Overlay(describe(fields, origins, tables[0]), metadata)))
}

// An Origin is a column of an input.
type Origin struct {
	Table  *arrow.Schema
	Column string
}

// Joined returns the schema of a join, each of whose fields has values from its
// origins. Of the inputs' own metadata it keeps only what describes those columns.
func Joined(fields []arrow.Field, origins [][]Origin) *arrow.Schema {
	return arrow.NewSchema(fields, new(describe(fields, origins, nil)))
}

func sameValues(a, b arrow.Field) bool {
	return arrow.TypeEqual(take.Plain(a.Type), take.Plain(b.Type))
}
