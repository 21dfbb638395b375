package unify

import (
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// family groups the types whose values can be converted to one another.
type family int

const (
	unrelated family = iota
	numbers
	texts
	blobs
	instants
	clockTimes
	durations
	lists
	structs
)

func familyOf(t arrow.DataType) family {
	id := t.ID()
	if arrow.IsInteger(id) || arrow.IsDecimal(id) || isFloat(id) {
		return numbers
	}
	switch id {
	case arrow.STRING, arrow.LARGE_STRING, arrow.STRING_VIEW:
		return texts
	case arrow.BINARY, arrow.LARGE_BINARY, arrow.BINARY_VIEW, arrow.FIXED_SIZE_BINARY:
		return blobs
	case arrow.TIMESTAMP, arrow.DATE32, arrow.DATE64:
		return instants
	case arrow.TIME32, arrow.TIME64:
		return clockTimes
	case arrow.DURATION:
		return durations
	case arrow.LIST, arrow.LARGE_LIST:
		return lists
	case arrow.STRUCT:
		return structs
	}
	return unrelated
}

func isFloat(id arrow.Type) bool { return id == arrow.FLOAT16 || arrow.IsFloating(id) }

func bitsOf(t arrow.DataType) int { return t.(arrow.FixedWidthDataType).BitWidth() }

func (w widening) commonField(a, b arrow.Field) (arrow.Field, bool) {
	if keys.NeedsUUIDText(a, b) {
		a = keys.UUIDTextField(a)
	} else if keys.NeedsUUIDText(b, a) {
		b = keys.UUIDTextField(b)
	}
	t := w.common(a.Type, b.Type)
	a.Nullable = a.Nullable || b.Nullable || a.Type.ID() == arrow.NULL || b.Type.ID() == arrow.NULL
	if a.Type.ID() == arrow.NULL {
		a.Metadata = b.Metadata
	}
	a.Type = t
	return a, t != nil
}

// common returns a type for the values of both, or nil.
func (w widening) common(a, b arrow.DataType) arrow.DataType {
	if arrow.TypeEqual(a, b) {
		return a
	}
	a, b = take.Plain(a), take.Plain(b)
	switch {
	case arrow.TypeEqual(a, b) || b.ID() == arrow.NULL:
		return a
	case a.ID() == arrow.NULL:
		return b
	case familyOf(a) != familyOf(b):
		return nil
	}
	either := func(id arrow.Type) bool { return a.ID() == id || b.ID() == id }
	switch familyOf(a) {
	case numbers:
		return commonNumber(a, b)
	case texts:
		if either(arrow.LARGE_STRING) || either(arrow.STRING_VIEW) {
			return arrow.BinaryTypes.LargeString
		}
	case blobs:
		return arrow.BinaryTypes.LargeBinary
	case instants:
		return commonInstant(a, b)
	case clockTimes, durations:
		if tick(b) < tick(a) {
			return b
		}
		return a
	case lists:
		element, ok := w.commonField(a.(arrow.ListLikeType).ElemField(), b.(arrow.ListLikeType).ElemField())
		if ok && either(arrow.LARGE_LIST) {
			return arrow.LargeListOfField(element)
		} else if ok {
			return arrow.ListOfField(element)
		}
	case structs:
		return w.commonStruct(a.(*arrow.StructType).Fields(), b.(*arrow.StructType).Fields())
	}
	return nil
}

func (w widening) commonStruct(fields, others []arrow.Field) arrow.DataType {
	positions := match(fields, others)
	if !w.union && (len(fields) != len(others) || slices.Contains(positions, -1)) {
		return nil
	}
	for i, at := range positions {
		var ok bool
		if at < 0 {
			fields[i].Nullable = true
		} else if fields[i], ok = w.commonField(fields[i], others[at]); !ok {
			return nil
		}
	}
	return arrow.StructOf(append(fields, unmatched(others, positions)...)...)
}

func commonNumber(a, b arrow.DataType) arrow.DataType {
	switch decimal, float := arrow.IsDecimal(a.ID()) || arrow.IsDecimal(b.ID()), isFloat(a.ID()) || isFloat(b.ID()); {
	case decimal && float:
		return nil
	case decimal:
		return commonDecimal(a, b)
	case float:
		return arrow.PrimitiveTypes.Float64
	case arrow.IsSignedInteger(a.ID()) != arrow.IsSignedInteger(b.ID()):
		return arrow.PrimitiveTypes.Int64 // a uint64 is checked as it is converted
	case bitsOf(b) > bitsOf(a):
		return b
	}
	return a
}

// digits returns how many a decimal or an integer has before and after the point.
func digits(t arrow.DataType) (whole, fraction int32) {
	if decimal, ok := t.(arrow.DecimalType); ok {
		return decimal.GetPrecision() - decimal.GetScale(), decimal.GetScale()
	}
	const uint64Digits = 20
	return uint64Digits, 0
}

func commonDecimal(a, b arrow.DataType) arrow.DataType {
	const digits128, digits256 = 38, 76
	wholeA, fractionA := digits(a)
	wholeB, fractionB := digits(b)
	scale := max(fractionA, fractionB)
	switch precision := max(wholeA, wholeB) + scale; {
	case precision <= digits128:
		return &arrow.Decimal128Type{Precision: precision, Scale: scale}
	case precision <= digits256:
		return &arrow.Decimal256Type{Precision: precision, Scale: scale}
	}
	return nil
}

func zoneOf(t arrow.DataType) string {
	if timestamp, ok := t.(*arrow.TimestampType); ok {
		return timestamp.TimeZone
	}
	return ""
}

func commonInstant(a, b arrow.DataType) arrow.DataType {
	zone := zoneOf(a)
	switch {
	case (zone == "") != (zoneOf(b) == ""):
		return nil
	case a.ID() != arrow.TIMESTAMP && b.ID() != arrow.TIMESTAMP:
		return arrow.FixedWidthTypes.Date64
	case zone != zoneOf(b):
		zone = "UTC"
	}
	unit := arrow.Second
	for unit.Multiplier() > min(tick(a), tick(b)) {
		unit++
	}
	return &arrow.TimestampType{Unit: unit, TimeZone: zone}
}
