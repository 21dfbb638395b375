package keys

import (
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/take"
)

// A class is a set of types whose values can be compared with each other.
type class uint8

const (
	classNull class = iota // Compares with every class.
	classBool
	classNumber
	classText
	classZoned
	classLocal // Dates, and timestamps without a zone.
	classTimeOfDay
	classDuration
)

const nanosPerSecond = 1_000_000_000

// traits is what matters about a type when it is a key.
type traits struct {
	class                  class
	float, decimal, signed bool
	bits                   int   // Of an integer.
	scale                  int32 // Of a decimal.
	tick                   int64 // Nanoseconds in one unit of a time.
}

func (t traits) unsigned64() bool { return t.bits == 64 && !t.signed }

func traitsOf(t arrow.DataType) (traits, error) {
	plain := take.Plain(t)
	switch id := plain.ID(); {
	case id == arrow.NULL:
		return traits{}, nil
	case id == arrow.BOOL:
		return traits{class: classBool}, nil
	case arrow.IsInteger(id):
		return traits{class: classNumber, signed: arrow.IsSignedInteger(id), bits: plain.(arrow.FixedWidthDataType).BitWidth()}, nil
	case id == arrow.FLOAT16, id == arrow.FLOAT32, id == arrow.FLOAT64:
		return traits{class: classNumber, float: true}, nil
	case id == arrow.DATE32:
		return traits{class: classLocal, tick: 86400 * nanosPerSecond}, nil
	case id == arrow.DATE64:
		return traits{class: classLocal, tick: nanosPerSecond / 1000}, nil
	}
	switch t := plain.(type) {
	case arrow.DecimalType:
		return traits{class: classNumber, decimal: true, scale: t.GetScale()}, nil
	case arrow.BinaryDataType, *arrow.FixedSizeBinaryType:
		return traits{class: classText}, nil
	case *arrow.TimestampType:
		if t.TimeZone != "" {
			return traits{class: classZoned, tick: int64(t.Unit.Multiplier())}, nil
		}
		return traits{class: classLocal, tick: int64(t.Unit.Multiplier())}, nil
	case *arrow.Time32Type:
		return traits{class: classTimeOfDay, tick: int64(t.Unit.Multiplier())}, nil
	case *arrow.Time64Type:
		return traits{class: classTimeOfDay, tick: int64(t.Unit.Multiplier())}, nil
	case *arrow.DurationType:
		return traits{class: classDuration, tick: int64(t.Unit.Multiplier())}, nil
	}
	return traits{}, fmt.Errorf("values of type %s have no order", t)
}

// A Source is one of the columns that are to be compared with each other.
type Source struct {
	// Label names the column and its input in errors.
	Label string
	Type  arrow.DataType
}

// A domain is a representation that holds the values of several columns.
type domain struct {
	class                    class
	float, decimal           bool
	signed, unsigned64, wide bool // Among the integers: any signed, any uint64, any of 64 bits.
	scale                    int32
	tick                     int64
}

func domainOf(sources []Source) (domain, error) {
	var d domain
	var first, float, decimal Source
	for _, source := range sources {
		t, err := traitsOf(source.Type)
		if err != nil {
			return d, fmt.Errorf("%w: %s: %w; choose a column of numbers, text, booleans, dates or times", ErrType, source.Label, err)
		}
		if t.class == classNull {
			continue
		}
		if d.class == classNull {
			d.class, first = t.class, source
		}
		if t.class != d.class {
			return d, mismatch(first, source, remedy(d.class, t.class))
		}
		if t.float {
			d.float, float = true, source
		}
		if t.decimal {
			d.decimal, decimal = true, source
		}
		d.signed, d.unsigned64, d.wide = d.signed || t.signed, d.unsigned64 || t.unsigned64(), d.wide || t.bits == 64
		d.scale = max(d.scale, t.scale)
		if t.tick != 0 && (d.tick == 0 || t.tick < d.tick) {
			d.tick = min(t.tick, nanosPerSecond)
		}
	}
	if d.float && d.decimal {
		return d, mismatch(decimal, float, "few decimals have an exact float; read both as one type with `type COLUMN=TYPE`")
	}
	return d, nil
}

func mismatch(a, b Source, remedy string) error {
	return fmt.Errorf("%w: %s is %s but %s is %s: %s", ErrType, a.Label, a.Type, b.Label, b.Type, remedy)
}

func remedy(a, b class) string {
	switch a, b = min(a, b), max(a, b); {
	case a == classZoned && b == classLocal:
		return "a time without a zone is no instant; say which zone it is in with `time-zone`, such as `time-zone UTC`"
	case a == classText && b > classText:
		return "text does not compare with a time; say how to read it with `time-format` or `type COLUMN=timestamp`"
	case a == classNumber && b == classText:
		return "text does not compare with a number; read both as one type, such as `type COLUMN=text`"
	}
	return "they do not compare; read both as one type with `type COLUMN=TYPE`"
}

// holds reports whether values of type t can be put in the domain. Only a
// watermark can be of a type that the domain was not made for.
func (d domain) holds(t traits) bool {
	switch {
	case t.class == classNull:
		return true
	case t.class != d.class:
		return false
	case t.float:
		return d.float
	case t.decimal:
		return d.decimal && t.scale <= d.scale
	}
	return t.tick >= d.tick
}

func (d domain) String() string {
	switch {
	case d.tick != 0:
		return fmt.Sprintf("64-bit times in steps of %dns, the finest unit among the inputs", d.tick)
	case d.float:
		return "a float64, which another input has"
	case d.decimal:
		return fmt.Sprintf("a comparison with %d decimal places", d.scale)
	}
	return "a 64-bit integer"
}
