package expr

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/braid-fabric/braid/internal/arrow/annotation"
)

// formatKernel spells values as DuckDB's cast to text does. It returns nil for a type that has no such form.
func formatKernel(from dataType) kernel {
	var format func(v vector, row int) string
	switch from.kind {
	case booleanKind:
		format = func(v vector, row int) string { return strconv.FormatBool(v.flags[row] == 1) }
	case bytesKind:
		format = func(v vector, row int) string { return formatBytes(v.texts[row], from.uuid) }
	case floatKind:
		format = func(v vector, row int) string { return formatFloat(v.floats[row], from.bits) }
	case integerKind, decimalKind:
		format = func(v vector, row int) string { return formatExact(v.exactAt(row), from) }
	case dateKind:
		format = func(v vector, row int) string { return formatDate(time.Unix(v.ints[row]*secondsPerDay, 0).UTC()) }
	case timeKind, timestampKind:
		perSecond := widen(from.perSecond())
		format = func(v vector, row int) string {
			seconds := quotient(v.exactAt(row), perSecond, roundDown)
			nanos := lowBits(v.exactAt(row).Sub(seconds.Mul(perSecond))) * int64(time.Second) / lowBits(perSecond)
			return formatMoment(time.Unix(lowBits(seconds), nanos).UTC(), from)
		}
	default:
		return nil
	}
	return func(b *batch, t *term, args []vector, out vector) {
		b.fillTexts(t, out, func(row int) string { return format(args[0], row) })
	}
}

func formatBytes(bytes string, isUUID bool) string {
	if isUUID && len(bytes) == 16 {
		return string(annotation.AppendUUID(nil, []byte(bytes)))
	}
	var text []byte
	for _, c := range []byte(bytes) {
		if c < ' ' || c > '~' || c == '\\' || c == '\'' || c == '"' {
			text = fmt.Appendf(text, `\x%02X`, c)
		} else {
			text = append(text, c)
		}
	}
	return string(text)
}

func formatFloat(f float64, bits int) string {
	if math.IsNaN(f) || math.IsInf(f, 0) {
		return strings.ToLower(strings.TrimPrefix(fmt.Sprint(f), "+"))
	}
	text := strconv.FormatFloat(f, 'e', -1, bits)
	if exponent := atoi(text[strings.IndexByte(text, 'e')+1:]); exponent < -4 || exponent >= 16 {
		return text
	}
	if text = strconv.FormatFloat(f, 'f', -1, bits); !strings.Contains(text, ".") {
		text += ".0"
	}
	return text
}

func formatExact(v int128, t dataType) string {
	text := digitsOf(v)
	if t.scale == 0 {
		return text
	}
	digits, negative := strings.CutPrefix(text, "-")
	digits = strings.Repeat("0", max(0, min(t.scale+1, t.digits)-len(digits))) + digits
	if text = digits[:len(digits)-t.scale] + "." + digits[len(digits)-t.scale:]; negative {
		return "-" + text
	}
	return text
}

func formatDate(moment time.Time) string {
	if moment.Year() < 1 {
		return fmt.Sprintf("%04d-%s (BC)", 1-moment.Year(), moment.Format("01-02"))
	}
	return moment.Format(time.DateOnly)
}

func formatMoment(moment time.Time, t dataType) string {
	clock := moment.Format("15:04:05.999999999")
	switch {
	case t.kind == timeKind && moment.Unix() == secondsPerDay:
		return "24:00:00"
	case t.kind == timeKind:
		return clock
	case t.zoned:
		clock += "+00"
	}
	return formatDate(moment) + " " + clock
}
