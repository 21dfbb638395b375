package parquetio

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/parquet-go/bitpack/unsafecast"
	"github.com/parquet-go/parquet-go/format"

	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// layout is how an Arrow type that has no children lies in Parquet.
type layout struct {
	physical format.Type
	width    int // Of a physical value, or 0 if that varies.
	logical  format.LogicalTypeValue
	order    order
	// stored is the Arrow type of what the file holds.
	stored  arrow.DataType
	convert conversion
}

func isText(t arrow.DataType) bool {
	return t.ID() == arrow.STRING || t.ID() == arrow.LARGE_STRING || t.ID() == arrow.STRING_VIEW
}

func isUUIDText(field arrow.Field) bool {
	return isText(take.Plain(field.Type)) && annotation.IsUUIDText(field)
}

func layoutOf(field arrow.Field, options *WriteOptions, column string) (layout, bool) {
	uuid := layout{format.FixedLenByteArray, 16, &format.UUIDType{}, byBytes, &arrow.FixedSizeBinaryType{ByteWidth: 16}, nil}
	switch t := take.Plain(field.Type).(type) {
	case *arrow.NullType:
		return layout{format.Int32, 4, &format.NullType{}, nil, t, nil}, true
	case *arrow.BooleanType:
		return layout{format.Boolean, 1, nil, byNumber[uint8], t, nil}, true
	case *arrow.Float32Type:
		return layout{format.Float, 4, nil, byFloat[float32], t, nil}, true
	case *arrow.Float64Type:
		return layout{format.Double, 8, nil, byFloat[float64], t, nil}, true
	case *arrow.Float16Type:
		return layout{format.FixedLenByteArray, 2, &format.Float16Type{}, nil, t, nil}, true
	case *arrow.FixedSizeBinaryType:
		if t.ByteWidth == uuid.width && has(field, extensionNameKey, uuidExtension) {
			return uuid, true
		}
		return layout{format.FixedLenByteArray, t.ByteWidth, nil, byBytes, t, nil}, t.ByteWidth > 0
	case *arrow.StringType, *arrow.LargeStringType, *arrow.StringViewType:
		text := layout{format.ByteArray, 0, &format.StringType{}, byText, arrow.BinaryTypes.String, nil}
		if isUUIDText(field) {
			text, text.convert = uuid, eachValue(uuid.width, toUUID)
		} else if has(field, extensionNameKey, jsonExtension) {
			text.logical = &format.JsonType{}
		}
		return text, true
	case *arrow.BinaryType, *arrow.LargeBinaryType, *arrow.BinaryViewType:
		return layout{format.ByteArray, 0, nil, byBytes, arrow.BinaryTypes.Binary, nil}, true
	case arrow.DecimalType:
		return decimalLayout(t), t.GetScale() >= 0 && t.GetScale() <= t.GetPrecision()
	case *arrow.TimestampType:
		return timestampLayout(t, options, column), true
	default:
		return integerLayout(t)
	}
}

func integerLayout(t arrow.DataType) (layout, bool) {
	narrow, wide := layout{format.Int32, 4, nil, byNumber[int32], t, nil}, layout{format.Int64, 8, nil, byNumber[int64], t, nil}
	if arrow.IsInteger(t.ID()) && t.ID() != arrow.INT64 {
		narrow.logical = &format.IntType{BitWidth: int8(t.(arrow.FixedWidthDataType).BitWidth()), IsSigned: arrow.IsSignedInteger(t.ID())}
	}
	switch t := t.(type) {
	case *arrow.Int8Type:
		narrow.convert = castTo[int32, int8]
	case *arrow.Uint8Type:
		narrow.convert = castTo[int32, uint8]
	case *arrow.Int16Type:
		narrow.convert = castTo[int32, int16]
	case *arrow.Uint16Type:
		narrow.convert = castTo[int32, uint16]
	case *arrow.Int32Type:
	case *arrow.Uint32Type:
		narrow.order = byNumber[uint32]
	case *arrow.Date32Type:
		narrow.logical = &format.DateType{}
	case *arrow.Date64Type:
		narrow.logical, narrow.stored = &format.DateType{}, arrow.FixedWidthTypes.Date32
		narrow.convert = rescale[int32, int64](time.Millisecond, 24*time.Hour, func() {})
	case *arrow.Time32Type:
		narrow.logical, narrow.stored = &format.TimeType{Unit: timeUnits[arrow.Millisecond]}, arrow.FixedWidthTypes.Time32ms
		narrow.convert = rescale[int32, int32](t.Unit.Multiplier(), time.Millisecond, nil)
	case *arrow.Time64Type:
		wide.logical = &format.TimeType{Unit: timeUnits[t.Unit]}
		return wide, true
	case *arrow.Uint64Type:
		wide.logical, wide.order = narrow.logical, byNumber[uint64]
		return wide, true
	case *arrow.Int64Type, *arrow.DurationType:
		return wide, true
	default:
		return layout{}, false
	}
	return narrow, true
}

func timestampLayout(t *arrow.TimestampType, options *WriteOptions, column string) layout {
	stored := &arrow.TimestampType{Unit: max(t.Unit, arrow.Millisecond), TimeZone: t.TimeZone}
	if options.TimeUnit != nil {
		stored.Unit = *options.TimeUnit
	}
	logical := &format.TimestampType{IsAdjustedToUTC: t.TimeZone != "", Unit: timeUnits[stored.Unit]}
	rounded := sync.OnceFunc(func() { options.Rounded(column) })
	return layout{format.Int64, 8, logical, byNumber[int64], stored, rescale[int64, int64](t.Unit.Multiplier(), stored.Unit.Multiplier(), rounded)}
}

// rescale converts a count of ticks. It calls rounded when it rounds a time down to a coarser tick.
func rescale[To, From int32 | int64](from, to time.Duration, rounded func()) conversion {
	if from == to {
		return nil
	}
	times, over := int64(max(from/to, 1)), int64(max(to/from, 1))
	most := int64(1<<(8*widthOf[To]()-1)-1) / times
	return func(out, in *values) error {
		out.reset(widthOf[To]())
		results := unsafecast.Slice[To](extend(&out.data, in.len()*out.width))
		for i, value := range unsafecast.Slice[From](in.data) {
			whole, rest := int64(value)/over, int64(value)%over
			if rest != 0 {
				whole += rest >> 63
				rounded()
			}
			if whole > most || whole < -most {
				return fmt.Errorf("a time of %d × %s is too far from 1970 to be counted in units of %s", value, from, to)
			}
			results[i] = To(whole * times)
		}
		return nil
	}
}

func decimalLayout(t arrow.DecimalType) layout {
	// The digits and a sign.
	width := int(math.Ceil((float64(t.GetPrecision())*math.Log2(10) + 1) / 8))
	logical := &format.DecimalType{Precision: t.GetPrecision(), Scale: t.GetScale()}
	return layout{format.FixedLenByteArray, width, logical, byDecimal, t, eachValue(width, func(out, in []byte) error {
		sign := byte(int8(in[width-1]) >> 7)
		for _, b := range in[width:] {
			if b != sign {
				return fmt.Errorf("a value has more digits than its type, %s, allows", t)
			}
		}
		slices.Reverse(out[:copy(out, in)])
		return nil
	})}
}

// uuidGroups are the bytes of a UUID between its hyphens.
var uuidGroups = [...]int{4, 2, 2, 2, 6}

// toUUID takes only the text that the reader would give back, so that no value changes.
func toUUID(out, text []byte) error {
	var again [40]byte
	if len(text) == 36 {
		for i, at := 0, 0; i < len(uuidGroups); i++ {
			_, _ = hex.Decode(out[at:], text[2*at+i:][:2*uuidGroups[i]]) // The comparison finds any fault.
			at += uuidGroups[i]
		}
	}
	if !bytes.Equal(annotation.AppendUUID(again[:0], out), text) {
		return fmt.Errorf("its metadata says that it holds UUIDs, and %s is not one in lower case", suggest.Quote(string(text)))
	}
	return nil
}
