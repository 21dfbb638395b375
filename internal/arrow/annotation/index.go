package annotation

import (
	"encoding/json"
	"math/big"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

// A RangeIndex is a pandas index of evenly spaced integers. pandas stores it as metadata
// alone, although one that has a name was a column before it became the index.
type RangeIndex struct {
	// Name is that of its column, and Rows how many values it has.
	Name        string
	Rows        int64
	start, step int64
	// label is the name as pandas has it, which need not be a string.
	label json.RawMessage
}

// rangeOf returns nil for a level of an index that is a column already.
func rangeOf(level json.RawMessage) *RangeIndex {
	span := parse(level)
	start, stop, step := member[*int64](span, "start"), member[*int64](span, "stop"), member[*int64](span, "step")
	if start == nil || stop == nil || step == nil || *step == 0 {
		return nil
	}
	rows := big.NewInt(*stop)
	rows.Sub(rows, big.NewInt(*start)).Add(rows, big.NewInt(*step-(*step>>63|1))).Quo(rows, big.NewInt(*step))
	return &RangeIndex{Rows: max(0, rows.Int64()), start: *start, step: *step, label: span["name"]}
}

// NamedIndex returns a table's range index if that has a name, and otherwise nil. Programs that
// filter or append rows copy the metadata unchanged, so it holds only if the table has its Rows.
func NamedIndex(table *arrow.Schema) *RangeIndex {
	levels := member[[]json.RawMessage](document(table, pandasKey), "index_columns")
	if len(levels) != 1 {
		return nil
	}
	index := rangeOf(levels[0])
	if index == nil || index.label == nil || string(index.label) == "null" {
		return nil
	}
	if json.Unmarshal(index.label, &index.Name) != nil {
		index.Name = string(index.label)
	}
	for index.Name == "" || table.HasField(index.Name) {
		index.Name += "_index"
	}
	return index
}

// At returns the index of a row.
func (r *RangeIndex) At(row int64) int64 { return r.start + row*r.step }

// Values returns the index of some rows, from first on.
func (r *RangeIndex) Values(first, rows int64) arrow.Array {
	values := make([]int64, rows)
	for i := range values {
		values[i] = r.At(first + int64(i))
	}
	buffers := []*memory.Buffer{nil, memory.NewBufferBytes(arrow.Int64Traits.CastToBytes(values))}
	return array.NewInt64Data(array.NewData(arrow.PrimitiveTypes.Int64, len(values), buffers, nil, 0, 0))
}

// Schema returns the table's schema with the index as its last column, as pandas stores any other index.
func (r *RangeIndex) Schema(table *arrow.Schema) *arrow.Schema {
	pandas := document(table, pandasKey)
	entry := object{"name": r.label, "field_name": encode(r.Name), "pandas_type": encode("int64"), "numpy_type": encode("int64"), "metadata": json.RawMessage("null")}
	pandas["index_columns"] = encode([]json.RawMessage{encode(r.Name)})
	pandas["columns"] = encode(append(member[[]object](pandas, "columns"), entry))
	metadata := Overlay(table.Metadata(), arrow.NewMetadata([]string{pandasKey}, []string{string(encode(pandas))}))
	return arrow.NewSchema(append(slices.Clone(table.Fields()), arrow.Field{Name: r.Name, Type: arrow.PrimitiveTypes.Int64}), &metadata)
}
