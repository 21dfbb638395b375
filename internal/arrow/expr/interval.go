package expr

import (
	"math"
	"time"
)

// bindInterval binds the arithmetic in which an interval is not just added as a number of ticks. It returns nil for any other.
func bindInterval(symbol form, x, y *term, source string) (*term, error) {
	isInterval := func(t *term) bool { return t.typ.kind >= intervalKind }
	if (symbol == "+" || symbol == "*") && isInterval(x) == (symbol == "+") {
		x, y = y, x
	}
	c, isSum := call{string(symbol), source, []*term{x, y}}, symbol == "+" || symbol == "-"
	sign := int64(1)
	if symbol == "-" {
		sign = -1
	}
	switch {
	case isSum && x.typ.isInstant() && y.typ.kind == monthsKind:
		return addMonths(c, sign)
	case isSum && x.typ.kind == timeKind && y.typ.kind == intervalKind:
		return addToClock(c, sign)
	case symbol == "*" && isInterval(x) && y.typ.kind == integerKind:
		t := x.typ.atLeastMicros()
		return c.apply(t, func(b *batch, t *term, args []vector, out vector) {
			b.fillExact(t, out, func(row int) (int128, bool) { return multiply128(args[0].exactAt(row), args[1].exactAt(row)) })
		}, t, bigintType)
	case (symbol == "*" || symbol == "/") && x.typ.kind == intervalKind && y.typ.isNumber():
		return scaleInterval(c, floatOperations[symbol])
	}
	return nil, nil
}

// addMonths takes the last day of a month that is too short.
func addMonths(c call, sign int64) (*term, error) {
	t := c.args[0].typ
	t.kind = timestampKind
	t = t.atLeastMicros()
	perDay := secondsPerDay * t.perSecond()
	return c.apply(t, func(b *batch, t *term, args []vector, out vector) {
		b.fillExact(t, out, func(row int) (int128, bool) {
			days := floorDiv(args[0].ints[row], perDay)
			year, month, date := time.Unix(days*secondsPerDay, 0).UTC().Date()
			last := time.Date(year, month+time.Month(sign*args[1].ints[row])+1, 0, 0, 0, 0, 0, time.UTC)
			moved := last.Unix()/secondsPerDay - int64(max(0, last.Day()-date)) - days
			return widen(moved).Mul(widen(perDay)).Add(args[0].exactAt(row)), true
		})
	}, t, monthsType)
}

// addToClock goes round at midnight.
func addToClock(c call, sign int64) (*term, error) {
	scale := max(c.args[0].typ.scale, c.args[1].typ.scale, microScale)
	t := ticksType(timeKind, scale)
	perDay := secondsPerDay * t.perSecond()
	return c.apply(t, func(_ *batch, _ *term, args []vector, out vector) {
		for i, clock := range args[0].ints {
			out.ints[i] = (clock + sign*(args[1].ints[i]%perDay) + perDay) % perDay
		}
	}, t, ticksType(intervalKind, scale))
}

func scaleInterval(c call, operation func(x, y float64) float64) (*term, error) {
	t := c.args[0].typ.atLeastMicros()
	return c.apply(t, func(b *batch, t *term, args []vector, out vector) {
		b.fillExact(t, out, func(row int) (int128, bool) {
			return fromFloat(math.RoundToEven(operation(float64(args[0].ints[row]), args[1].floats[row])))
		})
	}, t, doubleType)
}

// bindCount binds INTERVAL (x) UNIT and to_units(x). As in DuckDB, only seconds and milliseconds keep a fraction.
func bindCount(c call, unit string) (_ *term, err error) {
	count := c.args[0]
	if isUntypedNull(count) {
		return count, nil
	} else if !count.typ.isNumber() {
		return nil, c.needs("a number", count)
	}
	if p, _ := periodNamed(unit); p.length != time.Second && p.length != time.Millisecond {
		if count, err = rounder(roundToZero)(c); err == nil {
			count, err = castTo(count, bigintType)
		}
		if err != nil {
			return nil, err
		}
	}
	one, err := intervalLiteral("1 " + unit)
	if err != nil {
		return nil, err
	}
	return bindInterval("*", one, count, c.source)
}
