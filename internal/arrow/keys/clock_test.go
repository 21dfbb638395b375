package keys_test

import (
	"errors"
	"fmt"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/keys"
)

func clockOf(t *testing.T, types ...arrow.DataType) *keys.Clock {
	t.Helper()
	var sources []keys.Source
	for _, of := range types {
		sources = append(sources, keys.Source{Type: of})
	}
	clock, err := keys.NewClock(mem, sources)
	if err != nil {
		t.Fatal(err)
	}
	return clock
}

func wordOf(t *testing.T, clock *keys.Clock, of arrow.DataType, text string) int64 {
	t.Helper()
	words, _, err := clock.Times(parsed(of, text).Data(), nil)
	if err != nil {
		t.Fatal(err)
	}
	return words[0]
}

// Integers count the decimals' last places, and so are the oracle.
func TestFloatsAreTheDecimalsThatWereWritten(t *testing.T) {
	random, f64 := rand.New(rand.NewPCG(1, 2)), arrow.PrimitiveTypes.Float64
	for range 20_000 {
		of, most := f64, []int64{100, 1e6, 1e12, 1.9e15}[random.IntN(4)]
		if random.IntN(3) == 0 {
			of, most = arrow.PrimitiveTypes.Float32, 400_000
		}
		clock, places, size := clockOf(t, of, f64), 1+random.IntN(6), 1+random.Int64N(300)
		word := func(of arrow.DataType, n int64) int64 { return wordOf(t, clock, of, fmt.Sprintf("%de-%d", n, places)) }
		amount, _ := new(big.Rat).SetString(fmt.Sprintf("%de-%d", size, places))
		step, err := clock.Step(amount, false)
		edge := (random.Int64N(most) - most/8) / size * size
		at, next := word(of, edge), word(f64, edge+size)
		if err != nil || at != word(f64, edge) || step.AtMost(at) != next || step.Negated().AtLeast(next) != at || clock.Distance(at, next) != step.Distance() ||
			step.Window(at) == step.Window(word(of, edge-1)) || step.Window(at) != step.Window(word(of, edge+size-1)) {
			t.Fatalf("%s %d and a step of %d, with %d places: %v", of, edge, size, places, err)
		}
	}
}

func TestAFloat32EqualsItsWidenedCopy(t *testing.T) {
	f32, f64 := arrow.PrimitiveTypes.Float32, arrow.PrimitiveTypes.Float64
	clock := clockOf(t, f32, f64)
	for short, long := range map[string]string{"0.1": "0.10000000149011612", "1709546368": "1709546368", "140000.125": "140000.125"} {
		if wordOf(t, clock, f32, short) != wordOf(t, clock, f64, long) {
			t.Errorf("%s is not %s", short, long)
		}
	}
}

func TestFarTimesKeepTheirOrderBesideNanoseconds(t *testing.T) {
	nanos, seconds, days := &arrow.TimestampType{Unit: arrow.Nanosecond}, &arrow.TimestampType{}, arrow.PrimitiveTypes.Date32
	clock := clockOf(t, nanos, seconds, days)
	words := []int64{
		wordOf(t, clock, days, "0001-01-01"), wordOf(t, clock, seconds, "1600-01-01T00:00:00"), wordOf(t, clock, nanos, "1678-01-01T00:00:00"),
		wordOf(t, clock, nanos, "2262-01-01T00:00:00"), wordOf(t, clock, days, "9999-12-30"), wordOf(t, clock, seconds, "9999-12-31T23:59:59"),
	}
	if !slices.IsSorted(words) || len(slices.Compact(slices.Clone(words))) != len(words) || clock.Value(words[0], days) != nil {
		t.Errorf("words %v", words)
	}
	far := array.NewTimestampBuilder(mem, seconds)
	far.Append(9e12)
	if _, _, err := clock.Times(far.NewArray().Data(), nil); !errors.Is(err, keys.ErrRange) {
		t.Errorf("got %v for the year 287,000", err)
	}
}

// The zones change their clocks at midnight, by half an hour, and by a whole day.
func TestWindowsFollowAZone(t *testing.T) {
	clock := clockOf(t, arrow.FixedWidthTypes.Timestamp_ms)
	const day = 24 * time.Hour
	names := map[time.Duration]func(time.Time) string{
		day:           func(at time.Time) string { return at.Format(time.DateOnly) },
		7 * day:       func(at time.Time) string { return fmt.Sprint(at.ISOWeek()) },
		6 * time.Hour: func(at time.Time) string { return fmt.Sprint(at.YearDay(), at.Hour()/6) },
		time.Hour / 4: func(at time.Time) string { return fmt.Sprint(at.Unix() / 900) },
	}
	for _, name := range []string{"America/New_York", "America/Havana", "America/Sao_Paulo", "Australia/Lord_Howe", "Pacific/Apia", "Asia/Kathmandu", "UTC"} {
		zone, err := time.LoadLocation(name)
		if err != nil {
			t.Fatal(err)
		}
		for size, nameOf := range names {
			step, _ := clock.Step(big.NewRat(int64(size), 1), true)
			window, _ := clock.Calendar(step, zone)
			for at := time.Date(2011, 1, 1, 0, 0, 0, 0, zone); at.Year() == 2011; at = at.Add(time.Hour / 4) {
				before, start := window(at.UnixMilli()-1), window(at.UnixMilli())
				if begins := nameOf(at) != nameOf(at.Add(-time.Millisecond)); begins && start != at.UnixMilli() || !begins && start != before {
					t.Fatalf("%s: the window of %v at %v starts at %v", name, size, at, time.UnixMilli(start).In(zone))
				}
			}
		}
	}
}

func TestKeysThatPartitionsDivideDifferently(t *testing.T) {
	uuid := arrow.Field{Type: &arrow.FixedSizeBinaryType{ByteWidth: 16}, Metadata: arrow.NewMetadata([]string{"ARROW:extension:name"}, []string{"arrow.uuid"})}
	text, f32, f64 := arrow.Field{Type: arrow.BinaryTypes.String}, arrow.Field{Type: arrow.PrimitiveTypes.Float32}, arrow.Field{Type: arrow.PrimitiveTypes.Float64}
	for _, pair := range [][2]arrow.Field{{uuid, text}, {f32, f64}} {
		a, b := pair[0], pair[1]
		if keys.CheckShares(a, b) == nil || keys.CheckShares(b, a) == nil || keys.CheckShares(a, a) != nil || keys.CheckShares(b, b) != nil {
			t.Errorf("%s and %s", a.Type, b.Type)
		}
	}
}
