package cell

import (
	"cmp"
	"fmt"
	"math/bits"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/text/option"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// Plan says how to read a column.
type Plan struct {
	// Name is the column's, or for a part of one its path, as in device.ports[].
	Name string
	// KeyAt is where, in the path of a struct's field, its own name starts.
	KeyAt int
	// Type is nil for a column that is left out, and must stay empty.
	Type arrow.DataType
	// Note, if set, tells the user why the type may not be what they expect. It names the file.
	Note string
	// OnlyNA says that the column is null because it has nothing but NA, which could also be a code.
	OnlyNA bool
	// Parts are the plans of a struct's fields, or of a list's element.
	Parts []Plan
	// Unquoted says that a JSON string is no value of this column, even if it spells a number.
	Unquoted bool

	rules      *Rules
	forced     bool
	partial    bool
	mark       byte
	eitherMark bool // A stream's first rows showed no decimal mark.
	grouped    bool
	order      order
	layout     bool // try the user's spelling of times first
}

// Fixed returns a plan that reads cells as the given type, if they are spelled plainly or as the rules say.
func Fixed(name string, t arrow.DataType, rules *Rules) Plan {
	return Plan{Name: name, Type: t, rules: rules, forced: true, mark: '.', order: cmp.Or(rules.Layout.order, anyOrder), layout: rules.Layout.pattern != ""}
}

// Column returns the name of the column that the plan is, or is a part of.
func (p *Plan) Column() string {
	if i := strings.IndexAny(p.Name, ".["); i > 0 && (p.KeyAt > 0 || strings.HasSuffix(p.Name, "[]")) {
		return p.Name[:i]
	}
	return p.Name
}

// Spelling says how the column's numbers or dates are written, if there is more than one way.
func (p *Plan) Spelling() string {
	switch {
	case p.Type == nil:
	case isTime(p.Type) && p.layout:
		return "time format as given"
	case isTime(p.Type):
		return map[order]string{yearFirst: "year first", dayFirst: "day first", monthFirst: "month first"}[p.order]
	case isNumeric(p.Type) && p.mark == ',' && !p.eitherMark:
		return "decimal comma"
	}
	return ""
}

func isNumeric(t arrow.DataType) bool {
	return t.ID() == arrow.INT64 || t.ID() == arrow.FLOAT64 || t.ID() == arrow.DECIMAL128
}

// misfit explains a cell that the plan cannot read, and names the way out.
func (p *Plan) misfit(v []byte) error {
	what := "the column's type, " + p.Type.String()
	var advice string
	kind := KindOf(v)
	var n number
	var m moment
	numeric := kind == Integer || kind == Fraction
	switch {
	case kind == Time && isTime(p.Type) && m.scan(v):
		switch t, _ := p.Type.(*arrow.TimestampType); {
		case m.loose != 0 && (bits.OnesCount8(uint8(p.order)) != 1 || m.orders()&p.order == 0):
			advice = "pass `time-format dmy` or `time-format mdy`"
		case t == nil:
			advice = "pass " + option.Type(p.Name, "timestamp")
		case m.zoned != (t.TimeZone != "") && p.rules.Zone == nil:
			advice = "pass `time-zone` for the times that have no zone"
		case t.Unit == arrow.Nanosecond:
			advice = "pass " + option.Type(p.Name, "text")
		default:
			advice = "pass " + option.Type(p.Name, "timestamp[ns]")
		}
	case p.Type.ID() == arrow.TIME64:
		advice = "pass " + option.Type(p.Name, "text")
	case isTime(p.Type) && p.forced:
		advice = "pass its spelling to `time-format` (unix or unix-ms for counts), or the word to `null`"
	case numeric && !isTime(p.Type) && (!n.scan(v, p.mark) || (n.grouped && !p.grouped)):
		advice = "name the decimal mark with `decimal`"
		if p.Type.ID() == arrow.INT64 {
			advice += ", and pass " + option.Type(p.Name, "float")
		}
	case numeric && !n.code && p.Type.ID() != arrow.FLOAT64 && !isTime(p.Type) && (kind == Fraction || n.digits < uintDigits):
		advice = "pass " + option.Type(p.Name, "float")
	case kind == Word:
		advice = "pass " + option.Type(p.Name, "text") + ", or the word to `null`"
		if _, ok := special(v); ok {
			advice = "pass " + option.Type(p.Name, "float")
		}
	default:
		advice = "pass " + option.Type(p.Name, "text")
	}
	if p.partial && !p.forced {
		what += ", which the stream's first rows fixed"
	}
	return fmt.Errorf("column %s: %s does not fit %s; %s", suggest.Quote(p.Name), suggest.Quote(string(v)), what, advice)
}
