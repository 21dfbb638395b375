package parquetio

import (
	"errors"
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/apache/arrow/go/v15/parquet/file"
	"github.com/apache/arrow/go/v15/parquet/pqarrow"

	"github.com/braid-fabric/braid/internal/format/cell"
	"github.com/braid-fabric/braid/internal/format/limit"
	"github.com/braid-fabric/braid/internal/take"
)

// column is a field of the file, or of another field.
type column struct {
	field    arrow.Field
	levels   file.LevelInfo
	children []*column

	// A leaf has these.
	index  int
	pages  pages
	reader file.RecordReader
}

// plan maps a field of the file to Arrow. The original type may be nil.
func (r *Reader) plan(from *pqarrow.SchemaField, original arrow.DataType, depth int) (*column, error) {
	if depth > limit.Depth {
		return nil, limit.Errorf("types are nested more than %d deep", limit.Depth)
	}
	if original != nil {
		original = take.Plain(original)
	}
	c := &column{field: arrow.Field{Name: from.Field.Name, Nullable: from.Field.Nullable}, levels: from.LevelInfo, index: from.ColIndex}
	_, nested := from.Field.Type.(arrow.NestedType)
	if !nested {
		c.pages = pages{column: r.meta.Schema.Column(c.index), shared: &r.inflater}
		c.field.Type = leafType(c.pages.column, from.Field.Type, original)
		return c, nil
	}
	fields := make([]arrow.Field, len(from.Children))
	for i := range from.Children {
		var inner arrow.DataType
		if o, ok := original.(arrow.NestedType); ok && o.NumFields() == len(fields) {
			inner = o.Fields()[i].Type
		}
		child, err := r.plan(&from.Children[i], inner, depth+1)
		if err != nil {
			return nil, err
		}
		c.children, fields[i] = append(c.children, child), child.field
	}
	switch id := from.Field.Type.ID(); {
	case len(fields) == 0:
		return nil, fmt.Errorf("%w: a group has no fields", ErrUnsupported)
	case id == arrow.STRUCT:
		c.field.Type = arrow.StructOf(fields...)
	case id == arrow.MAP:
		pair := c.children[0]
		t := arrow.MapOf(pair.children[0].field.Type, pair.children[1].field.Type)
		c.field.Type, pair.field.Type = t, t.Elem()
	default:
		c.field.Type = arrow.ListOf(fields[0].Type)
	}
	return c, nil
}

func (c *column) eachLeaf(visit func(leaf *column) error) error {
	if c.children == nil {
		return visit(c)
	}
	for _, child := range c.children {
		if err := child.eachLeaf(visit); err != nil {
			return err
		}
	}
	return nil
}

// load reads a leaf's share of the next rows.
func (c *column) load(rows int64) error {
	c.reader.Reset()
	if err := c.reader.Reserve(rows); err != nil {
		return err
	}
	// Arrow's reader hides its errors and just stops, so count what it gives.
	got, err := c.reader.ReadRecords(rows)
	if err = errors.Join(c.pages.err, err); err == nil && got != rows {
		return errors.New("it has fewer values than its row group has rows, or an encoding that is not supported")
	}
	return err
}

// assemble builds the field from its loaded leaves.
func (c *column) assemble() (arrow.ArrayData, error) {
	if c.children == nil {
		return leafData(c.reader, c.field.Type)
	}
	children := make([]arrow.ArrayData, len(c.children))
	for i, child := range c.children {
		var err error
		if children[i], err = child.assemble(); err != nil {
			return nil, err
		}
		if children[i].Len() != children[0].Len() {
			return nil, errors.New("its fields differ in length")
		}
	}
	isList := c.field.Type.ID() != arrow.STRUCT
	if !isList && c.levels.DefLevel <= c.levels.RepeatedAncestorDefLevel { // never null
		return array.NewData(c.field.Type, children[0].Len(), []*memory.Buffer{nil}, children, 0, 0), nil
	}
	valid, offsets := c.slots(isList)
	buffers := []*memory.Buffer{valid.Validity()}
	if isList {
		buffers = append(buffers, memory.NewBufferBytes(arrow.Int32Traits.CastToBytes(offsets)))
	}
	return array.NewData(c.field.Type, valid.Len, buffers, children, valid.Unset, 0), nil
}

// slots reads from the levels of any one leaf where the field is null, and for
// a list, where its elements start.
func (c *column) slots(isList bool) (valid cell.Bits, offsets []int32) {
	leaf := c
	for leaf.children != nil {
		leaf = leaf.children[0]
	}
	var repetitions []int16
	if leaf.levels.RepLevel > 0 {
		repetitions = leaf.reader.RepLevels()
	}
	var elements int32
	for i, definition := range leaf.reader.DefLevels()[:leaf.reader.LevelsPos()] {
		var repetition int16
		if repetitions != nil {
			repetition = repetitions[i]
		}
		switch {
		case definition < c.levels.RepeatedAncestorDefLevel || repetition > c.levels.RepLevel:
			// It belongs to an empty list further out, or to a list further in.
		case !isList:
			valid.Append(definition >= c.levels.DefLevel)
		case repetition == c.levels.RepLevel:
			if definition >= c.levels.DefLevel { // DuckDB pads a null array of fixed size
				elements++
			}
		default:
			valid.Append(definition >= c.levels.DefLevel-1)
			if offsets = append(offsets, elements); definition >= c.levels.DefLevel {
				elements++
			}
		}
	}
	return valid, append(offsets, elements)
}
