package expr

import (
	"math"

	"github.com/apache/arrow/go/v15/arrow/decimal128"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

var numberFunctions = map[string]function{
	"abs": {1, 1, bindAbs, false}, "sign": {1, 1, bindSign, false},
	"round": {1, 2, rounder(roundHalfAway), false}, "trunc": {1, 2, rounder(roundToZero), false},
	"floor": {1, 1, rounder(roundDown), false}, "ceil": {1, 1, rounder(roundUp), false}, "ceiling": {1, 1, rounder(roundUp), false},
	"sqrt": ofFloat(math.Sqrt), "exp": ofFloat(math.Exp), "ln": ofFloat(math.Log), "log2": ofFloat(log2), "log10": ofFloat(log10), "log": ofFloat(log10),
	"pow": ofFloats(math.Pow), "power": ofFloats(math.Pow), "atan2": ofFloats(math.Atan2),
	"sin": ofFloat(math.Sin), "cos": ofFloat(math.Cos), "tan": ofFloat(math.Tan), "asin": ofFloat(math.Asin), "acos": ofFloat(math.Acos), "atan": ofFloat(math.Atan),
	"radians":  ofFloat(func(x float64) float64 { return x * (math.Pi / 180) }),
	"degrees":  ofFloat(func(x float64) float64 { return x * (180 / math.Pi) }),
	"pi":       {0, 0, func(call) (*term, error) { return newConstant(doubleType, vector{floats: []float64{math.Pi}}), nil }, false},
	"isnan":    testOfFloat(math.IsNaN),
	"isinf":    testOfFloat(func(x float64) bool { return math.IsInf(x, 0) }),
	"isfinite": testOfFloat(isFinite),
}

func isFinite(x float64) bool { return math.Abs(x) <= math.MaxFloat64 }

// log10 is exact for the powers of ten, which math.Log10 is not.
func log10(x float64) float64 {
	y := math.Log(x) / math.Ln10
	if whole := math.Round(y); isFinite(whole) && math.Pow10(int(whole)) == x {
		return whole
	}
	return y
}

// log2 keeps the digits that math.Log2 loses near 1.
func log2(x float64) float64 {
	if 0.5 < x && x < 2 {
		return math.Log(x) / math.Ln2
	}
	return math.Log2(x)
}

func floatKernel(f func(float64) float64) kernel {
	return func(_ *batch, _ *term, args []vector, out vector) {
		for i, x := range args[0].floats {
			out.floats[i] = f(x)
		}
	}
}

func ofFloat(f func(float64) float64) function {
	return function{1, 1, func(c call) (*term, error) { return c.apply(doubleType, floatKernel(f), doubleType) }, false}
}

func ofFloats(f func(x, y float64) float64) function {
	return fixed(doubleType, func(_ *batch, _ *term, args []vector, out vector) {
		for i, x := range args[0].floats {
			out.floats[i] = f(x, args[1].floats[i])
		}
	}, doubleType, doubleType)
}

func testOfFloat(f func(float64) bool) function {
	return fixed(booleanType, func(_ *batch, _ *term, args []vector, out vector) {
		for i, x := range args[0].floats {
			out.flags[i] = flagOf(f(x))
		}
	}, doubleType)
}

// fixed returns a function that has one signature.
func fixed(result dataType, k kernel, parameters ...dataType) function {
	return function{len(parameters), len(parameters), func(c call) (*term, error) { return c.apply(result, k, parameters...) }, false}
}

func bindAbs(c call) (*term, error) {
	switch t := c.args[0].typ; {
	case t.kind == floatKind:
		return c.apply(t, floatKernel(math.Abs), t)
	case t.isNumber() || t.kind == intervalKind:
		return c.apply(t, exactKernel(func(v int128) (int128, bool) { return v.Abs(), v.Abs().Sign() >= 0 }), t)
	}
	return nil, c.needs("a number", c.args[0])
}

func bindSign(c call) (*term, error) {
	return c.apply(integerType(8), func(_ *batch, _ *term, args []vector, out vector) {
		for i, x := range args[0].floats {
			out.ints[i] = int64(flagOf(x > 0)) - int64(flagOf(x < 0))
		}
	}, doubleType)
}

var floatRoundings = [...]func(float64) float64{roundToZero: math.Trunc, roundDown: math.Floor, roundUp: math.Ceil, roundHalfAway: math.Round}

// rounder binds a function whose second argument, if it has one, is the digits to keep after the point.
func rounder(mode rounding) func(call) (*term, error) {
	return func(c call) (*term, error) {
		t := c.args[0].typ
		switch {
		case !t.isNumber():
			return nil, c.needs("a number", c.args[0])
		case t.kind == integerKind && (mode == roundDown || mode == roundUp):
			t = doubleType
		case t.unsigned && mode == roundHalfAway:
			t = integerType(max(64, 2*t.bits))
		}
		switch {
		case t.kind != floatKind:
			return roundExact(c, t, mode)
		case len(c.args) == 1:
			return c.apply(t, floatKernel(floatRoundings[mode]), t)
		}
		return c.apply(t, func(_ *batch, _ *term, args []vector, out vector) {
			for i, x := range args[0].floats {
				out.floats[i] = t.rounded(roundFloat(x, int(max(-400, min(args[1].ints[i], 400))), mode))
			}
		}, t, bigintType)
	}
}

// roundFloat decides a half by the exact value of x, so 2.675, which is stored as a little less, rounds to 2.67.
func roundFloat(x float64, digits int, mode rounding) float64 {
	round, unit := floatRoundings[mode], math.Pow10(min(max(digits, -digits), 308))
	scaled := x * unit
	lost := math.FMA(x, unit, -scaled)
	if digits < 0 {
		scaled = x / unit
		lost = math.FMA(-scaled, unit, x)
	}
	if size := math.Abs(scaled); size >= 1<<52 || math.IsNaN(x) {
		return x
	} else if mode == roundHalfAway && lost != 0 && size-math.Floor(size) == 0.5 { // Only the scaling has made it a half.
		scaled = math.Nextafter(scaled, math.Copysign(math.Inf(1), lost))
	}
	if digits < 0 {
		return round(scaled) * unit
	}
	return round(scaled) / unit
}

// roundExact needs the digits at the start, since they decide the result's type.
func roundExact(c call, t dataType, mode rounding) (*term, error) {
	digits := 0
	if len(c.args) > 1 {
		given, ok := c.args[1].operator.(constant)
		if !ok || c.args[1].typ.kind != integerKind || given.isNull(0) || !integerType(32).holds(given.exact()) {
			return nil, invalidf("%s of %s needs its digits written as an integer, and not %s; or CAST it to DOUBLE first", c.name, t, suggest.Quote(c.args[1].source))
		}
		digits = int(min(lowBits(given.exact()), int64(t.scale)))
	}
	result := t
	result.scale = max(digits, 0)
	if t.kind == decimalKind && t.scale == 0 && mode == roundHalfAway && digits < 0 && -digits <= t.digits { // 95 may become 100.
		result = decimalType(t.digits+1, 0)
	}
	round := func(int128) (int128, bool) { return int128{}, true }
	if dropped := t.scale - digits; dropped <= maxDigits {
		unit, zeros := decimal128.GetScaleMultiplier(dropped), decimal128.GetScaleMultiplier(result.scale-digits)
		round = func(v int128) (int128, bool) { return multiply128(quotient(v, unit, mode), zeros) }
	}
	return c.with(c.args[0]).apply(result, exactKernel(round), t)
}

// bindBits binds &, |, << and >>.
func bindBits(symbol form, x, y *term, source string) (*term, error) {
	c := call{string(symbol), source, []*term{x, y}}
	for _, arg := range c.args {
		if arg.typ.kind == booleanKind {
			return nil, invalidf("%s works on the bits of integers; for conditions, write AND or OR", symbol)
		} else if arg.typ.kind != integerKind {
			return nil, c.needs("an integer", arg)
		}
	}
	t, operation := commonInteger(x, y), bitOperations[symbol]
	return c.apply(t, func(b *batch, self *term, args []vector, out vector) {
		b.fillExact(self, out, func(row int) (int128, bool) { return operation(args[0].exactAt(row), args[1].exactAt(row), t.bits) })
	}, t, t)
}

var bitOperations = map[form]func(x, y int128, bits int) (int128, bool){
	"&": func(x, y int128, _ int) (int128, bool) {
		return decimal128.New(x.HighBits()&y.HighBits(), x.LowBits()&y.LowBits()), true
	},
	"|": func(x, y int128, _ int) (int128, bool) {
		return decimal128.New(x.HighBits()|y.HighBits(), x.LowBits()|y.LowBits()), true
	},
	"<<": func(x, y int128, bits int) (int128, bool) {
		factor, ok := powerOfTwo(y, bits)
		if !ok || x.Sign() < 0 {
			return int128{}, x.Sign() == 0 && y.Sign() >= 0
		}
		return multiply128(x, factor)
	},
	">>": func(x, y int128, bits int) (int128, bool) {
		if divisor, ok := powerOfTwo(y, bits); ok {
			return quotient(x, divisor, roundDown), true
		}
		return int128{}, true
	},
}

// powerOfTwo reports false for a shift that is negative, or moves out all of so many bits.
func powerOfTwo(shift int128, bits int) (_ int128, ok bool) {
	n, ok := narrow(shift)
	if !ok || n < 0 || n >= int64(min(bits, 127)) {
		return int128{}, false
	} else if n >= 64 {
		return decimal128.New(1<<(n-64), 0), true
	}
	return decimal128.FromU64(1 << n), true
}
