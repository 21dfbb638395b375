package hive

import (
	"encoding/binary"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/connector/file/internal/render"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// Rows tells where the rows of one record belong.
type Rows struct {
	*Layout
	arrays []arrow.Array
	// A slot has clocks if it has a format, and else texts.
	clocks [][]Clock
	texts  []render.Value
}

// Rows returns a result that the caller releases.
func (l *Layout) Rows(record arrow.Record) (*Rows, error) {
	r := &Rows{Layout: l, clocks: make([][]Clock, len(l.slots)), texts: make([]render.Value, len(l.slots))}
	for i, s := range l.slots {
		column, err := s.Array(record)
		if err == nil {
			if r.arrays = append(r.arrays, column); s.format == nil {
				r.texts[i] = render.OfField(s.Field, column)
			} else {
				r.clocks[i], err = clocksOf(column, l.zone)
			}
		}
		if err != nil {
			r.Release()
			return nil, err
		}
	}
	return r, nil
}

// Release lets go of the record's columns.
func (r *Rows) Release() {
	for _, column := range r.arrays {
		column.Release()
	}
}

// AppendKey appends bytes that rows share only if they have the same Values. It is much faster than that.
func (r *Rows) AppendKey(key []byte, row int) []byte {
	for i, s := range r.slots {
		if s.format != nil {
			clock := r.clocks[i][row]
			if clock != Never {
				clock = s.format.Floor(clock)
			}
			key = binary.LittleEndian.AppendUint64(key, uint64(clock))
			continue
		}
		start := len(key)
		var kind render.Kind
		key, kind = r.texts[i](key, row)
		key = append(binary.LittleEndian.AppendUint32(key, uint32(len(key)-start)), byte(kind))
	}
	return key
}

// Values returns those of a row's partition.
func (r *Rows) Values(row int) Values {
	values := make(Values, len(r.slots))
	for i, s := range r.slots {
		values[i] = Null
		if s.format != nil {
			if clock := r.clocks[i][row]; clock != Never {
				values[i] = Escape(s.format.Spell(clock))
			}
		} else if text, kind := r.texts[i](nil, row); kind != render.Null {
			values[i] = Escape(string(text))
			if arrow.IsFloating(take.Plain(s.Field.Type).ID()) && strings.Trim(values[i], "-0123456789") == "" {
				values[i] += ".0" // Else readers would take it for an integer.
			}
		}
	}
	r.shorten(values)
	return values
}

// Time returns the time of a row that decides its period, or Never if it has none.
func (r *Rows) Time(row int) Clock {
	if r.Period == nil {
		return Never
	}
	return r.clocks[r.timed][row]
}

// Watermark returns the time to which a watermark's bound has come, or Dawn if it says nothing of the periods.
func (l *Layout) Watermark(bound arrow.Record) Clock {
	// Only the first of several columns never goes back.
	if l.Period == nil || bound.NumRows() != 1 || bound.NumCols() == 0 || bound.ColumnName(0) != l.slots[l.timed].Field.Name ||
		!isTime(take.Plain(bound.Column(0).DataType())) {
		return Dawn
	}
	if clocks, err := clocksOf(bound.Column(0), l.zone); err == nil && clocks[0] != Never {
		return clocks[0]
	}
	return Dawn
}

func isTime(t arrow.DataType) bool {
	return t.ID() == arrow.TIMESTAMP || t.ID() == arrow.DATE32 || t.ID() == arrow.DATE64
}

// clocksOf returns what the clocks of a zone show at some times, and Never for null. Times without a zone are taken to be in it.
func clocksOf(column arrow.Array, zone *time.Location) ([]Clock, error) {
	if take.Plain(column.DataType()).ID() == arrow.NULL {
		return slices.Repeat([]Clock{Never}, column.Len()), nil
	}
	data, err := take.Decode(memory.DefaultAllocator, column.Data())
	if err != nil {
		return nil, err
	}
	defer data.Release()
	t := take.Plain(data.DataType())
	clocks, validity := make([]Clock, data.Len()), take.ValidityOf(data)
	perSecond, offsets := Clock(1000), offsets{zone: time.UTC}
	if stamp, ok := t.(*arrow.TimestampType); ok {
		if perSecond = Clock(time.Second / stamp.Unit.Multiplier()); stamp.TimeZone != "" && zone != nil {
			offsets.zone = zone
		}
	}
	if t.ID() == arrow.DATE32 {
		for row, days := range take.Buffer[int32](data, 1)[:len(clocks)] {
			clocks[row] = Clock(days) * day
		}
	} else {
		for row, ticks := range take.Buffer[Clock](data, 1)[:len(clocks)] {
			seconds := ticks / perSecond
			if ticks%perSecond < 0 {
				seconds--
			}
			clocks[row] = offsets.shift(seconds)
		}
	}
	for row := range clocks {
		if validity.Null(row) {
			clocks[row] = Never
		}
	}
	return clocks, nil
}

// offsets remembers the stretch of time in which a zone has one offset.
type offsets struct {
	zone               *time.Location
	start, end, offset Clock
}

func (o *offsets) shift(utc Clock) Clock {
	if utc < o.start || utc >= o.end {
		at := utc.time().In(o.zone)
		_, offset := at.Zone()
		start, end := at.ZoneBounds()
		o.start, o.end, o.offset = math.MinInt64, math.MaxInt64, Clock(offset)
		if !start.IsZero() {
			o.start = Clock(start.Unix())
		}
		if !end.IsZero() {
			o.end = Clock(end.Unix())
		}
	}
	return utc + o.offset
}
