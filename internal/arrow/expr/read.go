package expr

import (
	"encoding/hex"
	"errors"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/apache/arrow/go/v15/arrow/decimal128"
)

var (
	decimalPattern = regexp.MustCompile(`^([-+]?)(\d*)(?:\.(\d*))?(?:[eE]([-+]?\d{1,3}))?$`)
	groupedPattern = regexp.MustCompile(`(\d)_(\d)`)
	clockPattern   = regexp.MustCompile(`^(\d\d?):(\d\d?)(?::(\d\d?)(?:\.(\d+))?)?$`)
	// momentPattern has a year, a month, a day, and then maybe a time of day and a zone.
	momentPattern = regexp.MustCompile(`^(\d{4})[-/](\d\d?)[-/](\d\d?)(?:(?:T| +)([\d:.]+) *(.*))?$`)
	offsetPattern = regexp.MustCompile(`^([-+])(\d\d)(?::?([0-5]\d))?$`)
	zonePattern   = regexp.MustCompile(`^[A-Za-z][-+\w/]{0,40}$`)
	uuidPattern   = regexp.MustCompile(`^([[:xdigit:]]{8})-?([[:xdigit:]]{4})-?([[:xdigit:]]{4})-?([[:xdigit:]]{4})-?([[:xdigit:]]{12})$`)
)

// readKernel reads text as another type, and returns nil if it cannot.
func readKernel(to dataType) kernel {
	var read func(text string, out vector, row int) bool
	switch {
	case to.uuid:
		read = func(text string, out vector, row int) (ok bool) {
			out.texts[row], ok = readUUID(text, to)
			return ok
		}
	case to.kind == textKind:
		return func(_ *batch, _ *term, args []vector, out vector) { copy(out.texts, args[0].texts) }
	case to.kind == booleanKind:
		read = func(text string, out vector, row int) (ok bool) {
			out.flags[row], ok = readBoolean(text)
			return ok
		}
	case to.kind == floatKind:
		read = func(text string, out vector, row int) (ok bool) {
			out.floats[row], ok = readFloat(text, to.bits)
			return ok
		}
	case to.isExact():
		least, most := to.limits()
		read = func(text string, out vector, row int) bool {
			value, ok := readExact(text, to)
			out.setExact(row, value)
			return ok && !value.Less(least) && !most.Less(value)
		}
	default:
		return nil
	}
	problem := "has text that is not " + to.String()
	return func(b *batch, t *term, args []vector, out vector) {
		for i, text := range args[0].texts {
			if !read(strings.TrimSpace(text), out, i) {
				b.fail(out, i, t.source, problem)
			}
		}
	}
}

// readExact rounds a number to the scale of t, and cuts a time short to it.
func readExact(text string, t dataType) (_ int128, ok bool) {
	var nanos int128
	switch t.kind {
	case integerKind, decimalKind:
		return readNumber(text, t)
	case dateKind:
		m, err := readMoment(text)
		return widen(m.day.Unix() / secondsPerDay), err == nil
	case timestampKind:
		m, err := readMoment(text)
		nanos, ok = m.nanos(t.zoned), err == nil
	case timeKind:
		if parts := momentPattern.FindStringSubmatch(text); parts != nil {
			text = parts[4]
		}
		var clock time.Duration
		clock, ok = parseClock(text)
		nanos = widen(int64(clock))
	default:
		var months int64
		nanos, months, ok = readInterval(text)
		ok = ok && months == 0
	}
	return quotient(nanos, widen(int64(time.Second)/t.perSecond()), roundDown), ok
}

// ungrouped drops the underscores of 1_000.
func ungrouped(number string) string {
	for i := 0; i < 2 && strings.Contains(number, "_"); i++ { // Matches cannot overlap, as they would in 1_2_3.
		number = groupedPattern.ReplaceAllString(number, "$1$2")
	}
	return number
}

// parseDecimal returns the digits of a number as an integer, and how many of them follow the point, which an exponent can make negative.
func parseDecimal(text string) (unscaled *big.Int, scale int, ok bool) {
	const longest = 1000
	parts := decimalPattern.FindStringSubmatch(text)
	if parts == nil || len(text) > longest {
		return nil, 0, false
	}
	unscaled, ok = new(big.Int).SetString(parts[1]+parts[2]+parts[3], 10)
	return unscaled, len(parts[3]) - atoi(parts[4]), ok
}

// readNumber rounds a number to the scale of t, with halves away from zero.
func readNumber(text string, t dataType) (_ int128, ok bool) {
	if t.kind == integerKind && len(text) > 2 && text[0] == '0' && strings.ContainsRune("xXbB", rune(text[1])) {
		value, err := strconv.ParseUint(text, 0, 64)
		return decimal128.FromU64(value), err == nil
	}
	if whole, fraction, _ := strings.Cut(text, "."); whole != "" && len(fraction) <= t.scale { // Most numbers need no more.
		if value, err := strconv.ParseInt(whole+fraction, 10, 64); err == nil {
			return multiply128(widen(value), decimal128.GetScaleMultiplier(t.scale-len(fraction)))
		}
	}
	unscaled, scale, ok := parseDecimal(ungrouped(text))
	if !ok {
		return int128{}, false
	}
	unit := powerOfTen(scale - t.scale)
	half := new(big.Int).Quo(unit, big.NewInt(2))
	if unscaled.Sign() < 0 {
		half.Neg(half)
	}
	return fromBig(unscaled.Mul(unscaled, powerOfTen(t.scale-scale)).Add(unscaled, half).Quo(unscaled, unit))
}

func readFloat(text string, bits int) (_ float64, ok bool) {
	if text = ungrouped(text); strings.EqualFold(text, "-nan") { // C prints it so.
		text = text[1:]
	}
	f, err := strconv.ParseFloat(text, bits)
	return f, (err == nil || errors.Is(err, strconv.ErrRange)) && !strings.ContainsAny(text, "xX")
}

func readBoolean(text string) (_ flag, ok bool) {
	switch strings.ToLower(text) {
	case "true", "t", "yes", "y", "1":
		return 1, true
	case "false", "f", "no", "n", "0":
		return 0, true
	}
	return 0, false
}

// readUUID returns a UUID as a column of type t holds it.
func readUUID(text string, t dataType) (_ string, ok bool) {
	parts := uuidPattern.FindStringSubmatch(strings.ToLower(text))
	if parts == nil {
		return "", false
	} else if t.kind == bytesKind {
		return unhex(strings.Join(parts[1:], "")), true
	}
	return strings.Join(parts[1:], "-"), true
}

// unhex is given only pairs of hexadecimal digits.
func unhex(digits string) string {
	decoded, _ := hex.DecodeString(digits)
	return string(decoded)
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

// A moment is a date, with the time of day and the offset from UTC that were written after it.
type moment struct {
	day           time.Time
	clock, offset time.Duration
}

// nanos counts from 1970. Only a type with a zone heeds the offset.
func (m moment) nanos(zoned bool) int128 {
	if zoned {
		m.clock -= m.offset
	}
	return widen(m.day.Unix()).Mul(widen(int64(time.Second))).Add(widen(int64(m.clock)))
}

var (
	errMoment = errors.New("not a date or a timestamp")
	errZone   = errors.New("unknown zone")
)

func readMoment(text string) (m moment, _ error) {
	parts := momentPattern.FindStringSubmatch(text)
	if parts == nil {
		return m, errMoment
	}
	month := time.Month(atoi(parts[2]))
	m.day = time.Date(atoi(parts[1]), month, atoi(parts[3]), 0, 0, 0, 0, time.UTC)
	var ok bool
	if m.clock, ok = parseClock(parts[4]); m.day.Month() != month || (!ok && parts[4] != "") {
		return m, errMoment
	}
	if name := parts[5]; name == "" || strings.EqualFold(name, "Z") {
		return m, nil
	} else if offset := offsetPattern.FindStringSubmatch(name); offset != nil {
		m.offset = time.Duration(atoi(offset[1]+"1")*(atoi(offset[2])*60+atoi(offset[3]))) * time.Minute
		return m, nil
	}
	zone, err := loadZone(parts[5])
	if err == nil {
		m.offset = offsetOfWall(zone, m.day.Add(m.clock))
	}
	return m, err
}

func loadZone(name string) (*time.Location, error) {
	if strings.EqualFold(name, "UTC") {
		return time.UTC, nil
	} else if !zonePattern.MatchString(name) || name == "Local" || name == "localtime" { // Every host must give the same answer.
		return nil, errZone
	}
	zone, err := time.LoadLocation(name)
	if err != nil {
		return nil, errZone
	}
	return zone, nil
}

// offsetAt returns how far a zone's clocks are ahead of UTC at an instant.
func offsetAt(zone *time.Location, instant time.Time) time.Duration {
	_, seconds := instant.In(zone).Zone()
	return time.Duration(seconds) * time.Second
}

// offsetOfWall returns how far a zone's clocks are ahead of UTC when they show a time.
// Of a time that they show twice it takes the later, and one that they skip has the offset from before.
func offsetOfWall(zone *time.Location, wall time.Time) time.Duration {
	if after := offsetAt(zone, wall.Add(24*time.Hour)); offsetAt(zone, wall.Add(-after)) == after {
		return after
	}
	return offsetAt(zone, wall.Add(-24*time.Hour))
}

var intervalPattern = regexp.MustCompile(`^([-+]?[\d.]{1,30}) *([a-z]+) *`)

func readInterval(text string) (nanos int128, months int64, ok bool) {
	total := new(big.Int)
	for rest := strings.ToLower(text); ; {
		if clock, ok := parseClock(rest); ok {
			total.Add(total, big.NewInt(int64(clock)))
			break
		}
		parts := intervalPattern.FindStringSubmatch(rest)
		if parts == nil {
			return nanos, 0, false
		}
		count, scale, isNumber := parseDecimal(parts[1])
		unit, isUnit := periodNamed(parts[2])
		if !isNumber || !isUnit || (unit.months > 0 && (scale > 0 || count.BitLen() > 24)) {
			return nanos, 0, false
		}
		months += unit.months * count.Int64()
		total.Add(total, count.Quo(count.Mul(count, big.NewInt(int64(unit.length))), powerOfTen(scale)))
		if rest = rest[len(parts[0]):]; rest == "" {
			break
		}
	}
	nanos, ok = fromBig(total)
	return nanos, months, ok
}
