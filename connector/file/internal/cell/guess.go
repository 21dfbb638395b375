package cell

import (
	"cmp"
	"math"

	"github.com/apache/arrow/go/v15/arrow"
)

// trait is a set of facts, each true of at least one cell of a column.
type trait uint32

const (
	notBool    trait = 1 << iota
	notPoint         // no number if the decimal mark is a point
	notComma         // no number if it is a comma
	notTime          // no time in any usual spelling, or the user's
	notPattern       // no time in the user's spelling
	hasCode          // digits that only text keeps as they are
	hasNaN
	hasWeakNull
	hasNullWord
	hasNA // the one null word that is also a common code
	hasClock
	hasZoned
	hasUnzoned
	hasNanos
	hasFarYear // beyond what nanoseconds can count
	hasLoose
	notClock // no time of day by itself

	notAnything = notBool | notPoint | notComma | notTime | notClock
)

// enoughWords is how many plain words make a column text beyond doubt.
const enoughWords = 8

// reading is what a column's numerals are like under one decimal mark.
type reading struct {
	fraction, marked, powered, grouped, lossy bool
	whole, scale                              int // the most digits on each side of the mark
}

func (r *reading) add(n *number, v []byte, mark byte) {
	if !n.whole() || (n.negative && n.digits == 0) {
		r.fraction = true
		r.marked = r.marked || n.marked
		r.powered = r.powered || n.powered
		r.scale = max(r.scale, n.scale)
	}
	r.grouped = r.grouped || n.grouped
	r.whole = max(r.whole, n.digits-n.scale)
	if !r.lossy && (n.digits > floatDigits || n.powered || n.scale > decimalDigits) {
		r.lossy = !n.survivesFloat(v, mark)
	}
}

func (r *reading) merge(o reading) {
	*r = reading{
		r.fraction || o.fraction, r.marked || o.marked, r.powered || o.powered, r.grouped || o.grouped,
		r.lossy || o.lossy, max(r.whole, o.whole), max(r.scale, o.scale),
	}
}

// example is a cell to show in a message.
type example struct {
	text string
	line int64
	file string
}

func (e *example) keep(v []byte, line int64) {
	if e.text == "" {
		*e = example{text: string(v[:min(len(v), 256)]), line: line}
	}
}

// Guess gathers what a column's cells allow its type to be.
type Guess struct {
	rules        *Rules
	forced       arrow.DataType
	traits       trait
	ruledOut     order
	point, comma reading
	values       int64 // cells that read as a number, a time or a boolean
	words        int64 // cells that do not
	addresses    int64 // values that are IP addresses too
	key          bool
	file         string // the first that has the column

	examples [exampleKinds]example
}

// The kinds of example. Each is the first such cell of a column.
const (
	aWord = iota
	aMarkedNumber
	aLooseDate
	anUnzonedTime
	aLeapSecond
	aFarYear
	aRespelledKey // a number that other spellings would be equal to
	exampleKinds
)

// NewGuess returns an empty guess. If the user has fixed the column's type as
// forced, only its spelling is left to find.
func NewGuess(rules *Rules, column string, forced arrow.DataType) Guess {
	return (&Guess{rules: rules, forced: forced, key: rules.isKey(column)}).Blank()
}

// Blank returns an empty guess for the same column.
func (g *Guess) Blank() Guess {
	rules, blank := g.rules, Guess{rules: g.rules, forced: g.forced, key: g.key}
	if rules.Layout.pattern == "" && (rules.Layout.tick == 0 || !isTime(g.forced)) {
		blank.traits |= notPattern
	}
	if rules.Layout.order != 0 {
		blank.ruledOut = anyOrder &^ rules.Layout.order
	}
	return blank
}

func isTime(t arrow.DataType) bool {
	return t != nil && (t.ID() == arrow.TIMESTAMP || t.ID() == arrow.DATE32)
}

// Settled reports whether no further cell can change the outcome.
func (g *Guess) Settled() bool {
	return g.words > enoughWords || (g.forced != nil && g.forced.ID() == arrow.STRING)
}

// Forced reports whether the user has fixed the column's type.
func (g *Guess) Forced() bool { return g.forced != nil }

// Empty reports whether every cell so far was empty.
func (g *Guess) Empty() bool {
	return g.values+g.words == 0 && g.traits&(hasNaN|hasWeakNull|hasNullWord) == 0
}

// Observe takes in a cell from the given line.
func (g *Guess) Observe(v []byte, line int64) {
	if g.observeSimple([][]byte{v}) == 0 {
		g.observe(v, line)
	}
}

// ObserveAll takes in cells from the given lines, until it is settled.
func (g *Guess) ObserveAll(cells [][]byte, lines []int64) {
	for i := 0; i < len(cells) && !g.Settled(); i++ {
		if i += g.observeSimple(cells[i:]); i < len(cells) {
			g.observe(cells[i], lines[i])
		}
	}
}

// ObserveTotal takes in the sum of the column, which may have more digits than the type of its terms holds.
func (g *Guess) ObserveTotal(v []byte, line int64) {
	point, comma := g.point.lossy, g.comma.lossy
	g.Observe(v, line)
	g.point.lossy, g.comma.lossy = point, comma
}

func (g *Guess) observe(v []byte, line int64) {
	if v = trim(v); len(v) == 0 {
		return
	}
	if g.rules.Nulls != nil && (g.rules.nullness(v) == nullAlways || g.rules.isNullNumber(v)) {
		g.traits |= hasNullWord
		return
	}
	var m moment
	if g.traits&notPattern == 0 && g.rules.Layout.read(&m, v) {
		g.addMoment(&m, v, line)
		if !g.addNumber(v, line) {
			g.traits |= notPoint | notComma
		}
		g.add(notBool | notClock)
		return
	}
	// A dash in fifth place is a date's, so the first test would be wasted.
	if (len(v) < 10 || v[4] != '-' || !isDigit(v[3])) && g.addNumber(v, line) {
		g.add(notBool | notTime | notClock | notPattern)
		return
	}
	if m.scan(v) && m.orders() != 0 {
		g.addMoment(&m, v, line)
		g.add(notBool | notPoint | notComma | notClock | notPattern)
		return
	}
	if m.scanClock(v, g.forced != nil) {
		if m.nanos%1000 != 0 {
			g.traits |= hasNanos
		}
		g.add(notAnything&^notClock | notPattern)
		return
	}
	g.observeWord(v, line)
}

func (g *Guess) add(t trait) {
	g.traits |= t
	g.values++
}

func (g *Guess) observeWord(v []byte, line int64) {
	if _, ok := boolean(v); ok {
		g.add(notAnything&^notBool | notPattern)
		return
	}
	if f, ok := special(v); ok {
		g.point.fraction, g.comma.fraction = true, true
		if g.traits |= hasNaN; !math.IsNaN(f) {
			g.add(notBool | notTime | notClock | notPattern)
		}
		return
	}
	switch g.rules.nullness(v) {
	case nullAmongValues:
		g.traits |= hasWeakNull
	case nullUnlessText:
		if g.traits |= hasNullWord; string(v) == "NA" {
			g.traits |= hasNA
		}
	default:
		g.traits |= notAnything | notPattern
		g.words++
		g.examples[aWord].keep(v, line)
	}
}

func (g *Guess) addNumber(v []byte, line int64) bool {
	var n number
	point := g.rules.Decimal != ',' && n.scan(v, '.')
	if point {
		g.checkKey(&n, v, line)
		g.addNumeral(&g.point, &n, v, '.')
		if !n.marked && !n.grouped { // the same under either mark
			g.addNumeral(&g.comma, &n, v, ',')
			return true
		}
		// Only three digits after the point can be a group of thousands.
		if !n.grouped && (n.scale != 3 || g.traits&notComma != 0) {
			g.traits |= notComma
			return true
		}
	}
	comma := g.rules.Decimal != '.' && n.scan(v, ',')
	switch {
	case !point && !comma:
		return false
	case !point:
		g.traits |= notPoint
	case !comma:
		g.traits |= notComma
	}
	if comma {
		g.addNumeral(&g.comma, &n, v, ',')
		if n.marked || n.grouped {
			g.examples[aMarkedNumber].keep(v, line)
		}
		if n.grouped && isAddress(v) {
			g.addresses++
		}
		g.checkKey(&n, v, line)
	}
	return true
}

// checkKey notes a key such as the version 1.10 or the code 2E5, which as a number would equal another.
func (g *Guess) checkKey(n *number, v []byte, line int64) {
	if g.key && (n.powered || (n.scale > 1 && v[len(v)-1] == '0')) {
		g.examples[aRespelledKey].keep(v, line)
	}
}

func (g *Guess) addNumeral(r *reading, n *number, v []byte, mark byte) {
	r.add(n, v, mark)
	if n.code {
		g.traits |= hasCode
	} else if n.digits >= uintDigits && n.whole() {
		if _, ok := n.int(); !ok {
			g.traits |= hasCode
		}
	}
}

func (g *Guess) addMoment(m *moment, v []byte, line int64) {
	if m.loose != 0 {
		g.traits |= hasLoose
		g.ruledOut |= anyOrder &^ m.orders()
		g.examples[aLooseDate].keep(v, line)
	} else if m.parts[0] < 1678 || m.parts[0] > 2261 {
		g.traits |= hasFarYear
		g.examples[aFarYear].keep(v, line)
	}
	if m.timed {
		g.traits |= hasClock
	}
	if m.leap {
		g.examples[aLeapSecond].keep(v, line)
	} else if m.nanos%1000 != 0 && !m.isOpenEnd() {
		g.traits |= hasNanos
	}
	if m.zoned {
		g.traits |= hasZoned
	} else {
		g.traits |= hasUnzoned
		g.examples[anUnzonedTime].keep(v, line)
	}
}

// Merge takes in a guess made from later cells of the same column.
func (g *Guess) Merge(later *Guess) {
	g.traits |= later.traits
	g.ruledOut |= later.ruledOut
	g.point.merge(later.point)
	g.comma.merge(later.comma)
	g.values += later.values
	g.words += later.words
	g.addresses += later.addresses
	for kind := range g.examples {
		if later.examples[kind].text != "" {
			g.examples[kind] = cmp.Or(g.examples[kind], later.examples[kind])
		}
	}
}

// From names the file that the latest cells came from, for messages.
func (g *Guess) From(file string) {
	g.file = cmp.Or(g.file, file)
	for kind := range g.examples {
		if e := &g.examples[kind]; e.text != "" {
			e.file = cmp.Or(e.file, file)
		}
	}
}

// ShareDateOrder holds the guesses of one column in several files to the orders of day and
// month that all allow. If there is none, each keeps its own.
func ShareDateOrder(guesses []*Guess) {
	var ruledOut order
	for _, g := range guesses {
		ruledOut |= g.ruledOut
	}
	for _, g := range guesses {
		if ruledOut != anyOrder {
			g.ruledOut = ruledOut
		}
	}
}

// Kind is what a single cell looks like.
type Kind uint8

// The kinds of cell.
const (
	Blank Kind = iota
	Word
	Integer
	Fraction
	Time
)

// KindOf classifies one cell, for telling a header from data.
func KindOf(v []byte) Kind {
	var n number
	var m moment
	switch v = trim(v); {
	case len(v) == 0:
		return Blank
	case n.scan(v, '.') || n.scan(v, ','):
		if n.whole() {
			return Integer
		}
		return Fraction
	case m.scan(v) && m.orders() != 0, m.scanClock(v, false):
		return Time
	}
	return Word
}
