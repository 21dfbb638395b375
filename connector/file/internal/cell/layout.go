package cell

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"
)

// Layout is the user's word on how times are spelled. The zero value has none.
type Layout struct {
	pattern string        // as for strptime
	order   order         // of day, month and year, in every column
	tick    time.Duration // times are counts of this since the epoch
}

var shorthands = strings.NewReplacer("%%", "%%", "%F", "%Y-%m-%d", "%T", "%H:%M:%S", "%R", "%H:%M", "%D", "%m/%d/%y",
	"%-", "%", "%e", "%d", "%B", "%b", "%A", "%a", "%Z", "%z", "%:z", "%z", "%.f", ".%f")

// ParseLayout parses a format of dates and times.
func ParseLayout(text string) (Layout, error) {
	named := map[string]Layout{
		"": {}, "dmy": {order: dayFirst}, "mdy": {order: monthFirst}, "ymd": {order: yearFirst},
		"unix": {tick: time.Second}, "%s": {tick: time.Second}, "unix-ms": {tick: time.Millisecond},
		"unix-us": {tick: time.Microsecond}, "unix-ns": {tick: time.Nanosecond},
	}
	if l, ok := named[text]; ok {
		return l, nil
	}
	l := Layout{pattern: shorthands.Replace(shorthands.Replace(text))}
	var fields []byte
	for i := 0; i < len(l.pattern); i++ {
		if l.pattern[i] != '%' {
			continue
		}
		if i++; i == len(l.pattern) || !strings.Contains("YymbdjHIMSfpza%", l.pattern[i:i+1]) {
			return l, fmt.Errorf("%q has an unknown directive; there are %%Y %%y %%m %%b %%d %%j %%H %%I %%M %%S %%f %%p %%z %%a", text)
		}
		if at := strings.IndexByte("Yymbdj", l.pattern[i]); at >= 0 {
			fields = append(fields, "yymmdj"[at])
		}
	}
	switch string(fields) {
	case "ymd":
		l.order = yearFirst
	case "dmy":
		l.order = dayFirst
	case "mdy":
		l.order = monthFirst
	case "yj", "ym", "my", "ydm":
	default:
		return l, errors.New("give a pattern with a year, a month and a day, such as '%d/%m/%Y %H:%M', or one of dmy, mdy, ymd, unix, unix-ms, unix-us and unix-ns")
	}
	return l, nil
}

// ClockDigits returns how many digits the pattern gives to the hour, minute and second together.
func (l *Layout) ClockDigits() int {
	return 2 * (strings.Count(l.pattern, "%H") + strings.Count(l.pattern, "%M") + strings.Count(l.pattern, "%S"))
}

// match reads v by the pattern.
func (l *Layout) match(m *moment, v []byte) bool {
	*m = moment{parts: [3]int{0, 1, 1}}
	c := cursor{v: v}
	var hour, minute, second, yearDay int
	for i := 0; i < len(l.pattern); i++ {
		if l.pattern[i] != '%' {
			if !c.take(l.pattern[i]) {
				return false
			}
			if l.pattern[i] == ' ' && !strings.HasPrefix(l.pattern[i+1:], " ") {
				c.spaces()
			}
			continue
		}
		i++
		// Only a separator shows where a number without its leading zero ends.
		packed := strings.HasPrefix(l.pattern[i+1:], "%") || (i >= 3 && l.pattern[i-3] == '%')
		field := func(into *int, width int) bool {
			value, count := c.digits(width)
			*into = value
			return count == width || (count > 0 && !packed && width < 4)
		}
		var ok bool
		switch l.pattern[i] {
		case 'Y':
			ok = field(&m.parts[0], 4)
		case 'y':
			ok = field(&m.parts[0], 2)
			m.parts[0] = FullYear(m.parts[0])
		case 'm':
			ok = field(&m.parts[1], 2)
		case 'b':
			m.parts[1], ok = c.month(), true
		case 'd':
			ok = field(&m.parts[2], 2)
		case 'j':
			ok = field(&yearDay, 3) && yearDay > 0
		case 'H', 'I':
			ok, m.timed = field(&hour, 2), true
		case 'M':
			ok = field(&minute, 2)
		case 'S':
			ok = field(&second, 2)
		case 'f':
			ok = c.nanos(m)
		case 'p':
			ok = c.meridiem(&hour)
		case 'z':
			ok = c.zone(m)
		case 'a':
			ok = c.weekday()
		case '%':
			ok = c.take('%')
		}
		if !ok {
			return false
		}
	}
	if yearDay > 0 {
		year, month, day := time.Date(m.parts[0], 1, yearDay, 0, 0, 0, 0, time.UTC).Date()
		if year != m.parts[0] {
			return false
		}
		m.parts[1], m.parts[2] = int(month), day
	}
	return c.done() && (!m.timed || m.setClock(hour, minute, second)) && m.orders() != 0
}

// count reads v as a number of ticks since the epoch.
func (l *Layout) count(m *moment, v []byte) bool {
	var n number
	if !n.scan(v, '.') || n.powered || n.grouped || n.digits > uintDigits || n.scale > 9 || n.mantissa > math.MaxInt64 {
		return false
	}
	step := int64(l.tick) / int64(math.Pow10(n.scale)) // nanoseconds in the last digit
	if step == 0 {
		return false
	}
	value, perSecond := int64(n.mantissa), int64(time.Second)/step
	if n.negative {
		value = -value
	}
	const year10000 = 253402300800
	seconds := value / perSecond
	t := time.Unix(seconds, value%perSecond*step).UTC()
	year, month, day := t.Date()
	*m = moment{parts: [3]int{year, int(month), day}, nanos: int64(t.Nanosecond()), zoned: true}
	return seconds < year10000 && year > 0 && m.setClock(t.Clock())
}

// read reads v as the user said that times are spelled.
func (l *Layout) read(m *moment, v []byte) bool {
	if l.tick != 0 {
		return l.count(m, v)
	}
	return l.pattern != "" && l.match(m, v)
}
