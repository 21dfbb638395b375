package parquetio

// Arrow writers store their own schema in the footer, since Parquet cannot
// express zones, durations, extension types or the metadata of a field.

import (
	"bytes"
	"encoding/base64"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/parquet-go/parquet-go/format"

	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

const (
	storedSchemaKey = "ARROW:schema"

	extensionPrefix  = "ARROW:extension:"
	extensionNameKey = extensionPrefix + "name"
	jsonExtension    = "arrow.json"
	uuidExtension    = "arrow.uuid"
)

func extensionMetadata(name string) arrow.Metadata {
	return arrow.NewMetadata([]string{extensionNameKey, extensionPrefix + "metadata"}, []string{name, ""})
}

func isExtension(field arrow.Field) bool { return field.Metadata.FindKey(extensionNameKey) >= 0 }

func has(field arrow.Field, key, value string) bool {
	found, _ := field.Metadata.GetValue(key)
	return found == value
}

// readPairs returns the fields of the stored schema, if it is usable, and the file's other metadata.
func readPairs(pairs []format.KeyValue) ([]arrow.Field, arrow.Metadata) {
	var keys, values []string
	stored := arrow.NewSchema(nil, nil)
	for _, pair := range pairs {
		if pair.Key != storedSchemaKey {
			keys, values = append(keys, pair.Key), append(values, pair.Value)
		} else if message, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(pair.Value, "=")); err == nil {
			if schema, err := arrowipc.ReadWidenedSchema(message); err == nil {
				stored = schema
			}
		}
	}
	return stored.Fields(), annotation.Overlay(stored.Metadata(), arrow.NewMetadata(keys, values))
}

// layoutKeys start the keys that describe how another writer laid out its file, and would mislead a reader of this one.
var layoutKeys = []string{storedSchemaKey, "parquet.avro.", "avro.schema", "parquet.proto.", "thrift.", "writer.model.name"}

func without(m arrow.Metadata, prefixes ...string) arrow.Metadata {
	return annotation.Filter(m, func(key, _ string) bool {
		return !slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(key, prefix) })
	})
}

func writePairs(stored *arrow.Schema, rows int64) ([]format.KeyValue, error) {
	metadata := annotation.ForRows(without(stored.Metadata(), layoutKeys...), rows)
	var pairs []format.KeyValue
	for i, key := range metadata.Keys() {
		pairs = append(pairs, format.KeyValue{Key: key, Value: metadata.Values()[i]})
	}
	var message bytes.Buffer
	_, err := arrowipc.NewWriter(&message, arrow.NewSchema(stored.Fields(), &metadata))
	return append(pairs, format.KeyValue{Key: storedSchemaKey, Value: base64.StdEncoding.EncodeToString(message.Bytes())}), err
}

// int96IsUTC reports whether a file's INT96 times are instants, which the format does not say.
// Spark and Hive, through parquet-mr, write UTC. Impala, Trino and pandas write a wall clock's time.
func int96IsUTC(createdBy string, metadata arrow.Metadata) bool {
	isSpark := func(key string) bool { return strings.HasPrefix(key, "org.apache.spark.") }
	return strings.HasPrefix(createdBy+" ", "parquet-mr ") || slices.ContainsFunc(metadata.Keys(), isSpark)
}

func hasZone(stored arrow.Field) bool {
	if stored.Type == nil {
		return false
	}
	t, ok := take.Plain(stored.Type).(*arrow.TimestampType)
	return ok && t.TimeZone != ""
}

// restoreType adds to a leaf's type what only the stored one says.
func restoreType(t, stored arrow.DataType, exact bool) arrow.DataType {
	switch from, to := t.ID(), stored.ID(); {
	case from == arrow.TIMESTAMP && to == from:
		if t, zone := t.(*arrow.TimestampType), stored.(*arrow.TimestampType).TimeZone; t.TimeZone != "" && zone != "" {
			return &arrow.TimestampType{Unit: t.Unit, TimeZone: zone}
		}
	case from == arrow.INT64 && to == arrow.DURATION,
		exact && from == arrow.STRING && to == arrow.LARGE_STRING,
		exact && from == arrow.BINARY && to == arrow.LARGE_BINARY:
		return stored
	}
	return t
}

// restoreMetadata returns a field's metadata with as much of the stored field's as still holds.
func restoreMetadata(field, stored arrow.Field) arrow.Metadata {
	if stored.Type == nil {
		return field.Metadata
	}
	return annotation.Overlay(metadataFor(stored, field.Type), field.Metadata)
}

// metadataFor returns the metadata of a field whose values are given another type.
// An extension holds only for its own storage, and Polars' categories only for a dictionary.
func metadataFor(field arrow.Field, t arrow.DataType) arrow.Metadata {
	if arrow.TypeEqual(field.Type, t) {
		return field.Metadata
	}
	return without(field.Metadata, extensionPrefix, "_PL_", "POLARS.")
}
