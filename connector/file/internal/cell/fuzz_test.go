package cell

import (
	"math"
	"strconv"
	"testing"
	"time"

	"github.com/apache/arrow/go/v15/arrow/array"
)

// FuzzCells demands that the type guessed from two cells can hold both, with the
// values that the standard library reads.
func FuzzCells(f *testing.F) {
	for _, seed := range []string{"-12", "1,234.5", "1.234,5", "6.02e23", "0.1234567890123456789", "NA", "nan", "TRUE", "3/14/24 1:02 PM",
		"2024-02-29T23:59:59.123456789+05:30", "4 Mar 2024", "1700-01-01"} {
		f.Add(seed, seed, byte(';'))
		f.Add(seed, "7", byte(','))
	}
	f.Fuzz(func(t *testing.T, first, second string, delimiter byte) {
		guess, cells := NewGuess(&Rules{}, "v", nil), []string{first, second}
		for _, v := range cells {
			guess.Observe([]byte(v), 1)
		}
		context := Context{Delimiter: delimiter, Partial: delimiter%2 == 0}
		context.Learn(&guess)
		plan, err := guess.Resolve("v", context)
		if err != nil {
			return
		}
		builder := NewBuilder(&plan, 0, 0)
		for _, v := range cells {
			if err := builder.Append([]byte(v), false); err != nil {
				t.Fatalf("guessed %s, then: %v", plan.Type, err)
			}
		}
		column := array.MakeFromData(builder.Finish())
		for i, v := range cells {
			agrees := true
			switch a := column.(type) {
			case *array.Int64:
				want, err := strconv.ParseInt(v, 10, 64)
				agrees = err != nil || want == a.Value(i)
			case *array.Float64:
				want, err := strconv.ParseFloat(v, 64)
				agrees = err != nil || plan.mark != '.' || math.IsNaN(want) || want == a.Value(i)
			case *array.Timestamp:
				want, err := time.Parse(time.RFC3339Nano, v)
				agrees = err != nil || want.UnixMicro() == int64(a.Value(i)) || want.UnixNano() == int64(a.Value(i))
			case *array.Date32:
				want, err := time.Parse(time.DateOnly, v)
				agrees = err != nil || want.Unix() == int64(a.Value(i))*daySeconds
			}
			if !agrees {
				t.Fatalf("%q was read as %s", v, column.ValueStr(i))
			}
		}
	})
}

func FuzzLayout(f *testing.F) {
	f.Add("%d/%m/%Y %I:%M:%S.%f %p %z", "1/2/2024 3:04:05.6 PM +01")
	f.Add("%a %y%j", "Mon 24366")
	f.Add("unix-ms", "-1700000000000.5")
	f.Fuzz(func(t *testing.T, pattern, v string) {
		var m moment
		if layout, err := ParseLayout(pattern); err == nil && layout.read(&m, []byte(v)) && m.orders() == 0 {
			t.Fatalf("%q read %q as no real date", pattern, v)
		}
	})
}
