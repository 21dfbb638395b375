package parquetio

import (
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/parquet-go/parquet-go/deprecated"
	"github.com/parquet-go/parquet-go/format"

	"github.com/braid-fabric/braid/connector/file/internal/limit"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
)

var timeUnits = map[arrow.TimeUnit]format.TimeUnit{
	arrow.Millisecond: {Value: &format.MilliSeconds{}},
	arrow.Microsecond: {Value: &format.MicroSeconds{}},
	arrow.Nanosecond:  {Value: &format.NanoSeconds{}},
}

// convertedTypes gives the meaning of the annotations that came before logical types.
var convertedTypes = map[deprecated.ConvertedType]format.LogicalTypeValue{
	deprecated.UTF8:            &format.StringType{},
	deprecated.Map:             &format.MapType{},
	deprecated.List:            &format.ListType{},
	deprecated.Enum:            &format.EnumType{},
	deprecated.Json:            &format.JsonType{},
	deprecated.Date:            &format.DateType{},
	deprecated.TimeMillis:      &format.TimeType{IsAdjustedToUTC: true, Unit: timeUnits[arrow.Millisecond]},
	deprecated.TimeMicros:      &format.TimeType{IsAdjustedToUTC: true, Unit: timeUnits[arrow.Microsecond]},
	deprecated.TimestampMillis: &format.TimestampType{IsAdjustedToUTC: true, Unit: timeUnits[arrow.Millisecond]},
	deprecated.TimestampMicros: &format.TimestampType{IsAdjustedToUTC: true, Unit: timeUnits[arrow.Microsecond]},
	deprecated.Int8:            &format.IntType{BitWidth: 8, IsSigned: true},
	deprecated.Int16:           &format.IntType{BitWidth: 16, IsSigned: true},
	deprecated.Int32:           &format.IntType{BitWidth: 32, IsSigned: true},
	deprecated.Int64:           &format.IntType{BitWidth: 64, IsSigned: true},
	deprecated.Uint8:           &format.IntType{BitWidth: 8},
	deprecated.Uint16:          &format.IntType{BitWidth: 16},
	deprecated.Uint32:          &format.IntType{BitWidth: 32},
	deprecated.Uint64:          &format.IntType{BitWidth: 64},
}

func (e *element) logicalType() format.LogicalTypeValue {
	switch {
	case e.LogicalType.Value != nil || !e.ConvertedType.Valid:
		return e.LogicalType.Value
	case e.is(deprecated.Decimal):
		return &format.DecimalType{Precision: e.Precision.V, Scale: e.Scale.V}
	}
	return convertedTypes[e.ConvertedType.V]
}

// tickOf is 0 for a unit that is newer than this reader.
func tickOf(unit format.TimeUnit) time.Duration {
	if unit.Value == nil {
		return 0
	}
	return unit.Value.Duration()
}

// chooseType sets the leaf's Arrow type. Where the logical type is unknown, or
// does not suit the physical one, that is the physical type's.
func (l *leaf) chooseType(e *element) error {
	t := &l.field.Type
	switch l.physical {
	case format.Boolean:
		*t, l.width = arrow.FixedWidthTypes.Boolean, 1
	case format.Int32:
		*t, l.width = arrow.PrimitiveTypes.Int32, 4
	case format.Int64:
		*t, l.width = arrow.PrimitiveTypes.Int64, 8
	case format.Int96:
		// Nanoseconds cannot reach the year 9999, which such files often hold.
		*t, l.width, l.convert = &arrow.TimestampType{Unit: arrow.Microsecond}, 12, eachValue(8, fromInt96)
	case format.Float:
		*t, l.width = arrow.PrimitiveTypes.Float32, 4
	case format.Double:
		*t, l.width = arrow.PrimitiveTypes.Float64, 8
	case format.ByteArray:
		*t = arrow.BinaryTypes.Binary
	case format.FixedLenByteArray:
		if l.width = int(e.TypeLength.V); l.width <= 0 || l.width > limit.Page {
			return fmt.Errorf("its values are said to have %d bytes each", l.width)
		}
		*t = &arrow.FixedSizeBinaryType{ByteWidth: l.width}
	default:
		return fmt.Errorf("%w: physical type %d", ErrUnsupported, l.physical)
	}
	switch logical := e.logicalType().(type) {
	case *format.NullType:
		*t = arrow.Null
	case *format.DecimalType:
		return l.chooseDecimal(logical)
	case *format.IntType:
		l.chooseInteger(*logical)
	default:
		l.chooseTime(logical)
		l.chooseBytes(logical, e)
	}
	return nil
}

func (l *leaf) chooseInteger(logical format.IntType) {
	types, t := arrow.PrimitiveTypes, &l.field.Type
	switch bits, signed := logical.BitWidth, logical.IsSigned; {
	case l.physical == format.Int64 && !signed:
		*t = types.Uint64
	case l.physical != format.Int32:
	case bits == 8 && signed:
		*t, l.convert = types.Int8, castTo[int8, int32]
	case bits == 8:
		*t, l.convert = types.Uint8, castTo[uint8, int32]
	case bits == 16 && signed:
		*t, l.convert = types.Int16, castTo[int16, int32]
	case bits == 16:
		*t, l.convert = types.Uint16, castTo[uint16, int32]
	case !signed:
		*t = types.Uint32
	}
}

func (l *leaf) chooseTime(logical format.LogicalTypeValue) {
	types, t := arrow.FixedWidthTypes, &l.field.Type
	switch logical := logical.(type) {
	case *format.DateType:
		if l.physical == format.Int32 {
			*t = types.Date32
		}
	case *format.TimeType:
		switch tick := tickOf(logical.Unit); {
		case l.physical == format.Int32 && tick == time.Millisecond:
			*t = types.Time32ms
		case l.physical == format.Int64 && tick == time.Microsecond:
			*t = types.Time64us
		case l.physical == format.Int64 && tick == time.Nanosecond:
			*t = types.Time64ns
		}
	case *format.TimestampType:
		for unit := range timeUnits {
			if l.physical == format.Int64 && unit.Multiplier() == tickOf(logical.Unit) {
				stamp := &arrow.TimestampType{Unit: unit}
				if *t = stamp; logical.IsAdjustedToUTC {
					stamp.TimeZone = "UTC"
				}
			}
		}
	}
}

func (l *leaf) chooseBytes(logical format.LogicalTypeValue, e *element) {
	text, t := arrow.BinaryTypes.String, &l.field.Type
	fixed := func(width int) bool { return l.physical == format.FixedLenByteArray && l.width == width }
	switch logical.(type) {
	case *format.StringType, *format.EnumType:
		if l.physical == format.ByteArray {
			*t = text
		}
	case *format.JsonType:
		if l.physical == format.ByteArray {
			*t, l.field.Metadata = text, extensionMetadata(jsonExtension)
		}
	case *format.UUIDType:
		if fixed(16) {
			*t, l.convert, l.field.Metadata = text, fromUUID, annotation.UUIDText()
		}
	case *format.Float16Type:
		if fixed(2) {
			*t = arrow.FixedWidthTypes.Float16
		}
	case nil:
		if fixed(12) && e.is(deprecated.Interval) {
			*t, l.convert = arrow.FixedWidthTypes.MonthDayNanoInterval, eachValue(16, fromInterval)
		}
	}
}

func (l *leaf) chooseDecimal(logical *format.DecimalType) error {
	const digits128, digits256 = 38, 76
	precision, scale, width := logical.Precision, logical.Scale, 16
	switch l.field.Type = (&arrow.Decimal128Type{Precision: precision, Scale: scale}); {
	case precision < 1 || precision > digits256 || scale < 0 || scale > precision:
		return fmt.Errorf("%w: decimal(%d,%d)", ErrUnsupported, precision, scale)
	case precision > digits128:
		l.field.Type, width = &arrow.Decimal256Type{Precision: precision, Scale: scale}, 32
	}
	switch l.physical {
	case format.Int32, format.Int64:
		l.convert = eachValue(width, func(out, in []byte) error {
			extendSign(out, copy(out, in))
			return nil
		})
	case format.ByteArray, format.FixedLenByteArray:
		l.convert = eachValue(width, fromBigEndian)
	default:
		return fmt.Errorf("a decimal is stored as %s", l.physical)
	}
	return nil
}

// extendSign fills a little-endian integer of which the first n bytes are set.
func extendSign(out []byte, n int) { fill(out[n:], byte(int8(out[n-1])>>7)) }

func fromBigEndian(out, in []byte) error {
	for len(in) > len(out) && in[0] == byte(int8(in[1])>>7) {
		in = in[1:]
	}
	if len(in) == 0 || len(in) > len(out) {
		return fmt.Errorf("a decimal has %d bytes", len(in))
	}
	slices.Reverse(out[:copy(out, in)])
	extendSign(out, len(in))
	return nil
}

func fromInt96(out, in []byte) error {
	const julianEpoch, dayMicros = 2440588, 24 * 60 * 60 * 1e6
	nanos, day := int64(binary.LittleEndian.Uint64(in)), int64(int32(binary.LittleEndian.Uint32(in[8:])))
	if nanos%1000 != 0 {
		return fmt.Errorf("%w: INT96 times finer than a microsecond; write them as INT64 timestamps", ErrUnsupported)
	}
	binary.LittleEndian.PutUint64(out, uint64((day-julianEpoch)*dayMicros+nanos/1000))
	return nil
}

func fromInterval(out, in []byte) error {
	copy(out, in[:8])
	binary.LittleEndian.PutUint64(out[8:], uint64(binary.LittleEndian.Uint32(in[8:]))*1e6)
	return nil
}

func fromUUID(out, in *values) error {
	out.reset(0)
	var text [40]byte
	for i := range in.len() {
		out.add(annotation.AppendUUID(text[:0], in.at(i)))
	}
	return nil
}
