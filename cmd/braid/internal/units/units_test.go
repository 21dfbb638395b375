package units

import (
	"testing"

	"github.com/braid-fabric/braid/transport/cc"
)

func TestParseBytes(t *testing.T) {
	for text, want := range map[string]Bytes{
		"512MiB": 512 * MiB, "64m": 64 * MiB, "2GB": 2e9, "1.5 KiB": 1536, "100": 100,
		"": 0, "MiB": 0, "-1MiB": 0, "0": 0, "12 parsecs": 0, "99999999TiB": 0,
	} {
		if got, err := ParseBytes(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("ParseBytes(%q) = %d, %v; want %d", text, got, err, want)
		}
	}
}

func TestParseRate(t *testing.T) {
	for text, want := range map[string]cc.Rate{
		"400Mbps": 400e6, "1.5Gb/s": 1.5e9, "50MB/s": 400e6, "10mbit": 10e6, "9600bps": 9600,
		"400": 0, "400M": 0, "0Mbps": 0, "-4Mbps": 0, "fast": 0, "": 0,
	} {
		if got, err := ParseRate(text); got != want || (err != nil) != (want == 0) {
			t.Errorf("ParseRate(%q) = %v, %v; want %v", text, got, err, want)
		}
	}
}

func TestFormatting(t *testing.T) {
	for _, c := range [][2]string{
		{Bytes(0).String(), "0B"}, {Bytes(1536).String(), "1.5KiB"}, {(512 * MiB).String(), "512MiB"},
		{Count(999), "999"}, {Count(328521), "328,521"}, {Count(-100000), "-100,000"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}
