// Package units reads and writes sizes, rates and counts as people spell them.
package units

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"unicode"

	"github.com/braid-fabric/braid/transport/cc"
)

// Bytes is a size.
type Bytes int64

// Binary sizes.
const (
	KiB Bytes = 1 << (10 * (iota + 1))
	MiB
	GiB
	TiB
)

// ParseBytes reads a size such as 512MiB, 2GB or 64M. KB, MB, GB and TB are
// decimal; a lone letter is binary, as in most Unix tools.
func ParseBytes(text string) (Bytes, error) {
	scales := map[string]Bytes{
		"": 1, "b": 1,
		"k": KiB, "kib": KiB, "ki": KiB, "kb": 1e3,
		"m": MiB, "mib": MiB, "mi": MiB, "mb": 1e6,
		"g": GiB, "gib": GiB, "gi": GiB, "gb": 1e9,
		"t": TiB, "tib": TiB, "ti": TiB, "tb": 1e12,
	}
	number, unit, ok := split(text)
	scale, known := scales[strings.ToLower(unit)]
	size := number * float64(scale)
	if !ok || !known || size < 1 || size >= math.MaxInt64 {
		return 0, fmt.Errorf("%q is not a size; write it like 512MiB or 2GB", text)
	}
	return Bytes(size), nil
}

// String formats b in the largest binary unit that it fills.
func (b Bytes) String() string {
	unit, name := Bytes(1), "B"
	for _, larger := range []string{"KiB", "MiB", "GiB", "TiB"} {
		if b < unit*KiB {
			break
		}
		unit, name = unit*KiB, larger
	}
	if b%unit == 0 || b >= 100*unit {
		return strconv.FormatInt(int64(b/unit), 10) + name
	}
	return strconv.FormatFloat(float64(b)/float64(unit), 'f', 1, 64) + name
}

// ParseRate reads a rate such as 400Mbps, 1.5Gb/s or 50MB/s. The unit is
// required, and a capital B means bytes.
func ParseRate(text string) (cc.Rate, error) {
	refusal := fmt.Errorf("%q is not a rate; write it like 400Mbps, 10Gbps or 50MB/s", text)
	number, unit, ok := split(text)
	if !ok || unit == "" {
		return 0, refusal
	}
	rate := cc.Rate(number)
	if scale, ok := map[byte]cc.Rate{'k': cc.Kbps, 'm': cc.Mbps, 'g': cc.Gbps}[strings.ToLower(unit)[0]]; ok {
		rate, unit = rate*scale, unit[1:]
	}
	switch unit {
	case "bps", "b/s", "bit", "bit/s":
	case "Bps", "B/s":
		rate *= 8
	default:
		return 0, refusal
	}
	if rate <= 0 {
		return 0, refusal
	}
	return rate, nil
}

// Count formats n with a comma between thousands.
func Count(n int64) string {
	digits := strconv.FormatInt(n, 10)
	first := len(digits) - len(strings.TrimPrefix(digits, "-"))
	for at := len(digits) - 3; at > first; at -= 3 {
		digits = digits[:at] + "," + digits[at:]
	}
	return digits
}

func split(text string) (number float64, unit string, ok bool) {
	text = strings.TrimSpace(text)
	at := strings.IndexFunc(text, unicode.IsLetter)
	if at < 0 {
		at = len(text)
	}
	number, err := strconv.ParseFloat(strings.TrimSpace(text[:at]), 64)
	return number, text[at:], err == nil
}
