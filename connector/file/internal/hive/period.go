package hive

import (
	"fmt"
	"math"
	"strings"
	"time"
)

// A Clock is what a wall clock and a calendar show, as seconds since they showed 1970.
type Clock int64

// Dawn comes before every Clock, and Never after.
const (
	Dawn  Clock = math.MinInt64
	Never Clock = math.MaxInt64
)

func (c Clock) time() time.Time { return time.Unix(int64(c), 0).UTC() }

const day = 24 * 60 * 60

// directives are those of strftime that a format may have, with the seconds for which each is sure to stay the same.
var directives = map[byte]struct {
	layout string
	step   Clock
}{
	'F': {"2006-01-02", day}, 'Y': {"2006", day}, 'y': {"06", day}, 'm': {"01", day}, 'd': {"02", day}, 'j': {"002", day},
	'G': {"", day}, 'V': {"", day}, 'u': {"", day}, 'H': {"15", 3600}, 'M': {"04", 60}, 'S': {"05", 1}, 'T': {"15:04:05", 1}, '%': {"%", day},
}

// A Format spells a time.
type Format struct {
	text string
	// used has the letters of its directives.
	used string
	step Clock
}

// ParseFormat takes a format as strftime does.
func ParseFormat(text string) (Format, error) {
	f := Format{text: text, step: day}
	for rest := text; strings.Contains(rest, "%"); rest = rest[1:] {
		_, rest, _ = strings.Cut(rest, "%")
		if rest == "" || directives[rest[0]].step == 0 {
			return f, fmt.Errorf("a time's format has no %%%.1s; it has %%F, %%Y, %%y, %%m, %%d, %%j, %%G, %%V, %%u, %%T, %%H, %%M and %%S", rest)
		}
		f.used, f.step = f.used+rest[:1], min(f.step, directives[rest[0]].step)
	}
	return f, nil
}

// Floor returns a time that the format spells as it does c, and that most times near c share.
func (f Format) Floor(c Clock) Clock { return c.floor(f.step) }

func (c Clock) floor(step Clock) Clock { return c - (c%step+step)%step }

// Spell returns a time's text, which is not yet escaped.
func (f Format) Spell(c Clock) string {
	var out []byte
	t := c.time()
	year, week := t.ISOWeek()
	for i := 0; i < len(f.text); i++ {
		if f.text[i] != '%' {
			out = append(out, f.text[i])
			continue
		}
		switch i++; f.text[i] {
		case 'G':
			out = fmt.Appendf(out, "%04d", year)
		case 'V':
			out = fmt.Appendf(out, "%02d", week)
		case 'u':
			out = fmt.Append(out, 1+daysSinceMonday(t))
		default:
			out = t.AppendFormat(out, directives[f.text[i]].layout)
		}
	}
	return string(out)
}

func daysSinceMonday(t time.Time) int { return (int(t.Weekday()) + 6) % 7 }

// A Period returns the first time after the period that holds a time.
type Period func(Clock) Clock

// PeriodOf returns the shortest period that some formats of one time tell from all others, or
// nil if there is none. With %F and %H it is the hour, but %H alone comes round again every day.
func PeriodOf(formats []Format) Period {
	var used string
	for _, f := range formats {
		used += f.used
	}
	has := func(letters string) bool { return strings.ContainsAny(used, letters) }
	year := has("YyF")
	month, week := year && has("mF"), has("G") && has("V")
	date := month && has("dF") || year && has("j") || week && has("u")
	hour := date && has("HT")
	minute := hour && has("MT")
	every := func(step Clock) Period { return func(c Clock) Clock { return c.floor(step) + step } }
	switch {
	case minute && has("ST"):
		return every(1)
	case minute:
		return every(60)
	case hour:
		return every(3600)
	case date:
		return every(day)
	case week:
		return func(c Clock) Clock { return c.floor(day) + Clock(7-daysSinceMonday(c.time()))*day }
	case month:
		return func(c Clock) Clock { return firstOf(c.time().Year(), c.time().Month()+1) }
	case year:
		return func(c Clock) Clock { return firstOf(c.time().Year()+1, time.January) }
	}
	return nil
}

func firstOf(year int, month time.Month) Clock {
	return Clock(time.Date(year, month, 1, 0, 0, 0, 0, time.UTC).Unix())
}
