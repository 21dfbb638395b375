package join_test

import (
	"math"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/join"
)

const flightsDir = "../../shared/data/nycflights13"

func total(column arrow.Array) (sum float64) {
	for row := range column.Len() {
		if floats, ok := column.(*array.Float64); ok && column.IsValid(row) {
			sum += floats.Value(row)
		} else if column.IsValid(row) {
			sum += float64(column.(*array.Int64).Value(row))
		}
	}
	return sum
}

// The expected figures were computed with DuckDB, and those of nearest by a separate script.
func TestFlights(t *testing.T) {
	if _, err := os.Stat(flightsDir); err != nil {
		t.Skip("the nycflights13 data is not beside the repository")
	}
	origin, tail, at := join.On("origin"), join.On("tailnum"), join.Time("time")
	between := func(left, right array.RecordReader, options ...join.Option) (array.RecordReader, error) {
		return join.Interval(left, right, join.Duration(-90*time.Minute), join.Duration(30*time.Minute), options...)
	}
	window := func(left, right array.RecordReader, options ...join.Option) (array.RecordReader, error) {
		return join.Window(left, right, join.Duration(3*time.Hour), options...)
	}
	for name, c := range map[string]struct {
		op            operator
		options       []join.Option
		column        string // Of the right input.
		rows, matched int    // Matched counts the right times, which only time joins give.
		sum           float64
	}{
		"backward":  {join.AsOf, []join.Option{origin, at}, "temp", 328_521, 328_521, 18_667_620.94},
		"tolerance": {join.AsOf, []join.Option{origin, at, join.Tolerance(join.Duration(time.Hour))}, "temp", 328_521, 326_970, 18_602_906.74},
		"forward":   {join.AsOf, []join.Option{origin, at, join.Direction(join.Forward)}, "temp", 328_521, 327_543, 18_703_352.44},
		"nearest":   {join.AsOf, []join.Option{origin, at, join.Direction(join.Nearest)}, "temp", 328_521, 328_521, 18_705_804.32},
		"interval":  {between, []join.Option{origin, at}, "temp", 659_434, 659_434, 37_522_453.04},
		"window":    {window, []join.Option{origin, at}, "temp", 981_071, 981_071, 55_802_713.14},
		"two keys":  {join.Hash, []join.Option{join.On("time", "origin")}, "temp", 7_136, 0, 403_646.48},
		"planes":    {join.Hash, []join.Option{tail}, "seats", 279_971, 0, 38_496_548},
		"full":      {join.Hash, []join.Option{tail, join.How(join.Full)}, "seats", 328_527, 0, 38_497_799},
		"spilled":   {join.Hash, []join.Option{tail, join.How(join.Full), join.Memory(640 << 10)}, "seats", 328_527, 0, 38_497_799},
		"anti":      {join.Hash, []join.Option{tail, join.How(join.Anti)}, "seats", 48_550, 0, 0},
	} {
		if slowdown > 1 && name != "backward" && name != "planes" {
			continue
		}
		t.Run(name, func(t *testing.T) {
			must := func(r array.RecordReader, err error) array.RecordReader {
				if err != nil {
					t.Fatal(err)
				}
				t.Cleanup(r.Release)
				return r
			}
			open := func(name string) array.RecordReader {
				events, err := file.Source{Paths: []string{filepath.Join(flightsDir, name)}}.Open(t.Context(), connector.Request{Logger: zap.NewNop()})
				return must(flow.Records(events), err)
			}
			right := open("planes.csv")
			if c.column == "temp" {
				right = must(join.Merge(inputs(open("weather-ewr.csv"), open("weather-jfk.csv"), open("weather-lga.csv")), at))
			}
			r := must(c.op(open("flights.parquet"), right, append(c.options, join.SpillDir(t.TempDir()))...))
			rows, matched, sum := 0, 0, 0.0
			for r.Next() {
				rows += int(r.Record().NumRows())
				for _, c := range r.Schema().FieldIndices("time_right") {
					matched += r.Record().Column(c).Len() - r.Record().Column(c).NullN()
				}
				for _, c := range r.Schema().FieldIndices(c.column) {
					sum += total(r.Record().Column(c))
				}
			}
			if r.Err() != nil || rows != c.rows || matched != c.matched || math.Abs(sum-c.sum) > 0.005 {
				t.Errorf("%d rows, %d matched, sum %.2f, error %v; want %d, %d and %.2f", rows, matched, sum, r.Err(), c.rows, c.matched, c.sum)
			}
		})
	}
}
