// Package combine makes one timestamp of a date and a time that stand in several columns.
package combine

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/connector/file/internal/render"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A Spec names a timestamp and the columns that it is made of, from the coarsest to the finest.
type Spec struct {
	Name  string
	Parts []string
}

// Parse parses NAME=COLUMN,COLUMN and so on.
func Parse(text string) (Spec, error) {
	name, parts, _ := strings.Cut(text, "=")
	spec := Spec{strings.TrimSpace(name), strings.Split(parts, ",")}
	if spec.Name == "" || len(spec.Parts) < 2 || len(spec.Parts) > 6 {
		return spec, fmt.Errorf("%q is not NAME=COLUMNS, as in at=date,time or at=year,month,day,hour,minute,second", text)
	}
	return spec, nil
}

// A Combiner adds timestamps to the records of one schema. It is safe for concurrent use.
type Combiner struct {
	schema *arrow.Schema
	times  []combination
}

type combination struct {
	plan  cell.Plan
	parts []int
	place int
	// dateParts is 1 for a date, 2 for a year and a day of it, and 3 for a year, a month and a day.
	dateParts int
	// clockDigits is the width of a time that is one number: 2 for hours, 4 with minutes and 6 with seconds. It is 0 if not known.
	clockDigits int
}

var (
	yearName      = regexp.MustCompile(`^(?i:#?(y|yy|yyyy|yr|year|jahr|an|ano|annee).*)$`)
	dayOfYearName = regexp.MustCompile(`(?i:doy|jul|day|ddd)`)
	clockNames    = map[int]*regexp.Regexp{
		2: regexp.MustCompile(`^(?i:h|hh|hr|hours?|hour[ _]?(of[ _]?day|utc|ending)|stunde|hora|heure)$`),
		4: regexp.MustCompile(`^(?i:hhmm|hrmn|hour[ _]?minute.*)$`),
		6: regexp.MustCompile(`^(?i:hhmmss)$`),
	}
)

// New returns a combiner. Each timestamp replaces the column of its name, or else follows the others.
func New(specs []Spec, from *arrow.Schema, rules *cell.Rules) (*Combiner, error) {
	c, fields := &Combiner{}, from.Fields()
	for _, spec := range specs {
		t, err := newCombination(spec, from, rules)
		if err != nil {
			return nil, fmt.Errorf("`combine-time`: %w", err)
		}
		field := arrow.Field{Name: spec.Name, Type: t.plan.Type, Nullable: true}
		if t.place, err = suggest.Column(from, spec.Name); err == nil {
			fields[t.place] = field
		} else {
			t.place, fields = len(fields), append(fields, field)
		}
		c.times = append(c.times, t)
	}
	c.schema = annotation.Reshaped(from, fields)
	return c, nil
}

func newCombination(spec Spec, from *arrow.Schema, rules *cell.Rules) (c combination, err error) {
	to := &arrow.TimestampType{Unit: arrow.Microsecond}
	if rules.Zone != nil {
		to.TimeZone = "UTC"
	}
	var fields []arrow.Field
	for _, name := range spec.Parts {
		place, err := suggest.Column(from, name)
		if err != nil {
			return c, err
		}
		c.parts, fields = append(c.parts, place), append(fields, from.Field(place))
		if arrow.TypeEqual(from.Field(place).Type, arrow.FixedWidthTypes.Time64ns) {
			to.Unit = arrow.Nanosecond
		}
	}
	first := take.Plain(fields[0].Type).ID()
	isDate := first == arrow.DATE32 || first == arrow.DATE64 || first == arrow.TIMESTAMP || strings.Contains(strings.ToLower(fields[0].Name), "date")
	isYear := !isDate && yearName.MatchString(fields[0].Name) && !strings.Contains(strings.ToLower(fields[0].Name), "dd") && !strings.EqualFold(fields[0].Name, "ymd")
	switch {
	case isYear && dayOfYearName.MatchString(fields[1].Name):
		c.dateParts = 2
	case isDate || (len(fields) == 2 && !isYear):
		c.dateParts = 1
	case len(fields) == 2:
		return c, errors.New("a year needs a month and a day, or a day of the year in a column named doy or day")
	default:
		c.dateParts = 3
	}
	if len(fields) > c.dateParts+3 {
		return c, errors.New("only an hour, a minute and a second can follow the date")
	}
	if len(fields) == c.dateParts+1 {
		c.clockDigits = rules.Layout.ClockDigits()
		for digits, names := range clockNames {
			if c.clockDigits == 0 && names.MatchString(fields[c.dateParts].Name) {
				c.clockDigits = digits
			}
		}
	}
	c.plan = cell.Fixed(spec.Name, to, rules)
	return c, nil
}

// Schema returns the schema of the records that Apply gives.
func (c *Combiner) Schema() *arrow.Schema { return c.schema }

// Apply returns the record with its timestamps. One with a null part is null, as is one that it passes
// to misfit. If folded is not nil, it takes the times that come twice in the zone, which are otherwise misfits.
func (c *Combiner) Apply(record arrow.Record, misfit func(row int, err error), folded func(column int, folds []cell.Fold)) arrow.Record {
	columns := make([]arrow.Array, c.schema.NumFields())
	copy(columns, record.Columns())
	for i := range c.times {
		t := &c.times[i]
		builder := cell.NewBuilder(&t.plan, int(record.NumRows()), 0)
		builder.DeferFolds = folded != nil
		t.build(record, builder, misfit)
		if folded != nil {
			folded(t.place, builder.Folds)
		}
		columns[t.place] = array.MakeFromData(builder.Finish())
	}
	return array.NewRecord(c.schema, columns, record.NumRows())
}

func (c *combination) build(record arrow.Record, builder *cell.Builder, misfit func(row int, err error)) {
	values, parts := make([]render.Value, len(c.parts)), make([][]byte, len(c.parts))
	for i, place := range c.parts {
		values[i] = render.Of(record.Column(place))
	}
	var spelled []byte
	for row := range int(record.NumRows()) {
		whole := true
		for i, value := range values {
			var kind render.Kind
			parts[i], kind = value(parts[i][:0], row)
			whole = whole && kind != render.Null
		}
		var err error
		if whole {
			if spelled, err = c.spell(spelled[:0], parts); err == nil {
				err = builder.Append(spelled, false)
			}
		}
		if err != nil {
			misfit(row, err)
		}
		if err != nil || !whole {
			builder.AppendNull()
		}
	}
}

// spell writes the parts as one time.
func (c *combination) spell(out []byte, parts [][]byte) ([]byte, error) {
	out, ok := appendDate(out, parts[:c.dateParts])
	clock := parts[c.dateParts:]
	switch {
	case !ok:
		return out, fmt.Errorf("column %s: %s is no date; `combine-time` takes the year first, then the month and the day",
			suggest.Quote(c.plan.Name), suggest.Quote(string(bytes.Join(parts, []byte{' '}))))
	case len(clock) == 0:
		return out, nil
	case len(clock) > 1:
		for i, part := range clock {
			whole, _, _ := bytes.Cut(part, []byte{'.'})
			out = append(appendZeros(append(out, " ::"[i]), 2-len(whole)), part...)
		}
		return out, nil
	}
	out = append(out, ' ')
	whole, fraction, _ := bytes.Cut(clock[0], []byte{'.'})
	digits := c.clockDigits
	switch {
	case len(whole) <= 2 && bytes.Count(clock[0], []byte{'.'}) >= 2: // 18.00.00, as in Italy and Finland
		return append(out, bytes.Replace(clock[0], []byte{'.'}, []byte{':'}, 2)...), nil
	case !isDigits(whole):
		return append(out, clock[0]...), nil
	case digits == 0 && (len(whole) == 3 || len(whole) == 4 || len(whole) == 6):
		digits = len(whole) + len(whole)%2
	}
	if len(whole) > digits || digits > 6 || (len(fraction) > 0 && digits != 6) {
		return out, fmt.Errorf("column %s: %s is %w as a time of day; say whether it counts hours, or has minutes and seconds too, as in `time-format '%%Y%%m%%d %%H%%M%%S'`",
			suggest.Quote(c.plan.Name), suggest.Quote(string(clock[0])), cell.ErrAmbiguous)
	}
	out = appendZeros(append(appendZeros(out, digits-len(whole)), whole...), 6-digits)
	return append(out, clock[0][len(whole):]...), nil
}

func appendDate(out []byte, parts [][]byte) (_ []byte, ok bool) {
	if v := parts[0]; len(parts) == 1 {
		if len(v) == len("20060102") && isDigits(v) {
			return fmt.Appendf(out, "%s-%s-%s", v[:4], v[4:6], v[6:]), true
		}
		return append(out, bytes.TrimSuffix(v, []byte("T00:00:00"))...), true
	}
	year, err := strconv.Atoi(string(parts[0]))
	if len(parts[0]) <= 2 {
		year = cell.FullYear(year)
	}
	day, dayErr := strconv.Atoi(string(parts[len(parts)-1]))
	month := 1
	if len(parts) == 3 {
		month = cell.Month(parts[1])
	}
	date := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	return date.AppendFormat(out, time.DateOnly), err == nil && dayErr == nil && date.Year() == year && (len(parts) == 2 || (date.Day() == day && int(date.Month()) == month))
}

func appendZeros(out []byte, n int) []byte { return append(out, "000000"[:max(n, 0)]...) }

func isDigits(v []byte) bool {
	return len(v) > 0 && !bytes.ContainsFunc(v, func(r rune) bool { return r < '0' || r > '9' })
}
