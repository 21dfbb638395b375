package suggest

import (
	"errors"
	"strings"
	"testing"
)

func TestIndex(t *testing.T) {
	names := []string{"time", "Origin", "temp", "TEMP", "dep_delay", "id", "id"}
	for name, want := range map[string]int{"time": 0, "origin": 1, " TIME ": 0, "temp": 2, "TEMP": 3} {
		if got, err := Index(names, name); got != want || err != nil {
			t.Errorf("%q: got %d, %v; want %d", name, got, err, want)
		}
	}
	for name, want := range map[string]string{
		"orign": `did you mean "Origin"?`,
		"itme":  `did you mean "time"`,
		"delay": `did you mean "dep_delay"?`,
		"Temp":  `could be "temp" or "TEMP"`,
		"id":    `2 columns are named "id"`,
		"zzzz":  `the columns are "time", "Origin"`,
	} {
		_, err := Index(names, name)
		if !errors.Is(err, ErrColumn) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", name, err, want)
		}
	}
}

func TestPrintable(t *testing.T) {
	for text, want := range map[string]string{
		"Zürich \ufffd":   "Zürich \ufffd",
		"\x1b[2Ja\r\n":    `\x1b[2Ja\r\n`,
		"a\u009bb\u202ec": `a\u009bb\u202ec`,
		"\x9b\x7f":        `\x9b\x7f`,
	} {
		if got := Printable(text); got != want {
			t.Errorf("%q: got %s, want %s", text, got, want)
		}
	}
}
