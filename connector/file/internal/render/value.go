// Package render writes Arrow values as text: CSV, TSV and JSON Lines.
package render

import (
	"encoding/hex"
	"math"
	"math/big"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// Kind says how a value's text is to be set off from its neighbours.
type Kind uint8

// The kinds of value.
const (
	Null    Kind = iota // no text
	Literal             // a number or a boolean
	Token               // a time or the like: a string in JSON, but never needs escapes
	Text                // anything at all
	JSON                // a list, a struct or a map
)

// Value appends the text of one row of an array.
type Value func(out []byte, row int) ([]byte, Kind)

// Of returns the Value of an array of any type.
func Of(a arrow.Array) Value {
	value, validity := of(a), take.ValidityOf(a.Data())
	if validity.All() {
		return value
	}
	return func(out []byte, row int) ([]byte, Kind) {
		if validity.Null(row) {
			return out, Null
		}
		return value(out, row)
	}
}

// OfField is Of for a field's values. It also heeds what only the field's metadata says.
func OfField(field arrow.Field, a arrow.Array) Value {
	if !annotation.IsUUIDBytes(field) {
		return Of(a)
	}
	at := take.Bytes(a.Data())
	return func(out []byte, row int) ([]byte, Kind) {
		if a.IsNull(row) {
			return out, Null
		}
		return annotation.AppendUUID(out, at(row)), Token
	}
}

func of(a arrow.Array) Value {
	if arrow.IsSignedInteger(a.DataType().ID()) || (arrow.IsInteger(a.DataType().ID()) && a.DataType().ID() != arrow.UINT64) {
		at := take.Integers(a.DataType(), a.Data())
		return func(out []byte, row int) ([]byte, Kind) { return strconv.AppendInt(out, at(row), 10), Literal }
	}
	switch a := a.(type) {
	case *array.Null:
		return func(out []byte, _ int) ([]byte, Kind) { return out, Null }
	case *array.Boolean:
		return func(out []byte, row int) ([]byte, Kind) { return strconv.AppendBool(out, a.Value(row)), Literal }
	case *array.Uint64:
		return func(out []byte, row int) ([]byte, Kind) { return strconv.AppendUint(out, a.Value(row), 10), Literal }
	case *array.Float64:
		return func(out []byte, row int) ([]byte, Kind) { return appendFloat(out, a.Value(row), 64) }
	case *array.Float32:
		return func(out []byte, row int) ([]byte, Kind) { return appendFloat(out, float64(a.Value(row)), 32) }
	case *array.Float16:
		return func(out []byte, row int) ([]byte, Kind) {
			return appendFloat(out, take.Float16(a.Value(row).Uint16()), 32)
		}
	case *array.Decimal128:
		scale := a.DataType().(arrow.DecimalType).GetScale()
		return func(out []byte, row int) ([]byte, Kind) {
			return appendDecimal(out, a.Value(row).BigInt(), scale), Literal
		}
	case *array.Decimal256:
		scale := a.DataType().(arrow.DecimalType).GetScale()
		return func(out []byte, row int) ([]byte, Kind) {
			return appendDecimal(out, a.Value(row).BigInt(), scale), Literal
		}
	case *array.String, *array.LargeString, *array.StringView:
		at := take.Bytes(a.Data())
		return func(out []byte, row int) ([]byte, Kind) { return append(out, at(row)...), Text }
	case *array.Binary, *array.LargeBinary, *array.BinaryView, *array.FixedSizeBinary:
		at := take.Bytes(a.Data())
		return func(out []byte, row int) ([]byte, Kind) { return appendBlob(out, at(row)), Text }
	}
	if value := temporal(a); value != nil {
		return value
	}
	return nested(a)
}

// appendFloat writes the fewest digits that read back as f. Whole numbers that a
// reader would take for exact integers get an exponent.
func appendFloat(out []byte, f float64, bits int) ([]byte, Kind) {
	switch size := math.Abs(f); {
	case math.IsNaN(f):
		return append(out, "NaN"...), Token
	case math.IsInf(f, 1):
		return append(out, "Infinity"...), Token
	case math.IsInf(f, -1):
		return append(out, "-Infinity"...), Token
	case size >= 1<<53 || (size < 1e-6 && size != 0):
		return strconv.AppendFloat(out, f, 'e', -1, bits), Literal
	}
	return strconv.AppendFloat(out, f, 'f', -1, bits), Literal
}

func appendDecimal(out []byte, value *big.Int, scale int32) []byte {
	digits, negative := strings.CutPrefix(value.String(), "-")
	if negative {
		out = append(out, '-')
	}
	if scale <= 0 {
		if out = append(out, digits...); digits == "0" {
			return out
		}
		return append(out, strings.Repeat("0", int(-scale))...)
	}
	digits = strings.Repeat("0", max(0, int(scale)+1-len(digits))) + digits
	point := len(digits) - int(scale)
	return append(append(append(out, digits[:point]...), '.'), digits[point:]...)
}

// appendBlob writes bytes as DuckDB does: \xNN for all but printable ASCII.
func appendBlob(out, blob []byte) []byte {
	for i, b := range blob {
		if b < ' ' || b >= utf8.RuneSelf-1 || b == '\\' {
			out = hex.AppendEncode(append(out, `\x`...), blob[i:i+1])
		} else {
			out = append(out, b)
		}
	}
	return out
}

// temporal returns nil unless a holds dates, times or spans of time.
func temporal(a arrow.Array) Value {
	token := func(write func(out []byte, row int) []byte) Value {
		return func(out []byte, row int) ([]byte, Kind) { return write(out, row), Token }
	}
	switch a := a.(type) {
	case *array.Timestamp:
		t := a.DataType().(*arrow.TimestampType)
		layout, zone := time.RFC3339Nano, time.UTC
		if t.TimeZone == "" {
			layout = strings.TrimSuffix(layout, "Z07:00")
		} else if found, err := cell.ParseZone(t.TimeZone); err == nil && t.TimeZone != "UTC" {
			zone = found // one that is unknown here shows the same instant in UTC
		}
		return token(func(out []byte, row int) []byte {
			at := instant(int64(a.Value(row)), t.Unit).In(zone)
			if _, offset := at.Zone(); offset%60 != 0 { // RFC 3339 has no seconds in an offset
				at = at.UTC()
			}
			return at.AppendFormat(out, layout)
		})
	case *array.Date32:
		return token(func(out []byte, row int) []byte {
			return instant(int64(a.Value(row))*24*60*60, arrow.Second).AppendFormat(out, time.DateOnly)
		})
	case *array.Date64:
		return token(func(out []byte, row int) []byte {
			return instant(int64(a.Value(row)), arrow.Millisecond).AppendFormat(out, time.DateOnly)
		})
	case *array.Time32:
		unit := a.DataType().(*arrow.Time32Type).Unit
		return token(func(out []byte, row int) []byte { return appendClock(out, int64(a.Value(row)), unit) })
	case *array.Time64:
		unit := a.DataType().(*arrow.Time64Type).Unit
		return token(func(out []byte, row int) []byte { return appendClock(out, int64(a.Value(row)), unit) })
	case *array.Duration:
		unit := a.DataType().(*arrow.DurationType).Unit
		return token(func(out []byte, row int) []byte { return appendSeconds(append(out, 'P'), int64(a.Value(row)), unit) })
	case *array.MonthInterval:
		return token(func(out []byte, row int) []byte { return appendCount(append(out, 'P'), int32(a.Value(row)), 'M') })
	case *array.DayTimeInterval:
		return token(func(out []byte, row int) []byte {
			v := a.Value(row)
			return appendSeconds(appendCount(append(out, 'P'), v.Days, 'D'), int64(v.Milliseconds), arrow.Millisecond)
		})
	case *array.MonthDayNanoInterval:
		return token(func(out []byte, row int) []byte {
			v := a.Value(row)
			return appendSeconds(appendCount(appendCount(append(out, 'P'), v.Months, 'M'), v.Days, 'D'), v.Nanoseconds, arrow.Nanosecond)
		})
	}
	return nil
}

func instant(ticks int64, unit arrow.TimeUnit) time.Time {
	step := int64(unit.Multiplier())
	perSecond := int64(time.Second) / step
	return time.Unix(ticks/perSecond, ticks%perSecond*step).UTC()
}

func appendClock(out []byte, ticks int64, unit arrow.TimeUnit) []byte {
	at := instant(ticks, unit)
	if at.Equal(time.Unix(24*60*60, 0)) {
		return append(out, "24:00:00"...)
	}
	return at.AppendFormat(out, "15:04:05.999999999")
}

func appendCount(out []byte, count int32, unit byte) []byte {
	return append(strconv.AppendInt(out, int64(count), 10), unit)
}

// appendSeconds writes the time part of an ISO 8601 duration.
func appendSeconds(out []byte, ticks int64, unit arrow.TimeUnit) []byte {
	return append(appendDecimal(append(out, 'T'), big.NewInt(ticks), 3*int32(unit)), 'S')
}
