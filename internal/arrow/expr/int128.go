package expr

import (
	"math"
	"math/big"
	"strconv"

	"github.com/apache/arrow/go/v15/arrow/decimal128"
)

// An int128 holds large decimals, unsigned 64-bit integers, and times whose range and unit together need it.
type int128 = decimal128.Num

func widen(v int64) int128 { return decimal128.New(v>>63, uint64(v)) }

func narrow(v int128) (_ int64, ok bool) {
	low := int64(v.LowBits())
	return low, v.HighBits() == low>>63
}

func lowBits(v int128) int64 { return int64(v.LowBits()) }

// widened returns the values of a vector of any exact type.
func (b *batch) widened(v vector) []int128 {
	if v.wides != nil {
		return v.wides
	}
	return mapped(&b.wides, v.ints, widen)
}

func fromBig(v *big.Int) (_ int128, ok bool) {
	if v.BitLen() > 127 {
		return int128{}, false
	}
	return decimal128.FromBigInt(v), true
}

func digitsOf(v int128) string {
	if small, ok := narrow(v); ok {
		return strconv.FormatInt(small, 10)
	}
	return v.BigInt().String()
}

type rounding uint8

const (
	roundToZero rounding = iota
	roundDown
	roundUp
	roundHalfAway
)

// quotient divides by a positive unit.
func quotient(v, unit int128, mode rounding) int128 {
	q, _ := divide128(v, unit)
	rest := v.Sub(q.Mul(unit))
	switch sign := rest.Sign(); {
	case mode == roundDown && sign < 0, mode == roundUp && sign > 0, mode == roundHalfAway && !rest.Abs().Less(unit.Sub(rest.Abs())):
		return q.Add(widen(int64(sign)))
	}
	return q
}

var divide128 = division128(divide64, (*big.Int).Quo)

// An exactOperation is one operation in both widths. Each function reports false
// after an overflow or a division by zero.
type exactOperation struct {
	narrow func(a, b int64) (int64, bool)
	wide   func(a, b int128) (int128, bool)
}

var exactOperations = map[form]exactOperation{
	"+": {
		func(a, b int64) (int64, bool) { return a + b, (a+b > a) == (b > 0) },
		func(a, b int128) (int128, bool) { return a.Add(b), a.Less(a.Add(b)) == (b.Sign() > 0) },
	},
	"-": {
		func(a, b int64) (int64, bool) { return a - b, (a-b < a) == (b > 0) },
		func(a, b int128) (int128, bool) { return a.Sub(b), a.Sub(b).Less(a) == (b.Sign() > 0) },
	},
	"*":  {multiply64, multiply128},
	"//": {divide64, divide128},
	"%":  {remainder64, division128(remainder64, (*big.Int).Rem)},
}

func multiply64(a, b int64) (int64, bool) {
	if a == int64(int32(a)) && b == int64(int32(b)) {
		return a * b, true
	}
	return narrow(widen(a).Mul(widen(b)))
}

func multiply128(a, b int128) (int128, bool) {
	_, smallA := narrow(a)
	if _, smallB := narrow(b); smallA && smallB {
		return a.Mul(b), true
	}
	return fromBig(new(big.Int).Mul(a.BigInt(), b.BigInt()))
}

func divide64(a, b int64) (int64, bool) {
	if b == 0 || (a == math.MinInt64 && b == -1) {
		return 0, false
	}
	return a / b, true
}

func remainder64(a, b int64) (int64, bool) {
	if b == 0 {
		return 0, false
	}
	return a % b, true
}

func division128(small func(a, b int64) (int64, bool), large func(z, a, b *big.Int) *big.Int) func(a, b int128) (int128, bool) {
	return func(a, b int128) (int128, bool) {
		x, smallA := narrow(a)
		y, smallB := narrow(b)
		if result, ok := small(x, y); ok && smallA && smallB {
			return widen(result), true
		} else if b.Sign() == 0 {
			return int128{}, false
		}
		return fromBig(large(new(big.Int), a.BigInt(), b.BigInt()))
	}
}
