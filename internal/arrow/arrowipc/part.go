package arrowipc

import (
	"bytes"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/take"
)

// Part is some rows of an array, as an IPC message would hold them: bitmaps and
// offsets start at zero, and children hold only what those rows refer to. Its
// buffers may alias the array.
type Part struct {
	Len int
	// Validity is nil if no value is null.
	Validity []byte
	// Buffers are the others, in the order of the Arrow format.
	Buffers  [][]byte
	Children []Part
	// Dictionary is the whole dictionary of a dictionary-encoded array.
	Dictionary arrow.ArrayData
}

// Flatten returns n rows of an array, from its row number from.
func Flatten(data arrow.ArrayData, from, n int) (part Part, err error) {
	defer guard(&err)
	c := describe(data.DataType())
	var l layout
	l.add(c, span{data, data.Offset() + from, n})
	return l.takePart(c), nil
}

// Equal reports whether two parts of one type have the same bytes, and the very
// same dictionaries.
func (p Part) Equal(other Part) bool {
	return p.Len == other.Len && p.Dictionary == other.Dictionary && bytes.Equal(p.Validity, other.Validity) &&
		slices.EqualFunc(p.Buffers, other.Buffers, bytes.Equal) && slices.EqualFunc(p.Children, other.Children, Part.Equal)
}

// describe returns the column of a type, without the numbers of its dictionaries.
func describe(t arrow.DataType) *column {
	c := &column{typ: t}
	for _, field := range childFields(take.Storage(t)) {
		c.children = append(c.children, describe(field.Type))
	}
	return c
}

// takePart removes from the layout what add has put there for a column.
func (l *layout) takePart(c *column) Part {
	t := take.Storage(c.typ)
	p := Part{Len: int(l.nodes[0])}
	l.nodes = l.nodes[2:]
	if hasValidity(t.ID()) {
		p.Validity = l.takeBuffer()
	}
	buffers := valueBuffers(t.ID())
	switch t := t.(type) {
	case arrow.BinaryViewDataType:
		buffers, l.variadic = buffers+l.variadic[0], l.variadic[1:]
	case *arrow.DictionaryType:
		p.Dictionary, l.dictionaries = l.dictionaries[0].values, l.dictionaries[1:]
		if missing(p.Dictionary) {
			p.Dictionary = Empty(t.ValueType)
		}
	}
	for range buffers {
		p.Buffers = append(p.Buffers, l.takeBuffer())
	}
	for _, child := range c.children {
		p.Children = append(p.Children, l.takePart(child))
	}
	return p
}

func (l *layout) takeBuffer() (buffer []byte) {
	length := int(l.buffers[1])
	l.buffers = l.buffers[2:]
	if length > 0 {
		buffer, l.body = l.body[0], l.body[1:]
	}
	if padding(length) > 0 {
		l.body = l.body[1:]
	}
	return buffer
}
