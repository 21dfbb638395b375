package expr

import (
	"math"
	"math/big"
	"slices"
	"strconv"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A conversion gives its argument the term's type. It never reverses the order of two values.
type conversion struct{}

func (conversion) evaluate(b *batch, t *term) vector {
	return b.convert(b.evaluate(t.args[0]), t.args[0].typ, t.typ, t.source)
}

// sameValues reports whether a conversion would leave a vector as it is.
func sameValues(from, to dataType) bool {
	if from.isExact() && to.isExact() {
		return from.isWide() == to.isWide() && from.scale == to.scale && (from.kind == dateKind) == (to.kind == dateKind)
	}
	return from.kind == to.kind
}

func (b *batch) convert(v vector, from, to dataType, source string) vector {
	if sameValues(from, to) {
		return v
	}
	if from.kind == booleanKind {
		v, from = vector{null: v.null, ints: converted(&b.ints, v.flags)}, integerType(8)
	}
	if to.kind == floatKind {
		return vector{null: v.null, floats: b.toFloats(v, from.scale, to.bits)}
	}
	out := vector{null: v.null}
	factor, fits := fromBig(from.factor(to))
	small, isSmall := narrow(factor)
	if v.ints != nil && !to.isWide() {
		out.ints = b.ints.take(b.rows)
		for i, value := range v.ints {
			var ok bool
			if out.ints[i], ok = multiply64(value, small); !ok || (value != 0 && (!fits || !isSmall)) {
				b.fail(v, i, source, overflows(to))
			}
		}
		return out
	}
	wides := b.widened(v)
	out.wides = b.wides.take(b.rows)
	for i, value := range wides {
		var ok bool
		if out.wides[i], ok = multiply128(value, factor); !ok || !fits {
			b.fail(v, i, source, overflows(to))
		}
	}
	if to.isWide() {
		return out
	}
	// The binder narrows only constants that fit.
	return vector{null: v.null, ints: mapped(&b.ints, out.wides, lowBits)}
}

func overflows(t dataType) string { return "overflows " + t.String() }

// toFloats gives the nearest float to each exact value, so a number that Braid has printed equals its column.
func (b *batch) toFloats(v vector, scale, bits int) []float64 {
	// Within these, a value and its divisor are exact floats, and so one division rounds correctly.
	largest, finest := int64(1)<<53, 22
	if bits == 32 {
		largest, finest = 1<<24, 10
	}
	divisor, out := math.Pow10(scale), b.floats.take(b.rows)
	for i := range out {
		value, isSmall := narrow(v.exactAt(i))
		switch quick := isSmall && (scale == 0 || (scale <= finest && -largest <= value && value <= largest)); {
		case quick && bits == 32:
			out[i] = float64(float32(value) / float32(divisor))
		case quick:
			out[i] = float64(value) / divisor
		default:
			out[i], _ = strconv.ParseFloat(digitsOf(v.exactAt(i))+"e-"+strconv.Itoa(scale), bits) // No int128 is out of range.
		}
	}
	return out
}

// convertTo returns a term of type t, which must be able to hold its values.
func convertTo(from *term, t dataType) (*term, error) {
	switch {
	case from.typ.kind == nullKind:
		null := nullConstant(t)
		null.source = from.source
		return null, nil
	case from.typ == t || (len(from.args) == 0 && sameValues(from.typ, t)): // Arithmetic takes its limits from its type.
		same := *from
		same.typ, same.adapts = t, false
		return &same, nil
	}
	return newTerm(conversion{}, t, from.source, from)
}

func convertAll(terms []*term, t dataType) (_ []*term, err error) {
	terms = slices.Clone(terms)
	for i := range terms {
		if terms[i], err = convertTo(terms[i], t); err != nil {
			return nil, err
		}
	}
	return terms, nil
}

func isString(t *term) bool { return t.adapts && t.typ.kind == textKind }

// unify converts terms to one type, in which they can be compared. Strings take the type of the others.
func unify(terms ...*term) ([]*term, error) {
	var common dataType
	var decider *term
	for _, t := range terms {
		if isString(t) || t.typ.kind == nullKind {
			continue
		} else if decider == nil {
			decider, common = t, t.typ
		}
		var ok bool
		if common, ok = commonType(common, t.typ); !ok {
			return nil, mismatch(decider, t)
		}
	}
	if decider == nil {
		return convertAll(terms, textType)
	}
	terms = slices.Clone(terms)
	for i, t := range terms {
		if !isString(t) {
			continue
		}
		value, err := stringAs(t.operator.(constant).texts[0], common)
		if err != nil {
			return nil, invalidf("%s is %s, but %w", suggest.Quote(decider.source), decider.typ, err)
		}
		value.source, terms[i] = t.source, value
		common.scale = max(common.scale, value.typ.scale)
	}
	return convertAll(terms, roomFor(common, terms...))
}

// commonType leaves the width of an exact type to roomFor.
func commonType(a, b dataType) (_ dataType, ok bool) {
	if a.kind > b.kind {
		a, b = b, a
	}
	switch {
	case a.kind == opaqueKind:
		return a, false
	case a.kind == floatKind && b.kind == floatKind:
		a.bits = max(a.bits, b.bits)
		return a, true
	case a.kind == floatKind:
		return a, b.isNumber()
	}
	b.scale, b.zoned, b.uuid = max(a.scale, b.scale), a.zoned || b.zoned, a.uuid && b.uuid
	return b, a.kind == b.kind || (a.kind == booleanKind && b.kind == integerKind) || (a.isNumber() && b.isNumber()) || (a.isInstant() && b.isInstant())
}

// roomFor gives an exact type 64 bits if that holds every value that the terms can have, and otherwise 128.
func roomFor(t dataType, terms ...*term) dataType {
	if !t.isExact() {
		return t
	}
	t.bits, t.unsigned, t.digits = 64, false, 0
	for _, from := range terms {
		if !from.typ.isExact() {
			continue
		}
		least, most := from.typ.limits()
		if c, ok := from.operator.(constant); ok {
			least, most = c.exact(), c.exact()
		}
		factor := from.typ.factor(t)
		if !new(big.Int).Mul(least.BigInt(), factor).IsInt64() || !new(big.Int).Mul(most.BigInt(), factor).IsInt64() {
			t.bits = 128
		}
	}
	return t
}

func mismatch(a, b *term) error {
	if a.typ.kind == opaqueKind {
		return invalidf("%s is %s; a field of a struct is named as in device.id", suggest.Quote(a.source), a.typ)
	}
	if _, isConstant := a.operator.(constant); isConstant {
		a, b = b, a
	}
	hint := ""
	switch _, isConstant := b.operator.(constant); {
	case a.typ.kind == textKind && isConstant:
		hint = "; put the value in single quotes, or read the column as another type with `type`"
	case a.typ.kind == textKind || b.typ.kind == textKind:
		hint = "; convert one with CAST, or read it as the other's type with `type`"
	case a.typ.kind == monthsKind || b.typ.kind == monthsKind:
		hint = "; months and years have no fixed length, so add them to a time instead"
	case a.typ.isInstant() && b.typ.isNumber() && isConstant:
		hint = "; write a time in single quotes, as in '2024-06-01 08:30:00'"
	case a.typ.kind == intervalKind && b.typ.isNumber() && isConstant:
		hint = "; write it as in INTERVAL '5 minutes'"
	}
	return invalidf("cannot compare %s, which is %s, with %s, which is %s%s", suggest.Quote(a.source), a.typ, suggest.Quote(b.source), b.typ, hint)
}
