package expr

import (
	"encoding/hex"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// literalTypes may be written before a string.
var literalTypes = map[string]dataType{
	"DATE": dateType, "TIME": {kind: timeKind}, "TIMESTAMP": {kind: timestampKind}, "TIMESTAMPTZ": {kind: timestampKind, zoned: true},
}

var (
	decimalPattern = regexp.MustCompile(`^([-+]?)(\d*)(?:\.(\d*))?$`)
	clockPattern   = regexp.MustCompile(`^(\d\d?):(\d\d?)(?::(\d\d?)(?:\.(\d+))?)?$`)
	// momentPattern has a year, a month, a day, and then maybe a time of day and a zone.
	momentPattern   = regexp.MustCompile(`^(\d{4})[-/](\d\d?)[-/](\d\d?)(?:(?:T| +)([\d:.]+) *(.*))?$`)
	offsetPattern   = regexp.MustCompile(`^([-+])(\d\d)(?::?([0-5]\d))?$`)
	zonePattern     = regexp.MustCompile(`^[A-Za-z][-+\w/]{0,40}$`)
	intervalPattern = regexp.MustCompile(`^([-+]?[\d.]{1,30}) *([a-z]+) *`)
	escapePattern   = regexp.MustCompile(`\\x[[:xdigit:]]{2}`)
	uuidPattern     = regexp.MustCompile(`^([[:xdigit:]]{8})-?([[:xdigit:]]{4})-?([[:xdigit:]]{4})-?([[:xdigit:]]{4})-?([[:xdigit:]]{12})$`)
)

// parseDecimal returns the digits of a number as an integer, and how many of them follow the point.
func parseDecimal(text string) (unscaled *big.Int, scale int, ok bool) {
	parts := decimalPattern.FindStringSubmatch(text)
	if parts == nil || len(parts[2])+len(parts[3]) > maxDigits+1 {
		return nil, 0, false
	}
	unscaled, ok = new(big.Int).SetString(parts[1]+parts[2]+parts[3], 10)
	return unscaled, len(parts[3]), ok
}

// numberLiteral gives a number the narrowest of DuckDB's types that holds it.
func numberLiteral(text string) (*term, error) {
	if unscaled, scale, ok := parseDecimal(text); ok {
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

// stringAs reads a string as a value of the type that it is used with.
func stringAs(text string, t dataType) (*term, error) {
	trimmed := strings.TrimSpace(text)
	var value *term
	example := ""
	switch {
	case t.uuid:
		if value = uuidLiteral(trimmed, t); value == nil {
			return nil, invalidf("%s is not a UUID", suggest.Quote(text))
		}
	case t.kind == bytesKind:
		value = newConstant(t, vector{texts: []string{escapePattern.ReplaceAllStringFunc(text, func(escape string) string { return unhex(escape[2:]) })}})
	case t.kind == booleanKind:
		value, example = booleanLiteral(trimmed), "true"
	case t.kind == floatKind:
		if f, err := strconv.ParseFloat(trimmed, t.bits); err == nil {
			value = newConstant(t, vector{floats: []float64{f}})
		}
		example = "1.5"
	case t.isNumber():
		value, example = roundedLiteral(trimmed, t), "15"
	case t.isInstant():
		return momentLiteral(trimmed, t)
	case t.kind == timeKind:
		if clock, ok := parseClock(trimmed); ok {
			value = ticksConstant(t, big.NewInt(int64(clock)))
		}
		example = "'08:30:00'"
	case t.kind == intervalKind:
		return intervalLiteral(trimmed)
	default:
		value = newConstant(textType, vector{texts: []string{text}})
	}
	if value == nil {
		return nil, invalidf("%s is not %s; write it as in %s", suggest.Quote(text), t, example)
	}
	return value, nil
}

// unhex is given only pairs of hexadecimal digits.
func unhex(digits string) string {
	decoded, _ := hex.DecodeString(digits)
	return string(decoded)
}

func uuidLiteral(text string, t dataType) *term {
	parts := uuidPattern.FindStringSubmatch(strings.ToLower(text))
	if parts == nil {
		return nil
	} else if t.kind == bytesKind {
		return newConstant(t, vector{texts: []string{unhex(strings.Join(parts[1:], ""))}})
	}
	return newConstant(t, vector{texts: []string{strings.Join(parts[1:], "-")}})
}

func booleanLiteral(text string) *term {
	switch strings.ToLower(text) {
	case "true", "t", "yes", "y", "1":
		return newConstant(booleanType, vector{flags: []flag{1}})
	case "false", "f", "no", "n", "0":
		return newConstant(booleanType, vector{flags: []flag{0}})
	}
	return nil
}

// roundedLiteral rounds a number to the scale of t, with halves away from zero.
func roundedLiteral(text string, t dataType) *term {
	unscaled, scale, ok := parseDecimal(text)
	if !ok {
		return nil
	}
	unit := powerOfTen(scale)
	half := new(big.Int).Quo(unit, big.NewInt(2))
	if unscaled.Sign() < 0 {
		half.Neg(half)
	}
	unscaled.Mul(unscaled, powerOfTen(t.scale)).Add(unscaled, half).Quo(unscaled, unit)
	value, ok := fromBig(unscaled)
	if ok && !t.holds(value) {
		t = decimalType(maxDigits, t.scale)
	}
	if !ok || !t.holds(value) {
		return nil
	}
	return exactConstant(t, value)
}

// ticksConstant returns some nanoseconds in the coarsest unit that holds them, or nil if they are too many.
func ticksConstant(t dataType, ticks *big.Int) *term {
	thousand := big.NewInt(1000)
	for t.scale = 9; t.scale > 0 && new(big.Int).Rem(ticks, thousand).Sign() == 0; t.scale -= 3 {
		ticks.Quo(ticks, thousand)
	}
	if t.bits = 64; !ticks.IsInt64() {
		t.bits = 128
	}
	value, ok := fromBig(ticks)
	if !ok {
		return nil
	}
	return exactConstant(t, value)
}

// atoi is given only a few digits, or none for zero.
func atoi(digits string) int {
	n, _ := strconv.Atoi(digits)
	return n
}

func parseClock(text string) (_ time.Duration, ok bool) {
	parts := clockPattern.FindStringSubmatch(text)
	if parts == nil {
		return 0, false
	}
	minute, second := atoi(parts[2]), atoi(parts[3])
	clock := time.Duration(atoi(parts[1])*3600+minute*60+second)*time.Second + time.Duration(atoi((parts[4] + "000000000")[:9]))
	return clock, minute < 60 && second < 60 && clock <= 24*time.Hour
}

// momentLiteral reads a date or a timestamp. Only a type with a zone heeds the literal's.
func momentLiteral(text string, t dataType) (*term, error) {
	wrong := invalidf("%s is not %s; write it as in '2024-06-01' or '2024-06-01 08:30:00'", suggest.Quote(text), t)
	parts := momentPattern.FindStringSubmatch(text)
	if parts == nil {
		return nil, wrong
	}
	month := time.Month(atoi(parts[2]))
	moment := time.Date(atoi(parts[1]), month, atoi(parts[3]), 0, 0, 0, 0, time.UTC)
	clock, ok := parseClock(parts[4])
	if moment.Month() != month || (!ok && parts[4] != "") {
		return nil, wrong
	}
	offset, ok := zoneOffset(parts[5], moment.Add(clock))
	switch {
	case !ok:
		return nil, invalidf("%s has an unknown zone; give an offset such as +02:00, or a name such as Europe/Berlin", suggest.Quote(text))
	case t.kind == dateKind:
		return exactConstant(dateType, widen(moment.Unix()/secondsPerDay)), nil
	case t.zoned:
		clock -= offset
	}
	ticks := new(big.Int).Mul(big.NewInt(moment.Unix()), big.NewInt(int64(time.Second)))
	return ticksConstant(t, ticks.Add(ticks, big.NewInt(int64(clock)))), nil
}

// zoneOffset returns how far a zone's clocks are ahead of UTC when they show a time.
// Of a time that they show twice it takes the later, and one that they skip has the offset from before.
func zoneOffset(name string, wall time.Time) (_ time.Duration, ok bool) {
	if name == "" || strings.EqualFold(name, "Z") || strings.EqualFold(name, "UTC") {
		return 0, true
	} else if parts := offsetPattern.FindStringSubmatch(name); parts != nil {
		return time.Duration(atoi(parts[1]+"1")*(atoi(parts[2])*60+atoi(parts[3]))) * time.Minute, true
	} else if !zonePattern.MatchString(name) || name == "Local" || name == "localtime" { // Every host must give the same answer.
		return 0, false
	}
	zone, err := time.LoadLocation(name)
	if err != nil {
		return 0, false
	}
	offsetAt := func(instant time.Time) time.Duration {
		_, seconds := instant.In(zone).Zone()
		return time.Duration(seconds) * time.Second
	}
	if after := offsetAt(wall.Add(24 * time.Hour)); offsetAt(wall.Add(-after)) == after {
		return after, true
	}
	return offsetAt(wall.Add(-24 * time.Hour)), true
}

// intervalUnits has zero for the units that have no fixed length.
var intervalUnits = map[string]time.Duration{
	"nanosecond": time.Nanosecond, "ns": time.Nanosecond, "microsecond": time.Microsecond, "us": time.Microsecond,
	"millisecond": time.Millisecond, "ms": time.Millisecond, "second": time.Second, "sec": time.Second, "s": time.Second,
	"minute": time.Minute, "min": time.Minute, "m": time.Minute, "hour": time.Hour, "h": time.Hour,
	"day": 24 * time.Hour, "d": 24 * time.Hour, "week": 7 * 24 * time.Hour, "w": 7 * 24 * time.Hour, "month": 0, "year": 0,
}

func intervalUnit(word string) (_ time.Duration, ok bool) {
	word = strings.ToLower(word)
	if len(word) > 3 {
		word = strings.TrimSuffix(word, "s")
	}
	unit, ok := intervalUnits[word]
	return unit, ok
}

func intervalLiteral(text string) (*term, error) {
	wrong := invalidf("%s is not an interval of fixed length; write it as in INTERVAL '30 days' or INTERVAL '1 hour 30 minutes'", suggest.Quote(text))
	total := new(big.Int)
	for rest := strings.ToLower(strings.TrimSpace(text)); ; {
		if clock, ok := parseClock(rest); ok {
			total.Add(total, big.NewInt(int64(clock)))
			break
		}
		parts := intervalPattern.FindStringSubmatch(rest)
		if parts == nil {
			return nil, wrong
		}
		count, scale, ok := parseDecimal(parts[1])
		unit, _ := intervalUnit(parts[2])
		if !ok || unit == 0 {
			return nil, wrong
		}
		total.Add(total, count.Quo(count.Mul(count, big.NewInt(int64(unit))), powerOfTen(scale)))
		if rest = rest[len(parts[0]):]; rest == "" {
			break
		}
	}
	if value := ticksConstant(dataType{kind: intervalKind}, total); value != nil {
		return value, nil
	}
	return nil, wrong
}
