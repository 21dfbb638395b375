package annotation

// pandas and GeoParquet each describe all columns in one JSON document, which
// must be taken apart and put together again when the columns change.

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
)

const pandasKey, geoKey = "pandas", "geo"

// An object is JSON of which only some members are understood.
type object map[string]json.RawMessage

// member returns the zero value if the member is absent or of another type.
func member[T string | *int64 | []object | []json.RawMessage | map[string]object](o object, name string) (value T) {
	_ = json.Unmarshal(o[name], &value)
	return value
}

func encode[T string | object | []object | []json.RawMessage | map[string]object](value T) json.RawMessage {
	text, _ := json.Marshal(value) // These types cannot fail.
	return text
}

func parse(text []byte) (o object) {
	_ = json.Unmarshal(text, &o) // What is not an object describes nothing.
	return o
}

func document(table *arrow.Schema, key string) object {
	text, _ := table.Metadata().GetValue(key)
	return parse([]byte(text))
}

// describe returns the documents for some fields. Whole is the table whose index they may keep, or nil.
func describe(fields []arrow.Field, origins [][]Origin, whole *arrow.Schema) arrow.Metadata {
	var keys, values []string
	if entries, from := collect(fields, origins, pandasKey, pandasEntries); from != nil {
		keys, values = append(keys, pandasKey), append(values, string(encode(pandasDocument(from, fields, entries, whole))))
	}
	if entries, from := collect(fields, origins, geoKey, geoEntries); from != nil {
		keys, values = append(keys, geoKey), append(values, string(encode(geoDocument(from, entries))))
	}
	return arrow.NewMetadata(keys, values)
}

// collect returns the entry of each field whose origins all have its type and say
// the same of it, and the document of the first such origin.
func collect(fields []arrow.Field, origins [][]Origin, key string, split func(object) map[string]object) (entries map[string]object, first object) {
	entries = map[string]object{}
	tables := map[*arrow.Schema]map[string]object{}
	entryOf := func(o Origin, field arrow.Field) object {
		if _, ok := tables[o.Table]; !ok {
			tables[o.Table] = split(document(o.Table, key))
		}
		entry := tables[o.Table][o.Column]
		if at := o.Table.FieldIndices(o.Column); len(at) != 1 || !sameValues(o.Table.Field(at[0]), field) {
			return nil
		}
		return entry
	}
	for i, field := range fields {
		entry := entryOf(origins[i][0], field)
		if entry == nil || slices.ContainsFunc(origins[i][1:], func(o Origin) bool { return !bytes.Equal(encode(entryOf(o, field)), encode(entry)) }) {
			continue
		}
		if entries[field.Name] = maps.Clone(entry); first == nil {
			first = document(origins[i][0].Table, key)
		}
	}
	return entries, first
}

func pandasEntries(document object) map[string]object {
	entries := map[string]object{}
	for _, entry := range member[[]object](document, "columns") {
		name := member[string](entry, "field_name")
		if _, ok := entry["field_name"]; !ok { // as before pandas 0.22
			name = member[string](entry, "name")
		}
		entries[name] = entry
	}
	return entries
}

func pandasDocument(from object, fields []arrow.Field, entries map[string]object, whole *arrow.Schema) object {
	index, isIndex := []json.RawMessage{}, map[string]bool{}
	if whole != nil {
		for _, level := range member[[]json.RawMessage](document(whole, pandasKey), "index_columns") {
			// A level is the name of a column, or else a range of numbers.
			var name string
			if json.Unmarshal(level, &name) != nil || entries[name] != nil {
				index, isIndex[name] = append(index, level), true
			}
		}
	}
	var columns []object
	for _, field := range fields {
		if entry := entries[field.Name]; entry != nil {
			if entry["field_name"] = encode(field.Name); !isIndex[field.Name] {
				entry["name"] = entry["field_name"]
			}
			columns = append(columns, entry)
		}
	}
	if whole == nil || len(columns) < len(fields) {
		// It says what type the columns' names are, which new names need not be.
		from["column_indexes"] = encode([]object{})
		delete(from, "attributes")
	}
	from["index_columns"], from["columns"] = encode(index), encode(columns)
	return from
}

// ForRows returns metadata for a table of so many rows, or for rows in a new
// order if that is negative. It lacks a pandas index that numbered other rows.
func ForRows(m arrow.Metadata, rows int64) arrow.Metadata {
	text, _ := m.GetValue(pandasKey)
	pandas := parse([]byte(text))
	levels := member[[]json.RawMessage](pandas, "index_columns")
	kept := slices.DeleteFunc(slices.Clone(levels), func(level json.RawMessage) bool {
		index := rangeOf(level)
		return index != nil && index.Rows != rows
	})
	if len(kept) == len(levels) {
		return m
	}
	pandas["index_columns"] = encode(kept)
	return Overlay(m, arrow.NewMetadata([]string{pandasKey}, []string{string(encode(pandas))}))
}

func geoEntries(document object) map[string]object {
	entries := member[map[string]object](document, "columns")
	for _, entry := range entries {
		// These speak of the table's rows, and of its other columns.
		delete(entry, "bbox")
		delete(entry, "covering")
	}
	return entries
}

func geoDocument(from object, entries map[string]object) object {
	if entries[member[string](from, "primary_column")] == nil {
		from["primary_column"] = encode(slices.Min(slices.Collect(maps.Keys(entries))))
	}
	from["columns"] = encode(entries)
	return from
}
