// Package demo generates the instrument streams of "braid demo", and checks their join.
//
// A detector sees events at three stations, each of which also logs its
// temperature. Every value is a function of its time and station, so the
// result can be checked without keeping the inputs.
package demo

import (
	"fmt"
	"math"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
)

const (
	eventGap   = 7 * time.Millisecond
	readingGap = 50 * time.Millisecond
	batchRows  = 8192
	// origin is 2026-01-01 UTC in milliseconds.
	origin arrow.Timestamp = 1_767_225_600_000
)

// Stations names the sources of the readings.
func Stations() []string { return []string{"north", "east", "south"} }

// Events returns n events, ordered by time: time, station, energy.
func Events(n int) array.RecordReader {
	stations := Stations()
	return newFeed("energy", n, func(row int) (time.Duration, string, float64) {
		return time.Duration(row) * eventGap, stations[row%len(stations)], float64(row*7919%10_000) / 100
	})
}

// Readings returns one station's log for the span of n events: time, station, celsius.
func Readings(station string, n int) array.RecordReader {
	return newFeed("celsius", int(time.Duration(n)*eventGap/readingGap)+1, func(row int) (time.Duration, string, float64) {
		at := time.Duration(row) * readingGap
		return at, station, celsius(station, at)
	})
}

func celsius(station string, at time.Duration) float64 {
	return math.Round(100*(float64(station[0]%16)+5*math.Sin(at.Seconds()))) / 100
}

// A Checker verifies the backward as-of join of the events with the readings.
type Checker struct {
	// Rows counts those that were right.
	Rows int
}

// Check takes the next rows of the join: time, station, energy, time_right, celsius.
func (c *Checker) Check(record arrow.Record) error {
	times, stations := record.Column(0).(*array.Timestamp), record.Column(1).(*array.String)
	temperatures := record.Column(4).(*array.Float64)
	for i := range int(record.NumRows()) {
		at := time.Duration(c.Rows) * eventGap
		want := celsius(stations.Value(i), at.Truncate(readingGap))
		if times.Value(i) != stamp(at) || temperatures.IsNull(i) || temperatures.Value(i) != want {
			return fmt.Errorf("row %d of the join is wrong: got %s at %s, want %g",
				c.Rows+1, temperatures.ValueStr(i), times.ValueStr(i), want)
		}
		c.Rows++
	}
	return nil
}

func stamp(at time.Duration) arrow.Timestamp { return origin + arrow.Timestamp(at.Milliseconds()) }

// A feed makes its batches on demand. They are on the Go heap, so it counts no references.
type feed struct {
	builder    *array.RecordBuilder
	row        func(int) (at time.Duration, station string, value float64)
	next, rows int
	record     arrow.Record
}

func newFeed(value string, rows int, row func(int) (time.Duration, string, float64)) *feed {
	schema := arrow.NewSchema([]arrow.Field{
		{Name: "time", Type: &arrow.TimestampType{Unit: arrow.Millisecond, TimeZone: "UTC"}},
		{Name: "station", Type: arrow.BinaryTypes.String},
		{Name: value, Type: arrow.PrimitiveTypes.Float64},
	}, nil)
	return &feed{builder: array.NewRecordBuilder(memory.DefaultAllocator, schema), row: row, rows: rows}
}

func (f *feed) Next() bool {
	if f.next == f.rows {
		return false
	}
	for end := min(f.next+batchRows, f.rows); f.next < end; f.next++ {
		at, station, value := f.row(f.next)
		f.builder.Field(0).(*array.TimestampBuilder).Append(stamp(at))
		f.builder.Field(1).(*array.StringBuilder).Append(station)
		f.builder.Field(2).(*array.Float64Builder).Append(value)
	}
	f.record = f.builder.NewRecord()
	return true
}

func (f *feed) Schema() *arrow.Schema { return f.builder.Schema() }
func (f *feed) Record() arrow.Record  { return f.record }
func (f *feed) Err() error            { return nil }
func (f *feed) Live() bool            { return false }
func (f *feed) Retain()               {}
func (f *feed) Release()              {}
