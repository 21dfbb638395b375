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

// folderColumn returns the values of a column, with so many rows for each file.
func folderColumn(field arrow.Field, folders [][]listing.Key, rows int) (arrow.Array, error) {
	builder := array.NewBuilder(memory.DefaultAllocator, field.Type)
	defer builder.Release()
	builder.Reserve(len(folders) * rows)
	for _, keys := range folders {
		at := slices.IndexFunc(keys, func(key listing.Key) bool { return key.Name == field.Name })
		if at < 0 || keys[at].Null || (keys[at].Value == nullFolder && field.Type.ID() != arrow.STRING) {
			builder.AppendNulls(rows)
			continue
		}
		add, err := appender(builder, keys[at].Value)
		if err != nil {
			return nil, fmt.Errorf("column %s: the folder's %s does not fit the column's type, %s; pass %s",
				suggest.Quote(field.Name), suggest.Quote(keys[at].Value), field.Type, option.Type(field.Name, "text"))
		}
		for range rows {
			add()
		}
	}
	return builder.NewArray(), nil
}

// appender parses a value once, and returns a function that appends it.
func appender(builder array.Builder, value string) (func(), error) {
	switch b := builder.(type) {
	case *array.StringBuilder:
		value = strings.ToValidUTF8(value, "\ufffd")
		return func() { b.Append(value) }, nil
	case *array.Int64Builder:
		n, err := strconv.ParseInt(value, 10, 64)
		return func() { b.Append(n) }, err
	case *array.Date32Builder:
		day, err := time.Parse(folderDate, value)
		date := arrow.Date32FromTime(day)
		return func() { b.Append(date) }, err
	}
	trial := array.NewBuilder(memory.DefaultAllocator, builder.Type())
	defer trial.Release()
	return func() { _ = builder.AppendValueFromString(value) }, trial.AppendValueFromString(value)
}

// couldMatch reports for each file whether its folders leave room for a row that the filter keeps.
func couldMatch(filter connector.Filter, fields []arrow.Field, folders [][]listing.Key) []bool {
	return filter(len(folders), func(path []string) connector.Bounds {
		at := slices.IndexFunc(fields, func(field arrow.Field) bool { return len(path) == 1 && field.Name == path[0] })
		if at < 0 {
			return connector.Bounds{}
		}
		values, _ := folderColumn(fields[at], folders, 1) // Reading the file reports a value that does not fit.
		return connector.Bounds{Value: values}
	})
}
