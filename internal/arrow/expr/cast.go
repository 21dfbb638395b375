package expr

import (
	"math"
	"math/big"

	"github.com/apache/arrow/go/v15/arrow/decimal128"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// namedTypes are those that CAST takes, by DuckDB's names.
var namedTypes = map[string]dataType{
	"BOOLEAN": booleanType, "BOOL": booleanType, "VARCHAR": textType, "TEXT": textType, "STRING": textType, "UUID": uuidType,
	"TINYINT": integerType(8), "SMALLINT": integerType(16), "INTEGER": integerType(32), "INT": integerType(32), "BIGINT": bigintType, "HUGEINT": integerType(128),
	"INT16": integerType(16), "INT32": integerType(32), "INT64": bigintType, "INT2": integerType(16), "INT4": integerType(32), "INT8": bigintType,
	"UTINYINT": unsignedType(8), "USMALLINT": unsignedType(16), "UINTEGER": unsignedType(32), "UBIGINT": unsignedType(64),
	"UINT8": unsignedType(8), "UINT16": unsignedType(16), "UINT32": unsignedType(32), "UINT64": unsignedType(64),
	"FLOAT": singleType, "REAL": singleType, "FLOAT4": singleType, "DOUBLE": doubleType, "FLOAT8": doubleType,
	"DECIMAL": decimalType(18, 3), "NUMERIC": decimalType(18, 3),
	"DATE": dateType, "TIME": ticksType(timeKind, microScale), "INTERVAL": ticksType(intervalKind, microScale),
	"TIMESTAMP": timestampType, "DATETIME": timestampType, "TIMESTAMPTZ": instantType,
	"TIMESTAMP_S": ticksType(timestampKind, 0), "TIMESTAMP_MS": ticksType(timestampKind, 3), "TIMESTAMP_NS": ticksType(timestampKind, 9),
}

// castTo returns a term of another type. Unlike convertTo it may round, and fails the rows that have no value of that type.
func castTo(from *term, to dataType) (*term, error) { return bindCast(from, to, from.source, false) }

// bindCast gives null where a lenient cast has no value.
func bindCast(from *term, to dataType, source string, lenient bool) (*term, error) {
	if isUntypedNull(from) || from.typ == to {
		return convertTo(from, to)
	}
	k := castKernel(from.typ, to)
	switch {
	case k == nil:
		hint := ""
		if from.typ.kind >= dateKind && (to.isNumber() || to.kind == textKind) {
			hint = "; epoch gives its seconds"
		} else if from.typ.isNumber() && to.isInstant() {
			hint = "; to_timestamp takes seconds since 1970, and epoch_ms milliseconds"
		}
		return nil, invalidf("cannot convert %s, which is %s, to %s%s", suggest.Quote(from.source), from.typ, to, hint)
	case lenient:
		return newTerm(lenientCast{k}, to, source, from)
	case from.typ.isInstant() && to.isInstant():
		return newTerm(rising{k}, to, source, from)
	}
	return newTerm(k, to, source, from)
}

// A lenientCast hides its own failures, but not those of its argument.
type lenientCast struct{ kernel }

func (c lenientCast) evaluate(b *batch, t *term) vector {
	v := b.evaluate(t.args[0])
	return b.trap(func() vector { return c.run(b, t, v) })
}

// castKernel returns nil if there is no such cast.
func castKernel(from, to dataType) kernel {
	isNumeric := func(t dataType) bool { return t.isNumber() || t.kind == booleanKind }
	switch {
	case to.kind == textKind && from.kind != textKind:
		return formatKernel(from)
	case from.kind == textKind:
		return readKernel(to)
	case from.kind == bytesKind && to.kind == bytesKind:
		return func(_ *batch, _ *term, args []vector, out vector) { copy(out.texts, args[0].texts) }
	case isNumeric(from) && isNumeric(to):
		return castNumbers
	case from.kind == timestampKind && to.kind == dateKind:
		return exactKernel(rescaler(to.factor(from), roundDown))
	case from.kind == timestampKind && to.kind == timeKind:
		day, _ := fromBig(dateType.factor(from))
		rescale := rescalerOf(from, to, roundDown)
		return exactKernel(func(v int128) (int128, bool) { return rescale(v.Sub(quotient(v, day, roundDown).Mul(day))) })
	case from.isExact() && (from.kind == to.kind || (from.isInstant() && to.isInstant())):
		return exactKernel(rescalerOf(from, to, roundHalfAway))
	}
	return nil
}

func castNumbers(b *batch, t *term, args []vector, out vector) {
	v, from, to := args[0], t.args[0].typ, t.typ
	if from.kind == booleanKind {
		v, from = b.convert(v, from, bigintType, t.source), bigintType
	}
	switch {
	case to.kind == booleanKind:
		for i, f := range b.convert(v, from, doubleType, t.source).floats {
			out.flags[i] = flagOf(f != 0)
		}
	case to.kind == floatKind:
		for i, f := range b.convert(v, from, to, t.source).floats {
			if out.floats[i] = to.rounded(f); math.IsInf(out.floats[i], 0) && !math.IsInf(f, 0) {
				b.fail(out, i, t.source, "overflows a 32-bit float")
			}
		}
	case from.kind == floatKind && to.kind == integerKind:
		b.fillExact(t, out, func(row int) (int128, bool) { return fromFloat(math.RoundToEven(v.floats[row])) })
	case from.kind == floatKind:
		factor := math.Pow10(to.scale)
		b.fillExact(t, out, func(row int) (int128, bool) { return fromFloat(math.Round(v.floats[row] * factor)) })
	default:
		exactKernel(rescalerOf(from, to, roundHalfAway))(b, t, []vector{v}, out)
	}
}

// fromFloat takes a whole number.
func fromFloat(f float64) (_ int128, ok bool) {
	if math.Abs(f) < 1<<63 {
		return widen(int64(f)), true
	} else if math.IsNaN(f) || math.Abs(f) >= 1<<127 {
		return int128{}, false
	}
	whole, _ := big.NewFloat(f).Int(nil)
	return decimal128.FromBigInt(whole), true
}

// rescalerOf returns the function that gives a value of one exact type the unit of another.
func rescalerOf(from, to dataType, mode rounding) func(int128) (int128, bool) {
	if to.scale < from.scale {
		return rescaler(to.factor(from), mode)
	}
	factor, _ := fromBig(from.factor(to))
	return func(v int128) (int128, bool) { return multiply128(v, factor) }
}

// rescaler returns the function that divides by a number of at most 10^38.
func rescaler(divisor *big.Int, mode rounding) func(int128) (int128, bool) {
	unit, _ := fromBig(divisor)
	return func(v int128) (int128, bool) { return quotient(v, unit, mode), true }
}
