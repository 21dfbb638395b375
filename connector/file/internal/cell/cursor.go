package cell

import (
	"strings"
	"time"
)

// cursor reads the parts of a date or a time.
type cursor struct {
	v  []byte
	at int
}

func (c *cursor) done() bool { return c.at == len(c.v) }

func (c *cursor) peek() byte {
	if c.done() {
		return 0
	}
	return c.v[c.at]
}

func (c *cursor) take(b byte) bool {
	if c.done() || c.v[c.at] != b {
		return false
	}
	c.at++
	return true
}

func (c *cursor) spaces() bool {
	start := c.at
	for c.take(' ') || c.word("\u202f") || c.word("\u00a0") {
		continue
	}
	return c.at > start
}

// word takes w in any letter case.
func (c *cursor) word(w string) bool {
	if len(c.v)-c.at < len(w) || !strings.EqualFold(view(c.v[c.at:c.at+len(w)]), w) {
		return false
	}
	c.at += len(w)
	return true
}

// digits takes up to most digits.
func (c *cursor) digits(most int) (value, count int) {
	for ; count < most && isDigit(c.peek()); count++ {
		value = value*10 + int(c.v[c.at]-'0')
		c.at++
	}
	return value, count
}

func (c *cursor) month() int {
	for month := time.January; month <= time.December; month++ {
		if name := month.String(); c.word(name) || (month == time.September && c.word("Sept")) || c.word(name[:3]) {
			return int(month)
		}
	}
	return 0
}

func (c *cursor) weekday() bool {
	for day := time.Sunday; day <= time.Saturday; day++ {
		if name := day.String(); c.word(name) || c.word(name[:3]) {
			return true
		}
	}
	return false
}

// date takes a date. Spellings such as 1.2.10 and 20240102 are as likely to be
// something else, and count only if a time follows.
func (c *cursor) date(m *moment) (needsTime, ok bool) {
	if !isDigit(c.peek()) && c.weekday() {
		c.take(',')
		c.spaces()
	}
	if !isDigit(c.peek()) { // Jan 2, 2006
		month := c.month()
		c.take('.')
		c.spaces()
		day, _ := c.digits(2)
		comma := c.take(',')
		spaced := c.spaces()
		year, width := c.digits(4)
		m.parts = [3]int{year, month, day}
		return false, width == 4 && (comma || spaced)
	}
	a, aWidth := c.digits(8)
	if aWidth == 8 {
		m.parts = [3]int{a / 10000, a / 100 % 100, a % 100}
		return true, c.peek() == 'T'
	}
	sep := c.peek()
	if !c.take('-') && !c.take('/') && !c.take('.') && !c.take(' ') {
		return false, false
	}
	b, bWidth := c.digits(2)
	named := bWidth == 0
	if named {
		b = c.month()
	}
	if !c.take(sep) {
		return false, false
	}
	z, zWidth := c.digits(4)
	m.parts = [3]int{a, b, z}
	switch {
	case sep == ' ' && !named:
		return false, false
	case aWidth == 4:
		// 2024.1.2 is more often a version.
		return sep == '.' && bWidth+zWidth < 4, zWidth == 1 || zWidth == 2
	case aWidth > 2 || (zWidth != 2 && zWidth != 4):
		return false, false
	case named && zWidth == 2:
		m.parts = [3]int{FullYear(z), b, a}
	case named || (sep == '.' && zWidth == 4 && b <= 12): // no country puts the month first with dots
		m.parts = [3]int{z, b, a}
	case zWidth == 4:
		m.loose = dayFirst | monthFirst
		return false, sep != '.'
	default:
		m.loose, m.short = dayFirst|monthFirst, true
		if aWidth == 2 && bWidth == 2 {
			m.loose = anyOrder
		}
		return sep != '/', true
	}
	return false, true
}

func (c *cursor) clock(m *moment) bool {
	hour, width := c.digits(6)
	var minute, second int
	switch {
	case width == 6:
		hour, minute, second = hour/10000, hour/100%100, hour%100
	case width == 0 || width > 2 || !c.take(':'):
		return false
	default:
		if minute, width = c.digits(2); width != 2 {
			return false
		}
		if !c.take(':') {
			return c.meridiem(&hour) && m.setClock(hour, minute, 0)
		}
		if second, width = c.digits(2); width != 2 {
			return false
		}
	}
	return c.fraction(m) && c.meridiem(&hour) && m.setClock(hour, minute, second)
}

// meridiem takes AM or PM if it is there, and reports whether hour suits it.
func (c *cursor) meridiem(hour *int) bool {
	start, given := c.at, *hour
	c.spaces()
	switch {
	case c.word("AM"):
		*hour = given % 12
	case c.word("PM"):
		*hour = given%12 + 12
	default:
		c.at = start
		return true
	}
	return given <= 12
}

// fraction takes the fraction of a second, if there is one.
func (c *cursor) fraction(m *moment) bool {
	return (!c.take('.') && !c.take(',')) || c.nanos(m)
}

func (c *cursor) nanos(m *moment) bool {
	value, width := c.digits(9)
	for range 9 - width {
		value *= 10
	}
	for c.take('0') {
		continue
	}
	m.nanos = int64(value)
	return width > 0
}

func (c *cursor) zone(m *moment) bool {
	m.zoned = true
	if c.take('Z') || c.take('z') {
		return true
	}
	named := c.word("UTC") || c.word("GMT")
	west := c.take('-')
	if !west && !c.take('+') {
		return named
	}
	hour, width := c.digits(2)
	c.take(':')
	minute, minuteWidth := c.digits(2)
	m.offset = int64(hour*3600 + minute*60)
	if west {
		m.offset = -m.offset
	}
	if start := c.at; !c.spaces() || !c.word("UTC") { // as Go prints times
		c.at = start
	}
	return width > 0 && hour < 24 && minuteWidth != 1 && minute < 60
}

// Month returns the month that v numbers or names, or 0.
func Month(v []byte) int {
	c := cursor{v: v}
	month, width := c.digits(2)
	if width == 0 {
		month = c.month()
	}
	if !c.done() {
		return 0
	}
	return month
}
