// Package fieldpath finds the column or the nested field that a user names, and
// reads its values. A dotted name such as device.id reaches into structs, unless
// a column has that very name.
package fieldpath

import (
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/bitutil"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A Path leads to a column of one schema, or to a field inside one.
type Path struct {
	// Column is the place of the top-level column.
	Column int
	// Names are those of the column and of each field on the way, as the schema spells them.
	Names []string
	// Field describes the values as a column of their own. Its name is Names, joined by dots.
	Field arrow.Field

	children []int
}

// Nested reports whether the path leads inside its column.
func (p Path) Nested() bool { return len(p.children) > 0 }

// Find resolves a name as [suggest.Column] does, and failing that as a dotted path.
// Its errors are a [suggest.ErrColumn].
func Find(schema *arrow.Schema, name string) (Path, error) {
	if places := schema.FieldIndices(name); len(places) == 1 {
		return pathTo(schema, places), nil
	}
	places, err := search(schema.Fields(), "", name)
	if err != nil {
		return Path{}, err
	}
	return pathTo(schema, places), nil
}

// search returns the place of each step to a name. The fields are those behind prefix.
// Their own names may have dots, so each dot is tried as the end of a struct's name, the last first.
func search(fields []arrow.Field, prefix, name string) ([]int, error) {
	names := make([]string, len(fields))
	for i, field := range fields {
		names[i] = prefix + field.Name
	}
	at, err := suggest.Index(names, prefix+name)
	if err == nil || len(suggest.Matches(names, prefix+name)) > 0 {
		return []int{at}, err
	}
	var inner error
	for dot := strings.LastIndexByte(name, '.'); dot >= 0; dot = strings.LastIndexByte(name[:dot], '.') {
		parents := suggest.Matches(names, prefix+name[:dot])
		if len(parents) != 1 {
			continue
		}
		parent, ok := take.Storage(fields[parents[0]].Type).(*arrow.StructType)
		if !ok {
			continue
		}
		places, err := search(parent.Fields(), names[parents[0]]+".", name[dot+1:])
		if err == nil {
			return append(parents, places...), nil
		} else if inner == nil {
			inner = err
		}
	}
	if inner != nil {
		return nil, inner
	}
	return nil, err
}

func pathTo(schema *arrow.Schema, places []int) Path {
	p := Path{Column: places[0], Field: schema.Field(places[0]), children: places[1:]}
	p.Names = []string{p.Field.Name}
	for _, child := range p.children {
		parent := p.Field
		p.Field = take.Storage(parent.Type).(*arrow.StructType).Field(child)
		p.Field.Nullable = p.Field.Nullable || parent.Nullable
		p.Names = append(p.Names, p.Field.Name)
	}
	p.Field.Name = strings.Join(p.Names, ".")
	return p
}

// Columns returns the places of the top-level columns that hold the named ones, each once.
func Columns(schema *arrow.Schema, names []string) ([]int, error) {
	var places []int
	seen := map[int]bool{}
	for _, name := range names {
		p, err := Find(schema, name)
		if err != nil {
			return nil, err
		}
		if !seen[p.Column] {
			seen[p.Column], places = true, append(places, p.Column)
		}
	}
	return places, nil
}

// Array returns the path's values in a record of its schema. A field is null
// wherever a struct around it is. The caller releases the result.
func (p Path) Array(record arrow.Record) (arrow.Array, error) {
	values := record.Column(p.Column)
	values.Retain()
	for _, child := range p.children {
		inner, err := fieldOf(values.Data(), child)
		if values.Release(); err != nil {
			return nil, err
		}
		values = inner
	}
	return values, nil
}

// Project returns the values of some paths as a record, whose schema has each one's Field.
// The caller releases it.
func Project(schema *arrow.Schema, paths []Path, record arrow.Record) (arrow.Record, error) {
	columns := make([]arrow.Array, len(paths))
	for i, p := range paths {
		column, err := p.Array(record)
		if err != nil {
			return nil, err
		}
		defer column.Release()
		columns[i] = column
	}
	return array.NewRecord(schema, columns, record.NumRows()), nil
}

func fieldOf(parent arrow.ArrayData, child int) (arrow.Array, error) {
	rows := parent.Len()
	data := array.NewSliceData(parent.Children()[child], int64(parent.Offset()), int64(parent.Offset()+rows))
	defer data.Release()
	outer := take.ValidityOf(parent)
	switch id := take.Storage(data.DataType()).ID(); {
	case outer.All() || id == arrow.NULL:
		return array.MakeFromData(data), nil
	case arrow.IsUnion(id) || id == arrow.RUN_END_ENCODED || id == arrow.DICTIONARY:
		// The first two have no validity bitmap to change, and a dictionary is not among the buffers.
		refs := make([]take.Ref, rows)
		for row := range refs {
			if refs[row].Row = int32(row); outer.Null(row) {
				refs[row] = take.Null
			}
		}
		return take.NewGatherer(memory.DefaultAllocator, 0).Array(data.DataType(), []arrow.ArrayData{data}, refs)
	}
	at := data.Offset()
	valid := make([]byte, bitutil.BytesForBits(int64(at+rows)))
	if bitutil.CopyBitmap(parent.Buffers()[0].Bytes(), parent.Offset(), rows, valid, at); !take.ValidityOf(data).All() {
		bitutil.BitmapAnd(slices.Clone(valid), data.Buffers()[0].Bytes(), int64(at), int64(at), valid, int64(at), int64(rows))
	}
	buffers := slices.Clone(data.Buffers())
	buffers[0] = memory.NewBufferBytes(valid)
	masked := array.NewData(data.DataType(), rows, buffers, data.Children(), rows-bitutil.CountSetBits(valid, at, rows), at)
	defer masked.Release()
	return array.MakeFromData(masked), nil
}
