package arrowipc

import (
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// Validate checks that every value of a record can be read without leaving its
// buffers. It does not check that text is UTF-8, nor the dictionary index or
// string view of a null.
func Validate(record arrow.Record) (err error) {
	defer guard(&err)
	for i, column := range record.Columns() {
		if err := validateDeep(column.Data()); err != nil {
			return fmt.Errorf("column %s: %w", suggest.Quote(record.ColumnName(i)), err)
		}
	}
	return nil
}

// ValidateArray is Validate for one array whose dictionaries have been checked.
func ValidateArray(data arrow.ArrayData) (err error) {
	defer guard(&err)
	return validate(data)
}

func validateDeep(data arrow.ArrayData) error {
	if err := validateDictionaries(data); err != nil {
		return err
	}
	return validate(data)
}

func validateDictionaries(data arrow.ArrayData) error {
	if values := data.Dictionary(); !missing(values) {
		return validateDeep(values)
	}
	for _, child := range data.Children() {
		if err := validateDictionaries(child); err != nil {
			return err
		}
	}
	return nil
}

// validate checks an array and its children, but takes dictionaries as checked.
func validate(data arrow.ArrayData) error {
	for _, child := range data.Children() {
		if err := validate(child); err != nil {
			return err
		}
	}
	s, t := whole(data), take.Storage(data.DataType())
	if s.n == 0 {
		return nil
	}
	if err := checkNulls(s, t.ID()); err != nil {
		return err
	}
	end := s.start + s.n
	switch t.ID() {
	case arrow.NULL:
		return nil
	case arrow.BOOL:
		return s.need(1, bitmapBytes(end))
	case arrow.STRING, arrow.BINARY:
		return checkOffsets[int32](s, 4, len(s.buffer(2)))
	case arrow.LARGE_STRING, arrow.LARGE_BINARY:
		return checkOffsets[int64](s, 8, len(s.buffer(2)))
	case arrow.STRING_VIEW, arrow.BINARY_VIEW:
		return checkViews(s)
	case arrow.LIST, arrow.MAP:
		return checkOffsets[int32](s, 4, data.Children()[0].Len())
	case arrow.LARGE_LIST:
		return checkOffsets[int64](s, 8, data.Children()[0].Len())
	case arrow.LIST_VIEW:
		return checkListViews[int32](s, 4)
	case arrow.LARGE_LIST_VIEW:
		return checkListViews[int64](s, 8)
	case arrow.FIXED_SIZE_LIST:
		return s.needChildren(end * int(t.(*arrow.FixedSizeListType).Len()))
	case arrow.STRUCT:
		return s.needChildren(end)
	case arrow.SPARSE_UNION, arrow.DENSE_UNION:
		return checkUnion(s, t.(arrow.UnionType))
	case arrow.RUN_END_ENCODED:
		return checkRuns(s)
	}
	if err := s.need(1, end*byteWidth(t)); err != nil {
		return err
	}
	if encoded, ok := t.(*arrow.DictionaryType); ok {
		return checkDictionary(s, encoded.IndexType.ID())
	}
	return nil
}

func (s span) need(buffer, bytes int) error {
	if have := len(s.buffer(buffer)); have < bytes {
		return invalid("a buffer has %d bytes where %d values need %d", have, s.n, bytes)
	}
	return nil
}

func (s span) needChildren(values int) error {
	for _, child := range s.data.Children() {
		if child.Len() < values {
			return invalid("a child array has %d values where %d are needed", child.Len(), values)
		}
	}
	return nil
}

func checkNulls(s span, id arrow.Type) error {
	declared := s.data.NullN() // negative if not yet counted
	if id == arrow.NULL || declared == 0 || declared < 0 && len(s.buffer(0)) == 0 {
		return nil
	}
	if !hasValidity(id) {
		return invalid("an array of type %s declares nulls of its own", id)
	}
	if err := s.need(0, bitmapBytes(s.start+s.n)); err != nil {
		return err
	}
	if counted := s.nulls(); declared > 0 && counted != declared {
		return invalid("it declares %d nulls and has %d", declared, counted)
	}
	return nil
}

func checkOffsets[T offset](s span, width, limit int) error {
	if err := s.need(1, (s.start+s.n+1)*width); err != nil {
		return err
	}
	var last T
	for i, at := range numbers[T](s, 1, s.n+1) {
		if at < last {
			return invalid("offset %d goes backward", i)
		}
		last = at
	}
	if int64(last) > int64(limit) {
		return invalid("its offsets reach %d, past the %d values that they point into", last, limit)
	}
	return nil
}

func checkViews(s span) error {
	if err := s.need(1, (s.start+s.n)*viewSize); err != nil {
		return err
	}
	views := s.fixed(1, viewSize)
	for i := range s.n {
		length, buffer, at := parseView(views[i*viewSize:])
		inside := length >= 0 && (length <= viewInline || buffer >= 0 && at >= 0 && at+length <= len(s.buffer(viewData+buffer)))
		if !inside && !s.isNull(i) {
			return invalid("view %d points outside its buffers", i)
		}
	}
	return nil
}

func checkListViews[T offset](s span, width int) error {
	for buffer := 1; buffer <= 2; buffer++ {
		if err := s.need(buffer, (s.start+s.n)*width); err != nil {
			return err
		}
	}
	sizes, limit := numbers[T](s, 2, s.n), int64(s.data.Children()[0].Len())
	for i, at := range numbers[T](s, 1, s.n) {
		if at < 0 || sizes[i] < 0 || int64(at) > limit-int64(sizes[i]) {
			return invalid("list %d points outside its values", i)
		}
	}
	return nil
}

func checkUnion(s span, t arrow.UnionType) error {
	end := s.start + s.n
	if err := s.need(1, end); err != nil {
		return err
	}
	codes, ids := s.fixed(1, 1), t.ChildIDs()
	for i, code := range codes {
		if int(code) >= len(ids) || ids[code] == arrow.InvalidUnionChildID {
			return invalid("value %d has the unknown type code %d", i, code)
		}
	}
	if t.Mode() == arrow.SparseMode {
		return s.needChildren(end)
	}
	if err := s.need(2, 4*end); err != nil {
		return err
	}
	for i, at := range numbers[int32](s, 2, s.n) {
		if at < 0 || int(at) >= s.data.Children()[ids[codes[i]]].Len() {
			return invalid("value %d points outside its child array", i)
		}
	}
	return nil
}

func checkRuns(s span) error {
	ends := whole(s.data.Children()[0])
	if ends.nulls() > 0 {
		return invalid("a run ends at null")
	}
	if err := s.needChildren(ends.n); err != nil {
		return err
	}
	switch ends.data.DataType().ID() {
	case arrow.INT16:
		return checkRunEnds[int16](ends, s.start+s.n)
	case arrow.INT32:
		return checkRunEnds[int32](ends, s.start+s.n)
	}
	return checkRunEnds[int64](ends, s.start+s.n)
}

func checkRunEnds[T int16 | int32 | int64](ends span, length int) error {
	var last T
	for i, end := range numbers[T](ends, 1, ends.n) {
		if end <= last {
			return invalid("run %d does not end after the one before it", i)
		}
		last = end
	}
	if int64(last) < int64(length) {
		return invalid("its runs cover %d of %d values", last, length)
	}
	return nil
}

func checkDictionary(s span, index arrow.Type) error {
	switch index {
	case arrow.INT8:
		return checkIndices[int8](s)
	case arrow.UINT8:
		return checkIndices[uint8](s)
	case arrow.INT16:
		return checkIndices[int16](s)
	case arrow.UINT16:
		return checkIndices[uint16](s)
	case arrow.INT32:
		return checkIndices[int32](s)
	case arrow.UINT32:
		return checkIndices[uint32](s)
	}
	return checkIndices[uint64](s)
}

func checkIndices[T arrow.IntType | arrow.UintType](s span) error {
	size := 0
	if values := s.data.Dictionary(); !missing(values) {
		size = values.Len()
	}
	for i, index := range numbers[T](s, 1, s.n) {
		// A negative index converts to a huge one.
		if uint64(index) >= uint64(size) && !s.isNull(i) {
			return invalid("index %d of value %d is outside a dictionary of %d", index, i, size)
		}
	}
	return nil
}
