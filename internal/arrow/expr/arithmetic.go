package expr

import (
	"math"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// An arithmetic operator takes two arguments whose vectors have the same form as its own.
type arithmetic struct{ symbol form }

func bindArithmetic(symbol form, x, y *term, source string) (*term, error) {
	if x.typ.kind == nullKind || y.typ.kind == nullKind {
		return nullConstant(dataType{}), nil
	}
	if bitOperations[symbol] != nil {
		return bindBits(symbol, x, y, source)
	} else if t, err := bindInterval(symbol, x, y, source); t != nil || err != nil {
		return t, err
	}
	left, right, result, ok := numberSignature(symbol, x, y)
	if !ok {
		left, right, result, ok = timeSignature(symbol, x, y)
	}
	switch {
	case !ok:
		return nil, invalidf("cannot compute %s from %s and %s%s", suggest.Quote(source), x.typ, y.typ, arithmeticHint(x, y))
	case result.scale > maxDigits:
		return nil, invalidf("%s has more than %d digits after the point", suggest.Quote(source), maxDigits)
	}
	x, err := convertTo(x, left)
	if err != nil {
		return nil, err
	}
	if y, err = convertTo(y, right); err != nil {
		return nil, err
	}
	return newTerm(arithmetic{symbol}, result, source, x, y)
}

func arithmeticHint(x, y *term) string {
	switch {
	case isString(x) || isString(y):
		return "; name the type before a string, as in DATE '2024-06-01' or INTERVAL '5 minutes'"
	case x.typ.kind == textKind || y.typ.kind == textKind:
		return "; convert it with CAST, or read the column as another type with `type`"
	case x.typ.kind == timestampKind && y.typ.isNumber():
		return "; write a length of time as in INTERVAL '5 minutes'"
	}
	return ""
}

func bindNegation(x *term, source string) (*term, error) {
	switch {
	case x.typ.kind == nullKind:
		return x, nil
	case x.typ.kind == floatKind: // Subtraction from zero would lose the sign of a zero.
		return newTerm(arithmetic{"*"}, x.typ, source, newConstant(x.typ, vector{floats: []float64{-1}}), x)
	case x.typ.isNumber() || x.typ.kind == monthsKind:
		return newTerm(arithmetic{"-"}, x.typ, source, exactConstant(x.typ, int128{}), x)
	case x.typ.kind == intervalKind:
		return bindArithmetic("-", exactConstant(x.typ, int128{}), x, source)
	}
	return nil, invalidf("cannot compute %s from %s", suggest.Quote(source), x.typ)
}

// numberSignature returns the types of the arguments and of the result.
func numberSignature(symbol form, x, y *term) (left, right, result dataType, ok bool) {
	a, b := x.typ, y.typ
	switch {
	case !a.isNumber() || !b.isNumber():
		return left, right, result, false
	case a.kind == floatKind || b.kind == floatKind:
		result, _ = commonType(a, b)
	case a.kind == integerKind && b.kind == integerKind && symbol != "/":
		result = commonInteger(x, y)
	case symbol == "/" || symbol == "//":
		result = doubleType
	case symbol == "*": // The scales add up, so each argument keeps its own.
		result = decimalType(a.precision()+b.precision(), a.scale+b.scale)
		if max(a.precision(), b.precision()) <= narrowDigits && result.scale < narrowDigits { // DuckDB stays within 64 bits if it might.
			result = decimalType(min(result.digits, narrowDigits), result.scale)
		}
		left, right = result, result
		left.scale, right.scale = a.scale, b.scale
		return left, right, result, true
	default:
		scale := max(a.scale, b.scale)
		result = decimalType(max(a.precision()-a.scale, b.precision()-b.scale)+scale+int(flagOf(symbol != "%")), scale)
	}
	return result, result, result, true
}

// commonInteger is as narrow as DuckDB's, in which a literal takes the other's type if it fits that.
func commonInteger(x, y *term) dataType {
	if x.adapts {
		x, y = y, x
	}
	a, b := x.typ, y.typ
	if y.adapts && !x.adapts && a.holds(y.operator.(constant).exact()) {
		return a
	}
	if a.bits < b.bits {
		a, b = b, a
	}
	switch {
	case a.unsigned == b.unsigned || (b.unsigned && a.bits > b.bits):
		return a
	case a.bits == 64:
		return integerType(128)
	}
	return integerType(64)
}

// timeSignature is numberSignature for sums and differences of dates, timestamps and intervals.
func timeSignature(symbol form, x, y *term) (left, right, result dataType, ok bool) {
	if symbol == "+" && y.typ.isInstant() && !x.typ.isInstant() {
		right, left, result, ok = timeSignature(symbol, y, x)
		return left, right, result, ok
	}
	a, b := x.typ, y.typ
	ticks := func(k kind) dataType {
		return dataType{kind: k, scale: max(a.scale, b.scale, microScale), zoned: a.zoned && k == timestampKind}
	}
	switch {
	case symbol != "+" && symbol != "-":
		return left, right, result, false
	case a.kind == dateKind && b.kind == integerKind && !b.isWide():
		return a, b, dateType, true
	case a.kind == dateKind && b.kind == dateKind && symbol == "-":
		return a, b, integerType(64), true
	case a.isInstant() && b.isInstant() && symbol == "-":
		left, right, result = ticks(timestampKind), ticks(timestampKind), ticks(intervalKind)
	case a.isInstant() && (b.kind == intervalKind || (a.kind == dateKind && b.kind == timeKind && symbol == "+")):
		left, right, result = ticks(timestampKind), ticks(b.kind), ticks(timestampKind)
	case a.kind == intervalKind && b.kind == intervalKind:
		left, right, result = ticks(intervalKind), ticks(intervalKind), ticks(intervalKind)
	default:
		return left, right, result, false
	}
	bits := 64 // Microseconds reach 290,000 years, but nanoseconds only the years 1678 to 2261.
	if result.scale > microScale {
		bits = max(roomFor(left, x).bits, roomFor(right, y).bits)
	}
	left.bits, right.bits, result.bits = bits, bits, bits
	return left, right, result, true
}

func (a arithmetic) evaluate(b *batch, t *term) vector {
	x, y := b.evaluate(t.args[0]), b.evaluate(t.args[1])
	out := vector{null: b.eitherNull(x, y)}
	if t.typ.kind == floatKind {
		out.floats = a.floats(b, x.floats, y.floats, t.typ.bits)
		for i := 0; a.symbol == "//" && i < b.rows; i++ {
			if y.floats[i] == 0 {
				b.fail(out, i, t.source, "divides by zero")
			}
		}
		return out
	}
	overflow := overflows(t.typ)
	fail := func(row int, byZero bool) {
		if byZero {
			b.fail(out, row, t.source, "divides by zero")
		} else {
			b.fail(out, row, t.source, overflow)
		}
	}
	operation := exactOperations[a.symbol]
	least, most := t.typ.limits()
	var ok bool
	if t.typ.isWide() {
		out.wides = b.wides.take(b.rows)
		for i := range out.wides {
			if out.wides[i], ok = operation.wide(x.wides[i], y.wides[i]); !ok || out.wides[i].Less(least) || most.Less(out.wides[i]) {
				fail(i, y.wides[i].Sign() == 0)
			}
		}
		return out
	}
	out.ints = b.ints.take(b.rows)
	low, high := int64(least.LowBits()), int64(most.LowBits())
	for i := range out.ints {
		if out.ints[i], ok = operation.narrow(x.ints[i], y.ints[i]); !ok || out.ints[i] < low || out.ints[i] > high {
			fail(i, y.ints[i] == 0)
		}
	}
	return out
}

var floatOperations = map[form]func(x, y float64) float64{
	"+":  func(x, y float64) float64 { return x + y },
	"-":  func(x, y float64) float64 { return x - y },
	"*":  func(x, y float64) float64 { return x * y },
	"/":  func(x, y float64) float64 { return x / y },
	"//": func(x, y float64) float64 { return x / y },
	"%":  math.Mod,
}

// floats follows IEEE 754. For these operations, rounding a 64-bit result gives the right 32-bit one.
func (a arithmetic) floats(b *batch, x, y []float64, bits int) []float64 {
	operation, out := floatOperations[a.symbol], b.floats.take(b.rows)
	for i := range out {
		if out[i] = operation(x[i], y[i]); bits == 32 {
			out[i] = float64(float32(out[i]))
		}
	}
	return out
}
