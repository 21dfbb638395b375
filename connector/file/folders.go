package file

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file/internal/listing"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/option"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// folderFields returns the columns that key=value folders make. As in DuckDB, each
// is an integer or a date if all of its values are, and else text.
func (s *settings) folderFields(folders [][]listing.Key) []arrow.Field {
	var names []string
	values := map[string][]string{}
	for _, keys := range folders {
		for _, key := range keys {
			if !slices.Contains(names, key.Name) {
				names = append(names, key.Name)
			}
			if seen := values[key.Name]; !key.Null && key.Value != nullFolder && (len(seen) == 0 || seen[len(seen)-1] != key.Value) {
				values[key.Name] = append(seen, key.Value)
			}
		}
	}
	fields := make([]arrow.Field, len(names))
	for i, forced := range s.text.Rules.TypesFor(names) {
		all := func(fits func(string) bool) bool {
			return len(values[names[i]]) > 0 && !slices.ContainsFunc(values[names[i]], func(v string) bool { return !fits(v) })
		}
		switch fields[i] = (arrow.Field{Name: names[i], Type: arrow.BinaryTypes.String, Nullable: true}); {
		case forced != nil:
			fields[i].Type = forced
		case all(isInteger):
			fields[i].Type = arrow.PrimitiveTypes.Int64
		case all(func(v string) bool { _, err := time.Parse(folderDate, v); return err == nil }):
			fields[i].Type = arrow.FixedWidthTypes.Date32
		}
	}
	return fields
}

const (
	// nullFolder is how DuckDB has written a null. Among text it is text, as in a CSV file.
	nullFolder = "NULL"
	folderDate = "2006-1-2"
)

// isInteger is false for 01 and +1, which would not be written back as they were.
func isInteger(text string) bool {
	n, err := strconv.ParseInt(text, 10, 64)
	return err == nil && strconv.FormatInt(n, 10) == text
}

// folderColumn returns the value of a column for each file.
func folderColumn(field arrow.Field, folders [][]listing.Key) (arrow.Array, error) {
	builder := array.NewBuilder(memory.DefaultAllocator, field.Type)
	defer builder.Release()
	for _, keys := range folders {
		at := slices.IndexFunc(keys, func(key listing.Key) bool { return key.Name == field.Name })
		if at < 0 || keys[at].Null || (keys[at].Value == nullFolder && !isText(field.Type)) {
			builder.AppendNull()
		} else if err := appendValue(builder, keys[at].Value); err != nil {
			return nil, fmt.Errorf("column %s: the folder's %s does not fit the column's type, %s; pass %s",
				suggest.Quote(field.Name), suggest.Quote(keys[at].Value), field.Type, option.Type(field.Name, "text"))
		}
	}
	return builder.NewArray(), nil
}

// repeatedFolderColumn returns the values of a column for so many rows of one file.
func repeatedFolderColumn(field arrow.Field, keys []listing.Key, rows int64) (arrow.Array, error) {
	one, err := folderColumn(field, [][]listing.Key{keys})
	if err != nil {
		return nil, err
	}
	defer one.Release()
	return take.NewGatherer(memory.DefaultAllocator, 0).Array(field.Type, []arrow.ArrayData{one.Data()}, make([]take.Ref, rows))
}

func appendValue(builder array.Builder, value string) error {
	switch b := builder.(type) {
	case interface{ Append(string) }:
		b.Append(strings.ToValidUTF8(value, "\ufffd"))
		return nil
	case *array.Date32Builder:
		day, err := time.Parse(folderDate, value)
		b.Append(arrow.Date32FromTime(day))
		return err
	}
	return builder.AppendValueFromString(value)
}

func hasStandIn(keys []listing.Key, name string) bool {
	return slices.ContainsFunc(keys, func(key listing.Key) bool { return key.StandIn && key.Name == name })
}

// standInPlace returns the place of a file's column that holds the value for which a folder has only a stand-in, or -1.
func standInPlace(schema *arrow.Schema, keys []listing.Key, name string) int {
	if schema.NumFields() < 2 || !hasStandIn(keys, name) {
		return -1
	}
	return placeOf(schema, name)
}

// withoutStandIns leaves out such columns, since other files have them from their folders.
func withoutStandIns(schema *arrow.Schema, keys []listing.Key) *arrow.Schema {
	for _, key := range keys {
		if place := standInPlace(schema, keys, key.Name); place >= 0 {
			schema = annotation.Reshaped(schema, slices.Delete(schema.Fields(), place, place+1))
		}
	}
	return schema
}

// couldMatch reports for each file whether its folders leave room for a row that the filter keeps.
func couldMatch(filter connector.Filter, fields []arrow.Field, folders [][]listing.Key) []bool {
	could := filter(len(folders), func(path []string) connector.Bounds {
		at := slices.IndexFunc(fields, func(field arrow.Field) bool { return len(path) == 1 && field.Name == path[0] })
		if at < 0 {
			return connector.Bounds{}
		}
		values, _ := folderColumn(fields[at], folders) // Reading the file reports a value that does not fit.
		return connector.Bounds{Value: values}
	})
	for i, keys := range folders {
		could[i] = could[i] || slices.ContainsFunc(keys, func(key listing.Key) bool { return key.StandIn })
	}
	return could
}
