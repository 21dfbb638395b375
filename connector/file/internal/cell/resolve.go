package cell

import (
	"cmp"
	"fmt"
	"math/bits"
	"regexp"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/text/option"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// Marks is a set of decimal marks.
type Marks uint8

// The decimal marks.
const (
	Point Marks = 1 << iota
	Comma
)

// Context is what the rest of an input says about a column.
type Context struct {
	Delimiter byte
	// Partial means that the guess saw only the start of a stream.
	Partial bool
	// Marks are those that some column shows beyond doubt.
	Marks Marks
	// Orders tells which orders of day and month some column shows beyond doubt, if any.
	Orders uint8
	// Disputed means that these files show no decimal mark, and that the input's others disagree.
	Disputed bool
}

// Learn notes the decimal mark or the order of dates that a column shows.
func (c *Context) Learn(g *Guess) {
	if left := uint8(anyOrder &^ g.ruledOut); g.traits&(hasLoose|notTime) == hasLoose && bits.OnesCount8(left) == 1 {
		c.Orders |= left
	}
	switch traits := g.traits & (notPoint | notComma); {
	case traits == notComma && g.point.marked:
		c.Marks |= Point
	case traits == notPoint && g.comma.marked:
		c.Marks |= Comma
	}
}

// say returns a message about an example, after the name of its file.
func (g *Guess) say(e example, format string, args ...any) string {
	if file := cmp.Or(e.file, g.file); file != "" {
		return file + ": " + fmt.Sprintf(format, args...)
	}
	return fmt.Sprintf(format, args...)
}

func (g *Guess) ambiguous(kind int, column, why string) error {
	e := g.examples[kind]
	return fmt.Errorf("%s is %w: %s", g.say(e, "line %d, column %s: %s", e.line, suggest.Quote(column), suggest.Quote(e.text)), ErrAmbiguous, why)
}

// Resolve chooses how to read the column.
func (g *Guess) Resolve(name string, c Context) (Plan, error) {
	p := Plan{Name: name, Type: g.forced, rules: g.rules, forced: g.forced != nil, partial: c.Partial, mark: '.'}
	onlyClocks := g.traits&notClock == 0 && g.values > 0
	var err error
	switch word := g.examples[aWord]; {
	case onlyClocks && (!p.forced || p.Type.ID() == arrow.TIME64 || p.Type.ID() == arrow.TIMESTAMP):
		if p.Type = arrow.FixedWidthTypes.Time64us; g.traits&hasNanos != 0 {
			p.Type = arrow.FixedWidthTypes.Time64ns
		}
	case isTime(g.forced):
		err = g.resolveTime(&p)
	case p.forced && !isNumeric(p.Type):
	case p.forced:
		err = g.resolveNumber(&p, c)
	case g.values+g.words == 0:
		p.Type = g.valuelessType(c)
		p.OnlyNA = p.Type.ID() == arrow.NULL && g.traits&hasNA != 0 && !g.key // The job sees to its keys.
		g.resolveMark(&p, c)
	case g.traits&notPattern == 0:
		err = g.resolveTime(&p)
	case g.traits&notBool == 0:
		p.Type = arrow.FixedWidthTypes.Boolean
	case g.addresses == g.values && g.words == 0:
	case g.traits&(notPoint|notComma) != notPoint|notComma:
		err = g.resolveNumber(&p, c)
	case g.traits&notTime == 0:
		err = g.resolveTime(&p)
	case g.traits&hasCode != 0 || g.addresses > 0:
	case g.words > 0 && g.words <= enoughWords && g.values > g.words:
		p.Note = g.say(word, "column %s is read as text, since line %d holds %s; if that stands for no value, pass it to `null`",
			suggest.Quote(name), word.line, suggest.Quote(word.text))
	case g.words == 0:
		p.Note = g.say(example{}, "column %s is read as text, since its values are of several kinds; %s shows which do not fit",
			suggest.Quote(name), option.Type(name, "TYPE"))
	}
	if p.Type == nil {
		p.Type = arrow.BinaryTypes.String
	}
	return p, err
}

// ResolveAs is Resolve for a column that had a type in an earlier run. Only its spelling is left
// to find. A type that the user gives outranks that, and one that text cannot have is passed over.
func (g *Guess) ResolveAs(name string, earlier arrow.DataType, c Context) (Plan, error) {
	if g.forced != nil || earlier == nil || earlier.ID() == arrow.NULL || parseType(earlier.String()) == nil {
		return g.Resolve(name, c)
	}
	fixed := *g
	fixed.forced = earlier
	p, err := fixed.Resolve(name, c)
	p.Type, p.forced, p.layout = earlier, false, g.rules.Layout.pattern != ""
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
	case g.traits&hasNullWord != 0 && !g.key: // a reading that is missing for now
		return arrow.PrimitiveTypes.Float64
	}
	return arrow.BinaryTypes.String // holds whatever comes
}

// resolveMark chooses the column's decimal mark, and reports whether it is certain.
func (g *Guess) resolveMark(p *Plan, c Context) (certain bool) {
	p.mark, certain = '.', true
	switch {
	case g.rules.Decimal != 0:
		p.mark = g.rules.Decimal
	case g.traits&notComma != 0:
	case g.traits&notPoint != 0, c.Marks == Comma && c.Delimiter != ',':
		p.mark = ','
	case c.Marks == Point:
	case g.comma.marked: // 1,234: semicolons are there because commas are taken
		p.mark, certain = ',', c.Delimiter == ';' && !g.point.marked && !c.Disputed
	case g.point.marked:
		certain = c.Delimiter != ';' && !c.Disputed
	case c.Partial && c.Delimiter != ',':
		if p.eitherMark = true; c.Delimiter == ';' {
			p.mark = ','
		}
	}
	return certain
}

func (g *Guess) resolveNumber(p *Plan, c Context) error {
	if g.traits&hasCode != 0 && !p.forced {
		return nil
	}
	if !g.resolveMark(p, c) {
		return g.ambiguous(aMarkedNumber, p.Name,
			"the mark may set off decimals or thousands; pass `decimal .` or `decimal ,` to name the decimal mark, or "+option.Type(p.Name, "text"))
	}
	r := g.point
	if p.mark == ',' {
		r = g.comma
	}
	p.grouped = r.grouped || g.rules.Decimal != 0
	switch marked := g.examples[aMarkedNumber]; {
	case p.forced:
		return nil
	case p.mark == ',' && g.rules.Decimal == 0 && (c.Delimiter == ',' || (c.Delimiter != ';' && c.Marks&Comma == 0)):
		// Here 1,2 may be a list, and 10.100.200 a version.
		if r.marked {
			p.Note = g.say(marked, "column %s is read as text; if %s on line %d is a number, pass `decimal ,`",
				suggest.Quote(p.Name), suggest.Quote(marked.text), marked.line)
		}
		return nil
	case !r.fraction && (!c.Partial || g.staysWhole(p.Name, r)):
		p.Type = arrow.PrimitiveTypes.Int64
	case !r.lossy:
		p.Type = arrow.PrimitiveTypes.Float64
	case !r.powered && g.traits&hasNaN == 0 && r.whole+r.scale <= decimalDigits:
		p.Type = &arrow.Decimal128Type{Precision: decimalDigits, Scale: int32(r.scale)}
	default:
		p.Note = g.say(example{}, "column %s is read as text, since a float would lose some of its digits; %s rounds them",
			suggest.Quote(p.Name), option.Type(p.Name, "float"))
		return nil
	}
	if key := g.examples[aRespelledKey]; key.text != "" && r.fraction {
		p.Note = g.say(key, "column %s is read as numbers, so %s on line %d equals every other spelling of that number; if they are different keys, pass %s",
			suggest.Quote(p.Name), suggest.Quote(key.text), key.line, option.Type(p.Name, "text"))
	}
	return nil
}

// counter matches the names of columns that count or identify, as in seq, row_no and deviceId.
var counter = regexp.MustCompile(`(^|[^a-zA-Z])(?i:id|seq|sequence|serial|count|counter|index|idx|record|row|line|no|nr|num|number|key|code|port|year|month|day)$|^(?i:[nik])$|[a-z](Id|ID|No|Count|Index|Number)$`)

// staysWhole reports whether a stream's column of whole numbers is likely to go on so.
// A reading that starts at 20 may well reach 20.5, and a float holds both exactly.
func (g *Guess) staysWhole(name string, r reading) bool {
	const enoughValues, longestReading = 1000, 9
	return g.key || g.values >= enoughValues || r.whole > longestReading || counter.MatchString(name)
}

func (g *Guess) resolveTime(p *Plan) error {
	p.layout = g.rules.Layout.pattern != "" || (g.rules.Layout.tick != 0 && p.forced)
	p.order = anyOrder &^ g.ruledOut
	if g.traits&hasLoose != 0 && bits.OnesCount8(uint8(p.order)) != 1 {
		problem := "nothing in the column shows whether the day or the month comes first"
		if p.order == 0 {
			problem = "no one order of day and month fits every date in the column"
		}
		return g.ambiguous(aLooseDate, p.Name,
			problem+"; pass `time-format dmy` or `time-format mdy` (or a pattern such as %d/%m/%Y), or "+option.Type(p.Name, "text"))
	}
	if p.forced && p.Type.ID() == arrow.DATE32 {
		return nil
	}
	if !p.forced && g.traits&hasClock == 0 {
		p.Type = arrow.FixedWidthTypes.Date32
		return nil
	}
	if g.traits&hasZoned != 0 && g.traits&hasUnzoned != 0 && g.rules.Zone == nil {
		return g.ambiguous(anUnzonedTime, p.Name, "it has no zone, while other times in the column have; pass `time-zone`, as in `time-zone UTC`")
	}
	t := &arrow.TimestampType{Unit: arrow.Microsecond}
	if p.forced {
		t.Unit = g.forced.(*arrow.TimestampType).Unit
	}
	if t.Unit == arrow.Microsecond && g.traits&hasNanos != 0 {
		if far := g.examples[aFarYear]; g.traits&hasFarYear != 0 && !p.forced {
			p.Note = g.say(far, "column %s is read as text, since it has nanoseconds, which do not reach %s on line %d; %s reads the years 1 and 9999 as the first and last that they do",
				suggest.Quote(p.Name), suggest.Quote(far.text), far.line, option.Type(p.Name, "timestamp[ns]"))
			return nil
		}
		t.Unit = arrow.Nanosecond
	}
	if g.traits&hasZoned != 0 || g.rules.Zone != nil || (p.layout && g.rules.Layout.tick != 0) {
		t.TimeZone = "UTC"
	}
	if leap := g.examples[aLeapSecond]; leap.text != "" {
		p.Note = g.say(leap, "line %d, column %s: %s is in a leap second, which timestamps lack, so it is read as the last instant before that",
			leap.line, suggest.Quote(p.Name), suggest.Quote(leap.text))
	}
	p.Type = t
	return nil
}

// Say returns a message about the column, after the name of the first file that has it.
func (g *Guess) Say(message string) string { return g.say(example{}, "%s", message) }
