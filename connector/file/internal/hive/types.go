package hive

import (
	"encoding/base64"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

// typesKey names the metadata in which a file has the columns that went into its folders' names, as an
// Arrow schema in base64. It ends in its version.
const typesKey = "braid.folder-columns.1"

// Carries reports whether a folder's name can take the place of a column of a plain type.
func Carries(t arrow.DataType) bool {
	switch id := t.ID(); id {
	case arrow.STRING, arrow.LARGE_STRING, arrow.STRING_VIEW, arrow.BOOL, arrow.DATE32, arrow.DATE64, arrow.TIMESTAMP,
		arrow.FLOAT32, arrow.FLOAT64, arrow.DECIMAL128, arrow.NULL:
		return true
	default:
		return arrow.IsInteger(id)
	}
}

// WithTypes returns a file's schema with a note of the columns that its folders hold.
func WithTypes(schema *arrow.Schema, folders []arrow.Field) (*arrow.Schema, error) {
	encoded, err := arrowipc.EncodeSchema(arrow.NewSchema(folders, nil))
	note := arrow.NewMetadata([]string{typesKey}, []string{base64.StdEncoding.EncodeToString(encoded)})
	return arrow.NewSchema(schema.Fields(), new(annotation.Overlay(schema.Metadata(), note))), err
}

// CutTypes undoes WithTypes. Without a note that it can read, it returns no fields.
func CutTypes(schema *arrow.Schema) (_ *arrow.Schema, folders []arrow.Field) {
	note, ok := schema.Metadata().GetValue(typesKey)
	if !ok {
		return schema, nil
	}
	if encoded, err := base64.StdEncoding.DecodeString(note); err == nil {
		if decoder, err := arrowipc.NewDecoder(encoded); err == nil {
			folders = decoder.Schema().Fields()
		}
	}
	rest := annotation.Filter(schema.Metadata(), func(key, _ string) bool { return key != typesKey })
	return arrow.NewSchema(schema.Fields(), &rest), folders
}
