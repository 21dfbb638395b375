package cell

import (
	"bytes"
	"math"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
)

// order is a set of ways to read the three numbers of a date.
type order uint8

const (
	yearFirst order = 1 << iota
	dayFirst
	monthFirst
	anyOrder = yearFirst | dayFirst | monthFirst
)

// moment is a date, perhaps with a time of day and an offset.
type moment struct {
	parts   [3]int // year, month and day; or, if loose, as written
	loose   order  // the orders that the spelling allows; none if it settles them
	short   bool   // a loose date's year has two digits
	seconds int64  // since midnight
	nanos   int64
	offset  int64 // seconds east of UTC
	timed   bool
	zoned   bool
	leap    bool // It lies in a leap second, and seconds are those of the one before.
}

const daySeconds = 24 * 60 * 60

// days returns the days since the epoch, reading a loose date in order o.
func (m *moment) days(o order) (int64, bool) {
	year, month, day := m.parts[0], m.parts[1], m.parts[2]
	if m.loose != 0 {
		switch o & m.loose {
		case yearFirst:
		case dayFirst:
			year, day = day, year
		case monthFirst:
			year, month, day = day, year, month
		default:
			return 0, false
		}
		if m.short {
			year = FullYear(year)
		}
	}
	if month < 1 || month > 12 || day < 1 || (day > 28 && day > time.Date(year, time.Month(month+1), 0, 0, 0, 0, 0, time.UTC).Day()) {
		return 0, false
	}
	// Count from a March 400 years before year 0, so that leap days come last
	// and nothing is negative.
	y, march := uint(year+400), uint(month+9)%12
	if month <= 2 {
		y--
	}
	const epoch = 719468 + 146097
	return int64(y*365+y/4-y/100+y/400+(153*march+2)/5) + int64(day) - 1 - epoch, true
}

// orders returns the orders under which m is a real date.
func (m *moment) orders() order {
	if m.loose == 0 {
		if _, ok := m.days(0); ok {
			return anyOrder
		}
		return 0
	}
	var fit order
	for o := yearFirst; o <= monthFirst; o <<= 1 {
		if _, ok := m.days(o); ok {
			fit |= o
		}
	}
	return fit
}

// FullYear places a two-digit year as POSIX does, from 1969 to 2068.
func FullYear(year int) int {
	if year < 69 {
		return 2000 + year
	}
	return 1900 + year
}

// scan reads any of the usual spellings of a date or a time.
func (m *moment) scan(v []byte) bool {
	*m = moment{}
	if len(v) < len("1/1/24") || len(v) > 64 {
		return false
	}
	if m.scanISO(v) {
		return true
	}
	*m = moment{}
	c := cursor{v: v}
	needsTime, ok := c.date(m)
	if !ok {
		return false
	}
	if c.done() {
		return !needsTime
	}
	if !c.take('T') && !c.take('_') && !c.take(':') {
		c.take(',')
		if !c.spaces() {
			return false
		}
	}
	if !c.clock(m) {
		return false
	}
	c.spaces()
	return c.done() || (c.zone(m) && c.done())
}

// scanISO is a short cut for the commonest spelling, 2006-01-02T15:04:05.
func (m *moment) scanISO(v []byte) bool {
	if len(v) < 19 || v[4] != '-' || v[7] != '-' || (v[10] != 'T' && v[10] != ' ') || v[13] != ':' || v[16] != ':' {
		return false
	}
	ok := true
	pair := func(i int) int {
		a, b := v[i]-'0', v[i+1]-'0'
		ok = ok && a <= 9 && b <= 9
		return int(a)*10 + int(b)
	}
	m.parts = [3]int{pair(0)*100 + pair(2), pair(5), pair(8)}
	c := cursor{v: v, at: 19}
	return m.setClock(pair(11), pair(14), pair(17)) && ok && c.fraction(m) && (c.done() || (c.zone(m) && c.done()))
}

func (m *moment) setClock(hour, minute, second int) bool {
	// A leap second ends an hour of UTC, and every zone is a whole number of quarter hours from that.
	if second == 60 && minute%15 == 14 {
		m.leap, second = true, 59
	}
	m.timed, m.seconds = true, int64(hour*3600+minute*60+second)
	return minute < 60 && second < 60 && m.seconds <= daySeconds
}

// scanClock reads a time of day without a date. Unless that is known to be what v
// is, it must have seconds, since 12:30 may be a score, a ratio or a length of time.
func (m *moment) scanClock(v []byte, known bool) bool {
	*m = moment{}
	if !known && (len(v) < len("1:02:03") || bytes.Count(v, []byte{':'}) != 2) {
		return false
	}
	c := cursor{v: v}
	return c.clock(m) && c.done() && m.seconds < daySeconds
}

// isOpenEnd reports whether m lies in one of the years that stand for "always" and "never".
func (m *moment) isOpenEnd() bool { return m.loose == 0 && (m.parts[0] <= 1 || m.parts[0] == 9999) }

// ticks returns so many seconds, and m's fraction of one, in a unit. It reports whether the unit holds
// that. Timestamps have no leap seconds, so all of one becomes the last tick before it.
func (m *moment) ticks(seconds int64, unit arrow.TimeUnit) (int64, bool) {
	nanos := m.nanos
	if m.leap || (nanos != 0 && m.isOpenEnd()) {
		if m.leap {
			nanos = int64(time.Second) - 1
		}
		nanos -= nanos % int64(unit.Multiplier())
	}
	switch unit {
	case arrow.Microsecond:
		return seconds*1e6 + nanos/1e3, nanos%1e3 == 0
	case arrow.Nanosecond:
		return seconds*1e9 + nanos, max(seconds, -seconds) < math.MaxInt64/int64(time.Second)
	case arrow.Millisecond:
		return seconds*1e3 + nanos/1e6, nanos%1e6 == 0
	}
	return seconds, nanos == 0
}
