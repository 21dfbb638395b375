package expr

import (
	"math"
	"strings"
	"time"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A period is a unit of the calendar. It has either a length or a number of months.
type period struct {
	length time.Duration
	months int64
}

const day = 24 * time.Hour

var periods = map[string]period{
	"nanosecond": {length: time.Nanosecond}, "ns": {length: time.Nanosecond}, "microsecond": {length: time.Microsecond}, "us": {length: time.Microsecond},
	"millisecond": {length: time.Millisecond}, "ms": {length: time.Millisecond}, "second": {length: time.Second}, "sec": {length: time.Second}, "s": {length: time.Second},
	"minute": {length: time.Minute}, "min": {length: time.Minute}, "m": {length: time.Minute}, "hour": {length: time.Hour}, "h": {length: time.Hour},
	"day": {length: day}, "d": {length: day}, "week": {length: 7 * day}, "w": {length: 7 * day},
	"month": {months: 1}, "quarter": {months: 3}, "year": {months: 12},
}

// singular also puts a word into lower case.
func singular(word string) string {
	if word = strings.ToLower(word); len(word) > 3 {
		return strings.TrimSuffix(word, "s")
	}
	return word
}

func periodNamed(word string) (_ period, ok bool) {
	p, ok := periods[singular(word)]
	return p, ok
}

// As in DuckDB, periods of a fixed length are counted from a Monday, and months from January of the same year.
const (
	originYear   = 2000
	originMicros = 946_857_600_000_000 // 2000-01-03
)

// index returns which period holds a time. All times here are in microseconds.
func (p period) index(micros int64) int64 {
	if p.months == 0 {
		length := p.length.Microseconds()
		whole := floorDiv(micros, length)
		return whole - int64(flagOf(micros-whole*length < originMicros%length))
	}
	year, month, _ := time.UnixMicro(micros).UTC().Date()
	return floorDiv(int64(year-originYear)*12+int64(month)-1, p.months)
}

// start returns when the period that holds a time begins.
func (p period) start(micros int128) (_ int128, ok bool) {
	index := p.index(lowBits(micros))
	if p.months == 0 {
		length := p.length.Microseconds()
		return widen(index).Mul(widen(length)).Add(widen(originMicros % length)), true
	}
	return widen(time.Date(originYear, time.Month(1+index*p.months), 1, 0, 0, 0, 0, time.UTC).Unix()).Mul(widen(1e6)), true
}

func floorDiv(n, unit int64) int64 { return n/unit + n%unit>>63 }

// A datePart is a field of a timestamp.
type datePart struct {
	of func(time.Time) int
	// inClock is set if a time of day has it too.
	inClock bool
}

var dateParts = map[string]datePart{
	"year": {of: time.Time.Year}, "day": {of: time.Time.Day}, "doy": {of: time.Time.YearDay}, "dayofyear": {of: time.Time.YearDay},
	"quarter": {of: func(t time.Time) int { return (int(t.Month()) + 2) / 3 }},
	"month":   {of: func(t time.Time) int { return int(t.Month()) }},
	"isoyear": {of: func(t time.Time) int { year, _ := t.ISOWeek(); return year }},
	"week":    {of: func(t time.Time) int { _, week := t.ISOWeek(); return week }},
	"dow":     {of: weekday}, "dayofweek": {of: weekday},
	"isodow": {of: func(t time.Time) int { return (weekday(t)+6)%7 + 1 }},
	"hour":   {time.Time.Hour, true}, "minute": {time.Time.Minute, true}, "second": {time.Time.Second, true},
	"millisecond": {func(t time.Time) int { return t.Second()*1e3 + t.Nanosecond()/1e6 }, true},
	"microsecond": {func(t time.Time) int { return t.Second()*1e6 + t.Nanosecond()/1e3 }, true},
}

func weekday(t time.Time) int { return int(t.Weekday()) }

func timeFunctions() map[string]function {
	all := map[string]function{
		"date_trunc": {2, 2, bindDateTrunc, false}, "time_bucket": {2, 2, bindTimeBucket, false},
		"date_part": {2, 2, bindDatePart, false}, "date_diff": {3, 3, bindDateDiff, false}, "datediff": {3, 3, bindDateDiff, false},
		"epoch": {1, 1, bindEpoch, false}, "epoch_ms": {1, 1, bindEpochMillis, false}, "timezone": {2, 2, bindTimeZone, false},
		"to_timestamp": fixed(instantType, func(b *batch, t *term, args []vector, out vector) {
			b.fillExact(t, out, func(row int) (int128, bool) { return fromFloat(math.RoundToEven(args[0].floats[row] * 1e6)) })
		}, doubleType),
	}
	for name, part := range dateParts {
		all[name] = function{1, 1, part.bind, false}
	}
	for _, unit := range []string{"microseconds", "milliseconds", "seconds", "minutes", "hours", "days", "weeks", "months", "years"} {
		all["to_"+unit] = function{1, 1, func(c call) (*term, error) { return bindCount(c, unit) }, false}
	}
	return all
}

// micros returns an argument, which must be a date or a timestamp, as a timestamp in microseconds.
func (c call) micros(i int) (*term, error) {
	if !c.args[i].typ.isInstant() {
		return nil, c.needs("a date or a timestamp", c.args[i])
	}
	return inMicros(c.args[i])
}

// inMicros drops a time's nanoseconds, as DuckDB does before it consults the calendar.
func inMicros(t *term) (*term, error) {
	to := ticksType(max(t.typ.kind, timestampKind), microScale)
	if to.zoned = t.typ.zoned; t.typ == to {
		return t, nil
	}
	return newTerm(rising{exactKernel(rescalerOf(t.typ, to, roundDown))}, to, t.source, t)
}

// period returns the unit that the first argument names.
func (c call) period() (period, error) {
	word, err := c.word(0, "hour")
	if err != nil {
		return period{}, err
	}
	p, ok := periodNamed(word)
	if !ok || p.length == time.Nanosecond {
		return p, invalidf("%s has no unit %s; it takes year, quarter, month, week, day, hour, minute, second, millisecond and microsecond", c.name, suggest.Quote(word))
	}
	return p, nil
}

// startOf binds the start of the period that holds the second argument.
func (c call) startOf(p period) (*term, error) {
	t, err := c.micros(1)
	if err != nil {
		return nil, err
	}
	return newTerm(rising{exactKernel(p.start)}, t.typ, c.source, t)
}

func bindDateTrunc(c call) (*term, error) {
	p, err := c.period()
	if err != nil {
		return nil, err
	}
	return c.startOf(p)
}

func bindTimeBucket(c call) (*term, error) {
	var p period
	width := c.args[0]
	if isString(width) {
		var err error
		if width, err = intervalLiteral(width.operator.(constant).texts[0]); err != nil {
			return nil, err
		}
	}
	if value, ok := width.operator.(constant); ok && width.typ.kind == monthsKind && !value.isNull(0) {
		p.months = value.ints[0]
	} else if ok && width.typ.kind == intervalKind && !value.isNull(0) && !width.typ.isWide() {
		if nanos, fits := multiply64(value.ints[0], int64(time.Second)/width.typ.perSecond()); fits && nanos%1000 == 0 {
			p.length = time.Duration(nanos)
		}
	}
	if p.months <= 0 && p.length <= 0 {
		return nil, invalidf("time_bucket needs a positive width first, as in time_bucket(INTERVAL 5 MINUTES, time), and not %s", suggest.Quote(c.args[0].source))
	}
	start, err := c.startOf(p)
	if err != nil || c.args[1].typ.kind != dateKind {
		return start, err
	}
	return castTo(start, dateType)
}

// bindDateDiff counts the starts of periods between two times. Like DuckDB, for weeks it counts sevens of days.
func bindDateDiff(c call) (*term, error) {
	p, err := c.period()
	if err != nil {
		return nil, err
	}
	per := int64(1)
	if p.length == 7*day {
		p.length, per = day, 7
	}
	from, err := c.micros(1)
	if err != nil {
		return nil, err
	}
	to, err := c.micros(2)
	if err != nil {
		return nil, err
	}
	return c.with(from, to).apply(bigintType, func(b *batch, t *term, args []vector, out vector) {
		b.fillExact(t, out, func(row int) (int128, bool) {
			return quotient(widen(p.index(args[1].ints[row])).Sub(widen(p.index(args[0].ints[row]))), widen(per), roundToZero), true
		})
	}, from.typ, to.typ)
}

func bindDatePart(c call) (*term, error) {
	word, err := c.word(0, "hour")
	if err != nil {
		return nil, err
	}
	if part, ok := dateParts[singular(word)]; ok {
		return part.bind(c.with(c.args[1]))
	} else if singular(word) == "epoch" {
		return bindEpoch(c.with(c.args[1]))
	}
	return nil, invalidf("a time has no part %s; it has year, quarter, month, week, day, doy, dow, isodow, isoyear, hour, minute, second, millisecond, microsecond and epoch", suggest.Quote(word))
}

func (p datePart) bind(c call) (*term, error) {
	if kind := c.args[0].typ.kind; kind == intervalKind {
		return nil, invalidf("%s takes no interval; epoch gives the seconds of %s", c.name, suggest.Quote(c.args[0].source))
	} else if !c.args[0].typ.isInstant() && (kind != timeKind || !p.inClock) {
		return nil, c.needs("a date or a timestamp", c.args[0])
	}
	t, err := inMicros(c.args[0])
	if err != nil {
		return nil, err
	}
	return c.with(t).apply(bigintType, func(_ *batch, _ *term, args []vector, out vector) {
		for i, micros := range args[0].ints {
			out.ints[i] = int64(p.of(time.UnixMicro(micros).UTC()))
		}
	}, t.typ)
}

// ticks returns the only argument, which may be any kind of time, in microseconds.
func (c call) ticks() (*term, error) {
	if t := c.args[0].typ; !t.isInstant() && !t.hasTicks() {
		return nil, c.needs("a date, a timestamp, a time of day or an interval", c.args[0])
	}
	return inMicros(c.args[0])
}

func bindEpoch(c call) (*term, error) {
	t, err := c.ticks()
	if err != nil {
		return nil, err
	}
	return c.with(t).apply(doubleType, func(_ *batch, _ *term, args []vector, out vector) {
		for i, micros := range args[0].ints {
			out.floats[i] = float64(micros) / 1e6
		}
	}, t.typ)
}

// bindEpochMillis goes both ways.
func bindEpochMillis(c call) (*term, error) {
	if c.args[0].typ.isNumber() {
		return c.apply(timestampType, exactKernel(rescalerOf(ticksType(timestampKind, 3), timestampType, roundDown)), bigintType)
	}
	t, err := c.ticks()
	if err != nil {
		return nil, err
	}
	mode := roundToZero
	if t.typ.kind == timestampKind {
		mode = roundHalfAway
	}
	return c.with(t).apply(bigintType, exactKernel(rescaler(powerOfTen(3), mode)), t.typ)
}

// bindTimeZone gives an instant as the zone's clocks show it, or the instant at which they show a time.
func bindTimeZone(c call) (*term, error) {
	name, err := c.word(0, "Europe/Berlin")
	if err != nil {
		return nil, err
	}
	zone, err := loadZone(name)
	if err != nil {
		return nil, invalidf("%s is an unknown zone; give a name such as Europe/Berlin", suggest.Quote(name))
	}
	t, err := c.micros(1)
	if err != nil {
		return nil, err
	}
	result := t.typ
	result.zoned = !result.zoned
	return c.with(t).apply(result, exactKernel(func(micros int128) (int128, bool) {
		moment := time.UnixMicro(lowBits(micros))
		if result.zoned {
			return micros.Sub(widen(offsetOfWall(zone, moment).Microseconds())), true
		}
		return micros.Add(widen(offsetAt(zone, moment).Microseconds())), true
	}), t.typ)
}
