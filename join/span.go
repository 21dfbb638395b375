package join

import (
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// A Span is a distance along a time column: a duration for timestamps and
// dates, a plain number for numbers. The zero Span suits both.
type Span struct {
	amount  string // An exact ratio, in nanoseconds if elapsed.
	elapsed bool
	text    string
}

// Duration returns the Span of d.
func Duration(d time.Duration) Span {
	return Span{strconv.FormatInt(int64(d), 10), true, d.String()}
}

// Number returns the Span of x units of a numeric column.
func Number(x float64) Span {
	text := strconv.FormatFloat(x, 'g', -1, 64)
	return Span{text, false, text}
}

var (
	numberSyntax = regexp.MustCompile(`^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?$`)
	termSyntax   = regexp.MustCompile(`^(\d+\.?\d*|\.\d+)(ns|us|µs|ms|s|m|h|d|w)`)
	spanUnits    = map[string]time.Duration{
		"ns": time.Nanosecond, "us": time.Microsecond, "µs": time.Microsecond, "ms": time.Millisecond,
		"s": time.Second, "m": time.Minute, "h": time.Hour, "d": 24 * time.Hour, "w": 7 * 24 * time.Hour,
	}
)

// ParseSpan reads a number, such as "5" or "-0.25", or a duration, such as
// "90m", "-1h30m" or "1d". The units are ns, us, ms, s, m, h, d (24 hours) and w.
func ParseSpan(text string) (Span, error) {
	text = strings.TrimSpace(text)
	if numberSyntax.MatchString(text) {
		return Span{text, false, text}, nil
	}
	rest, negative := strings.CutPrefix(text, "-")
	if !negative {
		rest = strings.TrimPrefix(rest, "+")
	}
	total := new(big.Rat)
	for first := true; first || rest != ""; first = false {
		term := termSyntax.FindStringSubmatch(rest)
		if term == nil {
			return Span{}, usage("%q is neither a duration, such as 500ms, 90m, 1h30m or 1d, nor a plain number", text)
		}
		count, _ := new(big.Rat).SetString(term[1])
		total.Add(total, count.Mul(count, big.NewRat(int64(spanUnits[term[2]]), 1)))
		rest = rest[len(term[0]):]
	}
	if negative {
		total.Neg(total)
	}
	return Span{total.RatString(), true, text}, nil
}

func (s Span) String() string {
	if s.text == "" {
		return "0"
	}
	return s.text
}

// ratio returns the exact amount, or wrong usage if it is not finite.
func (s Span) ratio(of setting) (*big.Rat, error) {
	if s.amount == "" {
		return new(big.Rat), nil
	}
	amount, ok := new(big.Rat).SetString(s.amount)
	if !ok {
		return nil, usage("%s is not a finite number", of.is(s))
	}
	return amount, nil
}

// exact spells a finite span in one way, however it was given.
func (s Span) exact() string {
	amount, _ := s.ratio("")
	return amount.RatString()
}
