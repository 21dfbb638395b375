// Package cell turns the cells of a text file into typed columns.
//
// A [Guess] sees a column's cells and keeps every reading that fits them all.
// It resolves to a [Plan], which a [Builder] follows. No reading is chosen that
// would change a value, and where two readings fit and differ, neither is.
package cell

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// ErrAmbiguous marks text that has two readings and nothing to settle them.
var ErrAmbiguous = errors.New("ambiguous")

// Rules are the user's overrides. The zero value infers everything.
type Rules struct {
	Nulls   []string // replace the usual null words, and hold among text too
	Decimal byte     // '.' or ','
	Layout  Layout
	Zone    *time.Location // of times that give none
	Types   []Override
	// Keys names the columns that rows are matched or ordered by.
	Keys []string
	// FixedColumns leaves out the JSON keys that come after the columns were fixed.
	FixedColumns bool

	nullNumbers []float64
}

// SetNulls replaces the usual null words. One that is a number also stands for its other spellings.
func (r *Rules) SetNulls(words []string) {
	r.Nulls, r.nullNumbers = words, nil
	for _, word := range words {
		if f, ok := plainNumber([]byte(word)); ok {
			r.nullNumbers = append(r.nullNumbers, f)
		}
	}
}

// plainNumber reads a numeral without thousands separators, whichever its decimal mark.
func plainNumber(v []byte) (float64, bool) {
	var n number
	for _, mark := range [...]byte{'.', ','} {
		if n.scan(v, mark) && !n.grouped {
			f, ok := n.float(v, mark)
			return f, ok && n.survivesFloat(v, mark)
		}
	}
	return 0, false
}

// isNullNumber reports whether v spells a number that the user gave as a null word.
func (r *Rules) isNullNumber(v []byte) bool {
	if len(r.nullNumbers) == 0 {
		return false
	}
	f, ok := plainNumber(v)
	return ok && slices.Contains(r.nullNumbers, f)
}

func (r *Rules) isKey(column string) bool {
	return slices.ContainsFunc(r.Keys, func(key string) bool { return strings.EqualFold(strings.TrimSpace(key), column) })
}

// Override fixes the type of the column with this name.
type Override struct {
	Column string
	Type   arrow.DataType
}

// TypesFor returns each column's override, or nil where it has none. Overrides
// for other columns are passed over, as they may be meant for another input.
func (r *Rules) TypesFor(names []string) []arrow.DataType {
	types := make([]arrow.DataType, len(names))
	for _, o := range r.Types {
		if i, err := suggest.Index(names, o.Column); err == nil {
			types[i] = o.Type
		}
	}
	return types
}

type nullness uint8

const (
	notNull nullness = iota
	// nullAmongValues is a word that stands for null only beside numbers or
	// times: a column of nothing but "None" is text.
	nullAmongValues
	nullUnlessText
	nullAlways
)

func (r *Rules) nullness(v []byte) nullness {
	if r.Nulls != nil {
		if slices.Contains(r.Nulls, view(v)) {
			return nullAlways
		}
		return notNull
	}
	switch string(v) {
	case "NA", "N/A", "n/a", "#N/A", "<NA>", "null", "NULL", "Null", "NaT", `\N`:
		return nullUnlessText
	case "None", "none", "nil", "na", "N.A.", "n.a.", "missing", "-", "--", "–", "—", "?", ".":
		return nullAmongValues
	}
	return notNull
}

var decimalType = regexp.MustCompile(`^decimal\((\d{1,2}), ?(\d{1,2})\)$`)

// ParseOverride parses COLUMN=TYPE.
func ParseOverride(text string) (Override, error) {
	at := strings.LastIndexByte(text, '=')
	if at <= 0 {
		return Override{}, fmt.Errorf("%q is not COLUMN=TYPE, as in zip=text", text)
	}
	name := strings.ToLower(strings.TrimSpace(text[at+1:]))
	if t := namedType(name); t != nil {
		return Override{text[:at], t}, nil
	}
	return Override{}, fmt.Errorf("no type %q; the types are text, int, float, decimal(P,S), bool, date, time-of-day, timestamp and timestamp[s|ms|us|ns]", name)
}

func namedType(name string) arrow.DataType {
	switch name {
	case "text", "string", "str", "utf8", "varchar":
		return arrow.BinaryTypes.String
	case "int", "int64", "integer", "bigint":
		return arrow.PrimitiveTypes.Int64
	case "float", "float64", "double", "number":
		return arrow.PrimitiveTypes.Float64
	case "bool", "boolean":
		return arrow.FixedWidthTypes.Boolean
	case "date":
		return arrow.FixedWidthTypes.Date32
	case "time-of-day":
		return arrow.FixedWidthTypes.Time64us
	case "timestamp", "datetime", "time":
		return &arrow.TimestampType{Unit: arrow.Microsecond}
	}
	for _, unit := range arrow.TimeUnitValues {
		if name == "timestamp["+unit.String()+"]" {
			return &arrow.TimestampType{Unit: unit}
		}
	}
	if m := decimalType.FindStringSubmatch(name); m != nil {
		precision, _ := strconv.Atoi(m[1])
		scale, _ := strconv.Atoi(m[2])
		if precision >= 1 && precision <= decimalDigits && scale <= precision {
			return &arrow.Decimal128Type{Precision: int32(precision), Scale: int32(scale)}
		}
	}
	return nil
}

// ParseZone parses a zone's name, or an offset such as +05:30.
func ParseZone(name string) (*time.Location, error) {
	c := cursor{v: []byte(name)}
	var m moment
	if c.zone(&m) && c.done() {
		return time.FixedZone(name, int(m.offset)), nil
	}
	zone, err := time.LoadLocation(name)
	if err != nil {
		return nil, fmt.Errorf("no time zone %q; give a name such as UTC or Europe/Berlin, or an offset such as -05:00", name)
	}
	return zone, nil
}

// IsPlaceholder reports whether v is empty, a null word, NaN or infinity: what a
// writer puts in a string where it has no number to give.
func (r *Rules) IsPlaceholder(v []byte) bool {
	_, isSpecial := special(v)
	return len(v) == 0 || isSpecial || r.nullness(v) != notNull
}
