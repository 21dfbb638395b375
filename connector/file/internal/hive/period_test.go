package hive

import (
	"strings"
	"testing"
	"time"
)

func TestFormatsAndTheirPeriods(t *testing.T) {
	at := Clock(time.Date(2024, 12, 31, 22, 7, 9, 0, time.UTC).Unix())
	for formats, want := range map[string]string{
		"%F":         "2024-12-31 until 2025-01-01 00:00:00",
		"%Y %m":      "2024 12 until 2025-01-01 00:00:00",
		"%y%j %H":    "24366 22 until 2024-12-31 23:00:00",
		"%F %H%M":    "2024-12-31 2207 until 2024-12-31 22:08:00",
		"%FT%T":      "2024-12-31T22:07:09 until 2024-12-31 22:07:10",
		"%F %M":      "2024-12-31 07 until 2025-01-01 00:00:00",
		"%G-W%V":     "2025-W01 until 2025-01-06 00:00:00",
		"%G%V%u":     "2025012 until 2025-01-01 00:00:00",
		"%m-%d %H%%": "12-31 22% ",
	} {
		var got string
		var parsed []Format
		for text := range strings.FieldsSeq(formats) {
			f, err := ParseFormat(text)
			if err != nil {
				t.Fatal(err)
			}
			got, parsed = got+f.Spell(f.Floor(at))+" ", append(parsed, f)
		}
		if period := PeriodOf(parsed); period != nil {
			got += "until " + period(at).time().Format(time.DateTime)
		}
		if got != want {
			t.Errorf("%s gives %q, want %q", formats, got, want)
		}
	}
}
