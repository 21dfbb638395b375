package columnar

import (
	"cmp"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/take"
)

// tree holds the stages for all the columns of a schema.
type tree struct {
	columns      []*node
	budget       int64
	dictionaries []*dictionary
	shared       []*sharedValues
	relations    []relation
}

func newTree(schema *arrow.Schema, budget int64) *tree {
	t := &tree{budget: budget}
	for i := range schema.NumFields() {
		t.columns = append(t.columns, t.newNode(schema.Field(i).Type))
	}
	return t
}

func (t *tree) newNode(typ arrow.DataType) *node {
	storage := take.Storage(typ)
	id := storage.ID()
	n := &node{typ: typ, nullable: id != arrow.NULL && id != arrow.RUN_END_ENCODED && !arrow.IsUnion(id)}
	switch storage := storage.(type) {
	case *arrow.DictionaryType:
		indices := t.newIntegers(storage.IndexType.(arrow.FixedWidthDataType).Bytes())
		n.layouts = []layout{integerLayout(storage.IndexType, indices)}
		known := len(t.dictionaries)
		n.shared = &sharedValues{node: t.newNode(storage.ValueType), indices: indices}
		for _, d := range t.dictionaries[known:] {
			d.recurring = true
		}
		t.shared = append(t.shared, n.shared)
		return n
	case arrow.NestedType:
		for _, field := range storage.Fields() {
			n.children = append(n.children, t.newNode(field.Type))
		}
	}
	n.layouts = t.newLayouts(storage)
	return n
}

func (t *tree) newLayouts(typ arrow.DataType) []layout {
	switch typ.ID() {
	case arrow.NULL, arrow.STRUCT, arrow.FIXED_SIZE_LIST, arrow.RUN_END_ENCODED:
		return nil
	case arrow.BOOL:
		return []layout{new(bitmapLayout)}
	case arrow.FLOAT32:
		return []layout{fixedLayout[uint32]{coder: t.newFloats(arrow.Float32SizeBytes)}}
	case arrow.FLOAT64:
		return []layout{fixedLayout[int64]{coder: t.newFloats(arrow.Float64SizeBytes)}}
	case arrow.DECIMAL128, arrow.DECIMAL256, arrow.INTERVAL_MONTH_DAY_NANO:
		words := make(wideLayout, typ.(arrow.FixedWidthDataType).BitWidth()/64)
		for i := range words {
			words[i] = t.newIntegers(arrow.Int64SizeBytes)
		}
		return []layout{words}
	case arrow.STRING, arrow.BINARY:
		return []layout{stringLayout[int32]{t.newTexts(arrow.Int32SizeBytes)}}
	case arrow.LARGE_STRING, arrow.LARGE_BINARY:
		return []layout{stringLayout[int64]{t.newTexts(arrow.Int64SizeBytes)}}
	case arrow.STRING_VIEW, arrow.BINARY_VIEW:
		return []layout{viewLayout{t.newTexts(viewSize)}}
	case arrow.FIXED_SIZE_BINARY:
		width := typ.(*arrow.FixedSizeBinaryType).ByteWidth
		return []layout{fixedBinaryLayout{t.newTexts(width), width}}
	case arrow.LIST, arrow.MAP:
		return []layout{new(listLayout[int32])}
	case arrow.LARGE_LIST:
		return []layout{new(listLayout[int64])}
	case arrow.LIST_VIEW:
		return []layout{fixedLayout[int32]{new(integers), 0}, fixedLayout[int32]{new(integers), 1}}
	case arrow.LARGE_LIST_VIEW:
		return []layout{fixedLayout[int64]{new(integers), 0}, fixedLayout[int64]{new(integers), 1}}
	case arrow.SPARSE_UNION:
		return []layout{fixedLayout[int8]{new(integers), 0}}
	case arrow.DENSE_UNION:
		return []layout{fixedLayout[int8]{new(integers), 0}, fixedLayout[int32]{new(integers), 1}}
	}
	return []layout{integerLayout(typ, t.newIntegers(typ.(arrow.FixedWidthDataType).BitWidth()/8))}
}

// integerLayout is for every type whose values are one integer of up to 64 bits.
func integerLayout(typ arrow.DataType, coder *integers) layout {
	switch typ.ID() {
	case arrow.INT8:
		return fixedLayout[int8]{coder: coder}
	case arrow.UINT8:
		return fixedLayout[uint8]{coder: coder}
	case arrow.INT16:
		return fixedLayout[int16]{coder: coder}
	case arrow.UINT16, arrow.FLOAT16:
		return fixedLayout[uint16]{coder: coder}
	case arrow.UINT32:
		return fixedLayout[uint32]{coder: coder}
	case arrow.INT32, arrow.DATE32, arrow.TIME32, arrow.INTERVAL_MONTHS:
		return fixedLayout[int32]{coder: coder}
	}
	return fixedLayout[int64]{coder: coder}
}

func (t *tree) newIntegers(width int) *integers { return &integers{dictionary: t.newDictionary(width)} }
func (t *tree) newTexts(width int) *texts       { return &texts{dictionary: t.newDictionary(width)} }

func (t *tree) newFloats(width int) *floats {
	return &floats{
		single: width == arrow.Float32SizeBytes,
		values: t.newIntegers(width), corrections: t.newIntegers(width / 2),
	}
}

// newDictionary returns a dictionary for values that take at least width bytes
// in an array. Narrow values get none, so that what a frame can add to the
// dictionaries is in proportion to its size.
func (t *tree) newDictionary(width int) *dictionary {
	if width < arrow.Int32SizeBytes {
		return nil
	}
	d := &dictionary{budget: t.budget}
	t.dictionaries = append(t.dictionaries, d)
	return d
}

// evict empties the largest dictionaries until the others fit the budget. Both
// ends do so after every frame, so no peer can make them grow without bound.
func (t *tree) evict() {
	var total int64
	for _, d := range t.dictionaries {
		total += d.size()
	}
	if total <= t.budget {
		return
	}
	bySize := slices.Clone(t.dictionaries)
	slices.SortStableFunc(bySize, func(a, b *dictionary) int { return cmp.Compare(b.size(), a.size()) })
	for ; total > t.budget; bySize = bySize[1:] {
		total -= bySize[0].size()
		bySize[0].evict()
	}
}

// held returns what the Arrow dictionaries take, with those about to be sent.
func (t *tree) held() (size int64) {
	for _, shared := range t.shared {
		size += cmp.Or(shared.next, &shared.current).size
	}
	return size
}

func (t *tree) release() {
	for _, shared := range t.shared {
		shared.replace(valueSet{})
	}
}
