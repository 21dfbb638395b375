package expr

import (
	"errors"
	"regexp"
	"strconv"
	"strings"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// literalTypes may be written before a string.
var literalTypes = map[string]dataType{
	"DATE": dateType, "TIME": {kind: timeKind}, "TIMESTAMP": {kind: timestampKind}, "TIMESTAMPTZ": {kind: timestampKind, zoned: true},
}

var escapePattern = regexp.MustCompile(`\\x[[:xdigit:]]{2}`)

// numberLiteral gives a number the narrowest of DuckDB's types that holds it.
func numberLiteral(text string) (*term, error) {
	if unscaled, scale, ok := parseDecimal(text); ok && !strings.ContainsAny(text, "eE") {
		value, fits := fromBig(unscaled)
		digits := len(strings.TrimLeft(text, "+-")) - 1
		if hasPoint := strings.Contains(text, "."); hasPoint && digits <= maxDigits {
			return exactConstant(decimalType(digits, scale), value), nil
		} else if !hasPoint && fits {
			t := integerType(32)
			for !t.holds(value) {
				t.bits *= 2
			}
			literal := exactConstant(t, value)
			literal.adapts = true
			return literal, nil
		}
	}
	value, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return nil, invalidf("%s is too large for a number", suggest.Quote(text))
	}
	return newConstant(doubleType, vector{floats: []float64{value}}), nil
}

// stringAs reads a string as a value of the type that it is used with. The value
// has a wider range or a finer unit if it needs one, so that it is compared exactly.
func stringAs(text string, t dataType) (*term, error) {
	trimmed := strings.TrimSpace(text)
	var example string
	switch {
	case t.uuid:
		if id, ok := readUUID(trimmed, t); ok {
			return newConstant(t, vector{texts: []string{id}}), nil
		}
		return nil, invalidf("%s is not a UUID", suggest.Quote(text))
	case t.kind == bytesKind:
		return newConstant(t, vector{texts: []string{escapePattern.ReplaceAllStringFunc(text, func(escape string) string { return unhex(escape[2:]) })}}), nil
	case t.kind == booleanKind:
		if value, ok := readBoolean(trimmed); ok {
			return booleanConstant(value), nil
		}
		example = "true"
	case t.kind == floatKind:
		if f, ok := readFloat(trimmed, t.bits); ok {
			return newConstant(t, vector{floats: []float64{f}}), nil
		}
		example = "1.5"
	case t.isNumber():
		value, ok := readNumber(trimmed, t)
		for _, wide := range []dataType{t, decimalType(maxDigits, t.scale)} {
			if ok && wide.holds(value) {
				return exactConstant(wide, value), nil
			}
		}
		example = "15"
	case t.isInstant():
		return momentLiteral(trimmed, t)
	case t.kind == timeKind:
		if clock, ok := parseClock(trimmed); ok {
			return ticksConstant(t, widen(int64(clock))), nil
		}
		example = "'08:30:00'"
	case t.kind == intervalKind || t.kind == monthsKind:
		if value, err := intervalLiteral(trimmed); err != nil || value.typ.kind == t.kind {
			return value, err
		}
		return nil, invalidf("%s is not: months and years have no fixed length", suggest.Quote(text))
	default:
		return newConstant(textType, vector{texts: []string{text}}), nil
	}
	return nil, invalidf("%s is not %s; write it as in %s", suggest.Quote(text), t, example)
}

func booleanConstant(value flag) *term { return newConstant(booleanType, vector{flags: []flag{value}}) }

// ticksConstant returns some nanoseconds in the coarsest unit that holds them, so that a column need not be converted to meet it.
func ticksConstant(t dataType, ticks int128) *term {
	thousand := widen(1000)
	for t.scale = 9; t.scale > 0 && quotient(ticks, thousand, roundDown).Mul(thousand) == ticks; t.scale -= 3 {
		ticks = quotient(ticks, thousand, roundDown)
	}
	t.bits = 64
	if _, isSmall := narrow(ticks); !isSmall {
		t.bits = 128
	}
	literal := exactConstant(t, ticks)
	literal.adapts = true
	return literal
}

// declared returns the type that DuckDB gives a term, in which a literal of time has microseconds.
func (t *term) declared() dataType {
	typ := t.typ
	if t.adapts && typ.hasTicks() {
		typ.scale = max(typ.scale, microScale)
	}
	return typ
}

func momentLiteral(text string, t dataType) (*term, error) {
	switch m, err := readMoment(text); {
	case errors.Is(err, errZone):
		return nil, invalidf("%s has an unknown zone; give an offset such as +02:00, or a name such as Europe/Berlin", suggest.Quote(text))
	case err != nil:
		return nil, invalidf("%s is not %s; write it as in '2024-06-01' or '2024-06-01 08:30:00'", suggest.Quote(text), t)
	case t.kind == dateKind:
		return exactConstant(dateType, widen(m.day.Unix()/secondsPerDay)), nil
	default:
		return ticksConstant(t, m.nanos(t.zoned)), nil
	}
}

func intervalLiteral(text string) (*term, error) {
	switch nanos, months, ok := readInterval(strings.TrimSpace(text)); {
	case !ok || !monthsType.holds(widen(months)):
		return nil, invalidf("%s is not an interval; write it as in INTERVAL '30 days' or INTERVAL '1 hour 30 minutes'", suggest.Quote(text))
	case months == 0:
		return ticksConstant(dataType{kind: intervalKind}, nanos), nil
	case nanos.Sign() != 0:
		return nil, invalidf("%s mixes months with units of fixed length; add them one after the other", suggest.Quote(text))
	default:
		return exactConstant(monthsType, widen(months)), nil
	}
}
