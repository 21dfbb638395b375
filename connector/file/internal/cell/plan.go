package cell

import (
	"fmt"
	"math/bits"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// Context is what the rest of a file says about a column.
type Context struct {
	Delimiter byte
	// Partial means that the guess saw only the start of a stream.
	Partial bool

	point, comma bool // some column shows this decimal mark beyond doubt
}

// Learn notes the decimal mark that a column shows.
func (c *Context) Learn(g *Guess) {
	switch g.traits & (notPoint | notComma) {
	case notComma:
		c.point = c.point || g.point.marked
	case notPoint:
		c.comma = c.comma || g.comma.marked
	}
}

// Plan says how to read a column.
type Plan struct {
	Name string
	Type arrow.DataType
	// Note, if set, tells the user why the type may not be what they expect.
	Note string

	rules   *Rules
	forced  bool
	partial bool
	mark    byte
	grouped bool
	order   order
	layout  bool // try the user's spelling of times first
}

// Fixed returns a plan that reads plainly spelled cells as the given type.
func Fixed(name string, t arrow.DataType, rules *Rules) Plan {
	return Plan{Name: name, Type: t, rules: rules, forced: true, mark: '.'}
}

// Resolve chooses how to read the column.
func (g *Guess) Resolve(name string, c Context) (Plan, error) {
	p := Plan{Name: name, Type: g.forced, rules: g.rules, forced: g.forced != nil, partial: c.Partial, mark: '.'}
	var err error
	switch {
	case isTime(g.forced):
		err = g.resolveTime(&p)
	case p.forced && (p.Type.ID() == arrow.STRING || p.Type.ID() == arrow.BOOL):
	case p.forced:
		err = g.resolveNumber(&p, c)
	case g.values+g.words == 0:
		p.Type = g.valuelessType(c)
		if p.Type.ID() == arrow.FLOAT64 {
			p.mark, _ = g.decimalMark(c)
		}
	case g.traits&notPattern == 0:
		err = g.resolveTime(&p)
	case g.traits&notBool == 0:
		p.Type = arrow.FixedWidthTypes.Boolean
	case g.traits&(notPoint|notComma) != notPoint|notComma:
		err = g.resolveNumber(&p, c)
	case g.traits&notTime == 0:
		err = g.resolveTime(&p)
	case g.words > 0 && g.words <= enoughWords && g.values > g.words && g.traits&hasCode == 0:
		p.Note = fmt.Sprintf("column %s is read as text, since line %d holds %s; if that stands for no value, pass it to `null`",
			suggest.Quote(name), g.word.line, suggest.Quote(g.word.text))
	case g.words == 0 && g.traits&hasCode == 0:
		p.Note = fmt.Sprintf("column %s is read as text, since its values are of several kinds; %s shows which do not fit",
			suggest.Quote(name), TypeSetting(name, "TYPE"))
	}
	if p.Type == nil {
		p.Type = arrow.BinaryTypes.String
	}
	return p, err
}

func (g *Guess) valuelessType(c Context) arrow.DataType {
	switch {
	case g.traits&hasNaN != 0:
		return arrow.PrimitiveTypes.Float64
	case g.traits&hasWeakNull != 0:
		return arrow.BinaryTypes.String
	case !c.Partial:
		return arrow.Null
	case g.traits&hasNullWord != 0: // a reading that is missing for now
		return arrow.PrimitiveTypes.Float64
	}
	return arrow.BinaryTypes.String // holds whatever comes
}

// decimalMark returns the column's decimal mark, and whether that is certain.
func (g *Guess) decimalMark(c Context) (mark byte, certain bool) {
	switch {
	case g.rules.Decimal != 0:
		return g.rules.Decimal, true
	case g.traits&notComma != 0:
		return '.', true
	case g.traits&notPoint != 0:
		return ',', true
	case c.comma && !c.point && c.Delimiter != ',':
		return ',', true
	case c.point && !c.comma:
		return '.', true
	case g.comma.marked: // 1,234: semicolons are there because commas are taken
		return ',', c.Delimiter == ';' && !g.point.marked
	}
	return '.', !g.point.marked || c.Delimiter != ';'
}

func (g *Guess) resolveNumber(p *Plan, c Context) error {
	if g.traits&hasCode != 0 && !p.forced {
		return nil
	}
	mark, certain := g.decimalMark(c)
	if !certain {
		return fmt.Errorf("line %d, column %s: %s is %w: the mark may set off decimals or thousands; pass `decimal .` or `decimal ,` to name the decimal mark, or %s",
			g.marked.line, suggest.Quote(p.Name), suggest.Quote(g.marked.text), ErrAmbiguous, TypeSetting(p.Name, "text"))
	}
	r := g.point
	if mark == ',' {
		r = g.comma
	}
	p.mark, p.grouped = mark, r.grouped || g.rules.Decimal != 0
	switch {
	case p.forced:
	case mark == ',' && g.rules.Decimal == 0 && (c.Delimiter == ',' || (c.Delimiter != ';' && !c.comma)):
		// Here 1,2 may be a list, and 10.100.200.100 an address.
		if r.marked {
			p.Note = fmt.Sprintf("column %s is read as text; if %s on line %d is a number, pass `decimal ,`",
				suggest.Quote(p.Name), suggest.Quote(g.marked.text), g.marked.line)
		}
	case !r.fraction:
		p.Type = arrow.PrimitiveTypes.Int64
	case !r.lossy:
		p.Type = arrow.PrimitiveTypes.Float64
	case !r.powered && g.traits&hasNaN == 0 && r.whole+r.scale <= decimalDigits:
		p.Type = &arrow.Decimal128Type{Precision: decimalDigits, Scale: int32(r.scale)}
	default:
		p.Note = fmt.Sprintf("column %s is read as text, since a float would lose some of its digits; %s rounds them",
			suggest.Quote(p.Name), TypeSetting(p.Name, "float"))
	}
	return nil
}

func (g *Guess) resolveTime(p *Plan) error {
	p.layout = g.rules.Layout.pattern != "" || (g.rules.Layout.tick != 0 && p.forced)
	p.order = anyOrder &^ g.ruledOut
	if g.traits&hasLoose != 0 && bits.OnesCount8(uint8(p.order)) != 1 {
		problem := "nothing in the column shows whether the day or the month comes first"
		if p.order == 0 {
			problem = "no one order of day and month fits every date in the column"
		}
		return fmt.Errorf("line %d, column %s: %s is %w: %s; pass `time-format dmy` or `time-format mdy` (or a pattern such as %%d/%%m/%%Y), or %s",
			g.loose.line, suggest.Quote(p.Name), suggest.Quote(g.loose.text), ErrAmbiguous, problem, TypeSetting(p.Name, "text"))
	}
	if p.forced && p.Type.ID() == arrow.DATE32 {
		return nil
	}
	if !p.forced && g.traits&hasClock == 0 {
		p.Type = arrow.FixedWidthTypes.Date32
		return nil
	}
	if g.traits&hasZoned != 0 && g.traits&hasUnzoned != 0 && g.rules.Zone == nil {
		return fmt.Errorf("line %d, column %s: %s is %w: it has no zone, while other times in the column have; pass `time-zone`, as in `time-zone UTC`",
			g.unzoned.line, suggest.Quote(p.Name), suggest.Quote(g.unzoned.text), ErrAmbiguous)
	}
	t := &arrow.TimestampType{Unit: arrow.Microsecond}
	if p.forced {
		t.Unit = g.forced.(*arrow.TimestampType).Unit
	}
	if t.Unit == arrow.Microsecond && g.traits&hasNanos != 0 {
		if g.traits&hasFarYear != 0 && !p.forced {
			return nil
		}
		t.Unit = arrow.Nanosecond
	}
	if g.traits&hasZoned != 0 || g.rules.Zone != nil || (p.layout && g.rules.Layout.tick != 0) {
		t.TimeZone = "UTC"
	}
	p.Type = t
	return nil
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
			advice = "pass " + TypeSetting(p.Name, "timestamp")
		case m.zoned != (t.TimeZone != "") && p.rules.Zone == nil:
			advice = "pass `time-zone` for the times that have no zone"
		case t.Unit == arrow.Nanosecond:
			advice = "pass " + TypeSetting(p.Name, "text")
		default:
			advice = "pass " + TypeSetting(p.Name, "timestamp[ns]")
		}
	case isTime(p.Type) && p.forced:
		advice = "pass its spelling to `time-format` (unix or unix-ms for counts), or the word to `null`"
	case numeric && !isTime(p.Type) && (!n.scan(v, p.mark) || (n.grouped && !p.grouped)):
		advice = "name the decimal mark with `decimal`"
		if p.Type.ID() == arrow.INT64 {
			advice += ", and pass " + TypeSetting(p.Name, "float")
		}
	case numeric && !n.code && p.Type.ID() != arrow.FLOAT64 && !isTime(p.Type) && (kind == Fraction || n.digits < uintDigits):
		advice = "pass " + TypeSetting(p.Name, "float")
	case kind == Word:
		advice = "pass " + TypeSetting(p.Name, "text") + ", or the word to `null`"
		if _, ok := special(v); ok {
			advice = "pass " + TypeSetting(p.Name, "float")
		}
	default:
		advice = "pass " + TypeSetting(p.Name, "text")
	}
	if p.partial && !p.forced {
		what += ", which the stream's first rows fixed"
	}
	return fmt.Errorf("column %s: %s does not fit %s; %s", suggest.Quote(p.Name), suggest.Quote(string(v)), what, advice)
}
