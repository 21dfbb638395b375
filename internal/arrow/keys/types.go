package keys

import (
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/option"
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
	// Name is that of the column, for advice on how to read it.
	Name string
	Type arrow.DataType
}

// A domain is a representation that holds the values of several columns.
type domain struct {
	class                    class
	float, decimal           bool
	float32, float64         bool // Whether any column is of that type.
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
			return d, mismatch(first, source, remedy(first, source))
		}
		if t.float {
			id := take.Plain(source.Type).ID()
			d.float, float = true, source
			d.float32, d.float64 = d.float32 || id == arrow.FLOAT32, d.float64 || id == arrow.FLOAT64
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
		return d, mismatch(decimal, float, "few decimals have an exact float; read both as floats with "+option.Type(decimal.Name, "float"))
	}
	return d, nil
}

func mismatch(a, b Source, remedy string) error {
	return fmt.Errorf("%w: %s is %s but %s is %s: %s", ErrType, a.Label, a.Type, b.Label, b.Type, remedy)
}

// remedy names the settings under which two columns of different classes compare.
func remedy(a, b Source) string {
	x, _ := traitsOf(a.Type)
	y, _ := traitsOf(b.Type)
	if x.class > y.class {
		a, b, x, y = b, a, y, x
	}
	const inZone = "`time-zone UTC`"
	switch {
	case x.class == classZoned && y.class == classLocal && take.Plain(b.Type).ID() != arrow.TIMESTAMP:
		return "a date is no instant; read it as midnight in a zone, as with " + option.Type(b.Name, "timestamp") + " " + inZone
	case x.class == classZoned && y.class == classLocal:
		return "a time without a zone is no instant; say which zone it is in, as with " + inZone
	case x.class == classText && y.class == classTimeOfDay:
		return "text does not compare with a time of day; read it as one with " + option.Type(a.Name, "time-of-day")
	case x.class == classText && y.class == classZoned:
		return "text does not compare with an instant; read it as one, as with " + option.Type(a.Name, "timestamp") + " " + inZone
	case x.class == classText && y.class == classLocal:
		return "text does not compare with a time; read it as one with " + option.Type(a.Name, "timestamp")
	case x.class == classNumber && y.class == classZoned:
		return "a number does not compare with an instant; say what it counts, as with " + option.Type(a.Name, "timestamp") + " `time-format unix`"
	case x.class == classNumber && y.class == classLocal:
		return "a number does not compare with a time; say what it counts, as with " + option.Type(a.Name, "timestamp") + " `time-format unix` " + inZone
	case y.class == classText:
		return "they do not compare; read both as text with " + option.Type(a.Name, "text")
	case a.Name != b.Name:
		return "they do not compare; read both as text with " + option.Type(a.Name, "text") + " " + option.Type(b.Name, "text")
	}
	return "they do not compare; read both as text with " + option.Type(a.Name, "text")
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
		return fmt.Sprintf("times in steps of %dns, the finest unit among the inputs", d.tick)
	case d.float:
		return "a float64, which another input has"
	case d.decimal:
		return fmt.Sprintf("a comparison with %d decimal places", d.scale)
	}
	return "a 64-bit integer"
}
