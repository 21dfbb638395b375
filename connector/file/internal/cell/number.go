package cell

import (
	"bytes"
	"math"
	"net/netip"
	"strconv"
	"unsafe"
)

const (
	floatDigits   = 15 // any number this short survives a float64
	doubleDigits  = 17 // what programs print for a float64
	decimalDigits = 38
	uintDigits    = 19 // any number this short fits a uint64
	phoneDigits   = 8  // from here on, +NNN is a telephone number
)

// number is the shape of a numeral.
type number struct {
	mantissa uint64 // valid if digits <= uintDigits
	digits   int    // from the first that is not zero
	scale    int    // digits after the decimal mark
	exponent int
	negative bool
	marked   bool // has a decimal mark
	powered  bool // has an exponent
	grouped  bool // has thousands separators
	code     bool // a leading zero or plus that reading it as a number would drop
}

// view returns v as a string that must not outlive it.
func view(v []byte) string { return unsafe.String(unsafe.SliceData(v), len(v)) }

func isDigit(b byte) bool { return b-'0' <= 9 }

const minusSign = "−"

// scan reads v as a numeral whose decimal mark is mark.
func (n *number) scan(v []byte, mark byte) bool {
	*n = number{}
	i, plus := 0, false
	switch {
	case len(v) == 0:
		return false
	case v[0] == '-':
		n.negative, i = true, 1
	case v[0] == '+':
		plus, i = true, 1
	case v[0] == minusSign[0] && bytes.HasPrefix(v, []byte(minusSign)):
		n.negative, i = true, len(minusSign)
	}
	start := i
	i = n.run(v, i)
	whole := i - start
	n.code = whole > 1 && v[start] == '0'
	if i < len(v) && v[i] != mark && whole >= 1 && whole <= 3 && v[start] != '0' {
		for width := separator(v[i:], mark); width > 0; width = separator(v[i:], mark) {
			end := n.run(v, i+width)
			if end != i+width+3 {
				return false
			}
			i, n.grouped = end, true
		}
	}
	if i < len(v) && v[i] == mark {
		end := n.run(v, i+1)
		n.marked, n.scale, i = true, end-i-1, end
	}
	if whole+n.scale == 0 {
		return false
	}
	if i == len(v)-1 && v[i] == '-' && start == 0 && n.scale > 0 { // as ledgers print it
		n.negative = true
		return true
	}
	if i < len(v) {
		if v[i]|0x20 != 'e' || len(v)-i > 6 {
			return false
		}
		exponent, err := strconv.Atoi(view(v[i+1:]))
		n.powered, n.exponent = true, exponent
		return err == nil
	}
	n.code = n.code || (plus && !n.marked && n.digits >= phoneDigits)
	return true
}

// run takes in the digits from i on and returns where they end.
func (n *number) run(v []byte, i int) int {
	mantissa, digits := n.mantissa, n.digits
	if digits == 0 {
		for i < len(v) && v[i] == '0' {
			i++
		}
	}
	start := i
	for ; i < len(v) && isDigit(v[i]); i++ {
		mantissa = mantissa*10 + uint64(v[i]-'0')
	}
	n.mantissa, n.digits = mantissa, digits+i-start
	return i
}

// separator returns the width of the thousands separator that v starts with.
func separator(v []byte, mark byte) int {
	if len(v) == 0 {
		return 0
	}
	if (mark == '.' && v[0] == ',') || (mark == ',' && (v[0] == '.' || v[0] == ' ')) || v[0] == '\'' {
		return 1
	}
	for _, s := range [...]string{"\u00a0", "\u202f", "\u2009", "’"} {
		if bytes.HasPrefix(v, []byte(s)) {
			return len(s)
		}
	}
	return 0
}

func (n *number) whole() bool { return !n.marked && !n.powered }

// int returns the value of a numeral that has no decimal mark or exponent.
func (n *number) int() (int64, bool) {
	switch {
	case n.digits > uintDigits:
		return 0, false
	case n.negative:
		return -int64(n.mantissa), n.mantissa <= 1<<63
	}
	return int64(n.mantissa), n.mantissa <= math.MaxInt64
}

// float returns the nearest float64, and false if the numeral is out of range.
func (n *number) float(v []byte, mark byte) (float64, bool) {
	// Both operands are exact, so the quotient is correctly rounded.
	if n.digits <= floatDigits && !n.powered && n.scale <= 22 {
		f := float64(n.mantissa) / math.Pow10(n.scale)
		if n.negative {
			f = -f
		}
		return f, true
	}
	if mark != '.' || n.grouped || (n.negative && v[0] != '-') {
		v = n.plain(v, mark)
	}
	f, err := strconv.ParseFloat(view(v), 64)
	return f, err == nil && (f != 0 || n.digits == 0)
}

// plain respells a numeral in ASCII, with a decimal point and no separators.
func (n *number) plain(v []byte, mark byte) []byte {
	out := make([]byte, 0, len(v))
	if n.negative {
		out = append(out, '-')
	}
	for i, b := range v {
		switch {
		case b == mark:
			out = append(out, '.')
		case b == 'e' || b == 'E':
			return append(out, v[i:]...)
		case isDigit(b):
			out = append(out, b)
		}
	}
	return out
}

// survivesFloat reports whether a float64 holds what the numeral says.
func (n *number) survivesFloat(v []byte, mark byte) bool {
	magnitude := n.digits - n.scale + n.exponent
	if magnitude > -300 && magnitude < 300 {
		if n.digits <= floatDigits || (n.digits <= doubleDigits && (magnitude <= 9 || n.powered)) {
			return true
		}
	}
	f, ok := n.float(v, mark)
	if !ok || (n.whole() && math.Abs(f) >= 1<<53) {
		return false
	}
	// A long numeral passes if it is a float64 printed in full, as by %.18e.
	written := significant(n.plain(v, mark))
	return len(written) <= floatDigits ||
		bytes.Equal(written, significant(strconv.AppendFloat(nil, f, 'e', -1, 64))) ||
		bytes.Equal(written, significant(strconv.AppendFloat(nil, f, 'e', min(len(written), 800)-1, 64)))
}

// significant strips a plain numeral, in place, to its significant digits.
func significant(v []byte) []byte {
	out := v[:0]
	for _, b := range v {
		if b == 'e' || b == 'E' {
			break
		}
		if isDigit(b) {
			out = append(out, b)
		}
	}
	return bytes.Trim(out, "0")
}

// isAddress reports whether a numeral whose points set off thousands is also an IPv4 address.
func isAddress(v []byte) bool {
	if len(v) < len("1.100.100.100") {
		return false
	}
	_, err := netip.ParseAddr(view(v))
	return err == nil
}

// special reads the words for the floats that are not numbers.
func special(v []byte) (float64, bool) {
	switch string(v) {
	case "NaN", "nan", "NAN", "-nan":
		return math.NaN(), true
	case "Inf", "inf", "INF", "+Inf", "+inf", "Infinity", "+Infinity", "infinity":
		return math.Inf(1), true
	case "-Inf", "-inf", "-INF", "-Infinity", "-infinity":
		return math.Inf(-1), true
	}
	return 0, false
}

func boolean(v []byte) (value, ok bool) {
	switch string(v) {
	case "true", "True", "TRUE":
		return true, true
	case "false", "False", "FALSE":
		return false, true
	}
	return false, false
}
