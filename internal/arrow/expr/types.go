package expr

import (
	"fmt"
	"math"
	"math/big"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/decimal128"

	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

type kind uint8

const (
	nullKind kind = iota
	// opaqueKind has lists, structs and the like, of which only the nulls are read.
	opaqueKind
	booleanKind
	textKind
	bytesKind
	floatKind
	// From here on the kinds are exact: a value is a whole number of some unit.
	integerKind
	decimalKind
	dateKind
	timestampKind
	timeKind
	intervalKind
	// monthsKind is an interval of months, whose length depends on where it starts.
	monthsKind
)

const (
	maxDigits     = 38
	narrowDigits  = 18 // So many fit an int64.
	secondsPerDay = 24 * 60 * 60
	microScale    = 6
)

// A dataType is an Arrow type, less the details of its layout.
type dataType struct {
	kind kind
	// bits is the width of a float or an exact value.
	bits     int
	unsigned bool
	// digits is a decimal's precision, and scale the digits after the point, also of seconds.
	digits, scale int
	zoned, uuid   bool
}

var (
	booleanType   = dataType{kind: booleanKind}
	textType      = dataType{kind: textKind}
	doubleType    = dataType{kind: floatKind, bits: 64}
	dateType      = dataType{kind: dateKind, bits: 32}
	monthsType    = dataType{kind: monthsKind, bits: 32}
	singleType    = dataType{kind: floatKind, bits: 32}
	uuidType      = dataType{kind: textKind, uuid: true}
	bigintType    = integerType(64)
	timestampType = ticksType(timestampKind, microScale)
	instantType   = dataType{kind: timestampKind, bits: 64, scale: microScale, zoned: true}
)

func ticksType(k kind, scale int) dataType { return dataType{kind: k, bits: 64, scale: scale} }

func unsignedType(bits int) dataType { return dataType{kind: integerKind, bits: bits, unsigned: true} }

func integerType(bits int) dataType { return dataType{kind: integerKind, bits: bits} }

func decimalType(digits, scale int) dataType {
	t := dataType{kind: decimalKind, bits: 64, digits: min(digits, maxDigits), scale: scale}
	if digits > narrowDigits {
		t.bits = 128
	}
	return t
}

func typeOf(field arrow.Field) dataType {
	ticks := func(k kind, unit arrow.TimeUnit) dataType { return ticksType(k, 3*int(unit)) }
	plain := take.Plain(field.Type)
	switch t := plain.(type) {
	case *arrow.TimestampType:
		typ := ticks(timestampKind, t.Unit)
		typ.zoned = t.TimeZone != ""
		return typ
	case *arrow.Time32Type:
		return ticks(timeKind, t.Unit)
	case *arrow.Time64Type:
		return ticks(timeKind, t.Unit)
	case *arrow.DurationType:
		return ticks(intervalKind, t.Unit)
	case arrow.DecimalType:
		if scale := int(t.GetScale()); scale >= 0 && scale <= maxDigits {
			return decimalType(max(int(t.GetPrecision()), scale), scale)
		}
	}
	switch id := plain.ID(); id {
	case arrow.NULL:
		return dataType{}
	case arrow.BOOL:
		return booleanType
	case arrow.STRING, arrow.LARGE_STRING, arrow.STRING_VIEW:
		return dataType{kind: textKind, uuid: annotation.IsUUIDText(field)}
	case arrow.BINARY, arrow.LARGE_BINARY, arrow.BINARY_VIEW, arrow.FIXED_SIZE_BINARY:
		return dataType{kind: bytesKind, uuid: annotation.IsUUIDBytes(field)}
	case arrow.FLOAT16, arrow.FLOAT32:
		return singleType
	case arrow.FLOAT64:
		return doubleType
	case arrow.DATE32, arrow.DATE64:
		return dateType
	default:
		if arrow.IsInteger(id) {
			return dataType{kind: integerKind, bits: plain.(arrow.FixedWidthDataType).BitWidth(), unsigned: arrow.IsUnsignedInteger(id)}
		}
	}
	return dataType{kind: opaqueKind}
}

// arrow returns the plain Arrow type of the same values. An integer or a time must fit 64 bits.
func (t dataType) arrow() arrow.DataType {
	types, unit := arrow.PrimitiveTypes, arrow.TimeUnit(t.scale/3)
	switch t.kind {
	case booleanKind:
		return arrow.FixedWidthTypes.Boolean
	case textKind:
		return arrow.BinaryTypes.String
	case bytesKind:
		return arrow.BinaryTypes.Binary
	case floatKind:
		return map[int]arrow.DataType{32: types.Float32, 64: types.Float64}[t.bits]
	case integerKind:
		if t.unsigned {
			return map[int]arrow.DataType{8: types.Uint8, 16: types.Uint16, 32: types.Uint32, 64: types.Uint64}[t.bits]
		}
		return map[int]arrow.DataType{8: types.Int8, 16: types.Int16, 32: types.Int32, 64: types.Int64}[t.bits]
	case decimalKind:
		return &arrow.Decimal128Type{Precision: int32(t.digits), Scale: int32(t.scale)}
	case dateKind:
		return types.Date32
	case timestampKind:
		if t.zoned {
			return &arrow.TimestampType{Unit: unit, TimeZone: "UTC"}
		}
		return &arrow.TimestampType{Unit: unit}
	case timeKind:
		if unit < arrow.Microsecond {
			return &arrow.Time32Type{Unit: unit}
		}
		return &arrow.Time64Type{Unit: unit}
	case intervalKind:
		return &arrow.DurationType{Unit: unit}
	}
	return arrow.Null
}

func (t dataType) isExact() bool  { return t.kind >= integerKind }
func (t dataType) isNumber() bool { return t.kind >= floatKind && t.kind <= decimalKind }

// isInstant reports whether a value is a place in the calendar.
func (t dataType) isInstant() bool { return t.kind == dateKind || t.kind == timestampKind }

// hasTicks reports whether a value counts seconds or fractions of them.
func (t dataType) hasTicks() bool { return t.kind >= timestampKind && t.kind <= intervalKind }

func (t dataType) perSecond() int64 { return lowBits(decimal128.GetScaleMultiplier(t.scale)) }

// atLeastMicros returns the type of a result that is computed from a time.
func (t dataType) atLeastMicros() dataType {
	if t.hasTicks() {
		t.bits, t.scale = 64, max(t.scale, microScale)
	}
	return t
}

// rounded returns the nearest value of a float type.
func (t dataType) rounded(f float64) float64 {
	if t.bits == 32 {
		return float64(float32(f))
	}
	return f
}

// isWide reports whether an exact value needs more than an int64.
func (t dataType) isWide() bool { return t.isExact() && (t.bits > 64 || (t.bits == 64 && t.unsigned)) }

// limits returns the least and the greatest value of an exact type.
func (t dataType) limits() (least, most int128) {
	switch {
	case t.digits > 0:
		most = decimal128.GetMaxValue(int32(t.digits))
		return most.Negate(), most
	case t.unsigned:
		return int128{}, decimal128.FromU64(math.MaxUint64 >> (64 - t.bits))
	case t.bits > 64:
		return decimal128.New(math.MinInt64, 1), decimal128.New(math.MaxInt64, math.MaxUint64)
	}
	top := int64(math.MaxInt64) >> (64 - t.bits)
	return widen(-top - 1), widen(top)
}

func (t dataType) holds(value int128) bool {
	least, most := t.limits()
	return !value.Less(least) && !most.Less(value)
}

// precision returns the decimal digits that any value of a number type fits.
func (t dataType) precision() int {
	_, most := t.limits()
	return min(len(most.BigInt().String()), maxDigits)
}

// factor returns how many units of another exact type make one of t.
func (t dataType) factor(to dataType) *big.Int {
	factor := powerOfTen(to.scale - t.scale)
	if t.kind == dateKind && to.kind == timestampKind {
		factor.Mul(factor, big.NewInt(secondsPerDay))
	}
	return factor
}

// powerOfTen returns 1 for a negative exponent.
func powerOfTen(exponent int) *big.Int {
	return new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(exponent)), nil)
}

func (t dataType) String() string {
	switch {
	case t.uuid:
		return "a UUID"
	case t.kind == decimalKind && t.digits > 0:
		return fmt.Sprintf("a DECIMAL(%d, %d)", t.digits, t.scale)
	case t.kind == integerKind && t.unsigned:
		return fmt.Sprintf("an unsigned %d-bit integer", t.bits)
	case t.kind == integerKind && t.bits == 8:
		return "an 8-bit integer"
	case t.kind == integerKind:
		return fmt.Sprintf("a %d-bit integer", t.bits)
	}
	return [...]string{
		nullKind: "null", opaqueKind: "of a type that only IS NULL can test", booleanKind: "a boolean", textKind: "text", bytesKind: "bytes",
		floatKind: "a float", decimalKind: "a decimal", dateKind: "a date", timestampKind: "a timestamp", timeKind: "a time of day", intervalKind: "an interval",
		monthsKind: "a number of months",
	}[t.kind]
}
