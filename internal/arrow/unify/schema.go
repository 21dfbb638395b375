// Package unify brings inputs whose schemas differ a little under one schema.
// Columns are matched by name and widened; no value is changed in silence.
package unify

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/option"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

var (
	// ErrIncompatible marks schemas that have no common form.
	ErrIncompatible = errors.New("the schemas cannot be reconciled")
	// ErrLossy marks a value that the common type cannot hold exactly.
	ErrLossy = errors.New("a value does not fit the common type")
)

// Schemas returns a schema that holds the rows of all the others, with the first
// one's column order and spelling, and the metadata that is true of them all.
// Errors call the inputs by names. An input with no columns has no rows, and is passed over.
func Schemas(names []string, schemas []*arrow.Schema) (*arrow.Schema, error) {
	return widening{}.unite(names, schemas)
}

// Union is like Schemas, but an input may lack columns, or fields of structs, that others
// have. Those follow the first input's own, and are null where they are lacking.
func Union(names []string, schemas []*arrow.Schema) (*arrow.Schema, error) {
	return widening{union: true}.unite(names, schemas)
}

// Fits reports why the rows of an input that comes after a schema was fixed cannot be
// converted to it. With union the input may lack columns. It may never bring a new one.
func Fits(name string, from, to *arrow.Schema, union bool) error {
	const earlier = "the earlier input"
	if from.NumFields() == 0 {
		return nil
	}
	fields, others := to.Fields(), from.Fields()
	if i := slices.Index(match(others, fields), -1); i >= 0 {
		return fmt.Errorf("%w: %s has column %s, which was not there when the columns were fixed; start the job anew with `union` while that is running, or choose the others with `columns`",
			ErrIncompatible, suggest.Printable(name), suggest.Quote(others[i].Name))
	}
	for i, at := range match(fields, others) {
		if at < 0 && !union {
			return lacking(earlier, name, fields[i])
		}
		if at < 0 {
			continue
		}
		builder := array.NewBuilder(memory.DefaultAllocator, take.Plain(others[at].Type))
		_, err := cast(memory.DefaultAllocator, builder.NewArray(), take.Plain(fields[i].Type))
		if err != nil || (widening{union}).common(fields[i].Type, others[at].Type) == nil {
			return clash(fields[i], earlier, others[at], name)
		}
	}
	return nil
}

// widening is the rule by which schemas are united.
type widening struct{ union bool }

func (w widening) unite(names []string, schemas []*arrow.Schema) (*arrow.Schema, error) {
	if len(schemas) == 0 || len(names) != len(schemas) {
		return nil, fmt.Errorf("%d names for %d schemas", len(names), len(schemas))
	}
	isEmpty := func(s *arrow.Schema) bool { return s.NumFields() == 0 }
	first := max(slices.IndexFunc(schemas, func(s *arrow.Schema) bool { return !isEmpty(s) }), 0)
	fields := schemas[first].Fields()
	// Who gave each column its type so far, and what that input had.
	owners, originals := slices.Repeat([]int{first}, len(fields)), schemas[first].Fields()
	for input := first + 1; input < len(schemas); input++ {
		if isEmpty(schemas[input]) {
			continue
		}
		others := schemas[input].Fields()
		positions := match(fields, others)
		for i, at := range positions {
			if at < 0 && !w.union {
				return nil, lacking(names[first], names[input], fields[i])
			}
			if at < 0 {
				fields[i].Nullable = true
				continue
			}
			widened, ok := w.commonField(fields[i], others[at])
			if !ok {
				originals[i].Name = fields[i].Name
				return nil, clash(originals[i], names[owners[i]], others[at], names[input])
			}
			if !arrow.TypeEqual(widened.Type, fields[i].Type) {
				owners[i], originals[i] = input, others[at]
			}
			fields[i] = annotation.Mixed(widened, others[at])
		}
		for _, added := range unmatched(others, positions) {
			if !w.union {
				return nil, lacking(names[input], names[first], added)
			}
			fields, owners, originals = append(fields, added), append(owners, input), append(originals, added)
		}
	}
	tables := append([]*arrow.Schema{schemas[first]}, slices.DeleteFunc(slices.Clone(schemas[first+1:]), isEmpty)...)
	common := annotation.United(tables, fields)
	if common.Equal(tables[0]) && common.Metadata().Equal(tables[0].Metadata()) {
		return tables[0], nil
	}
	return common, nil
}

// unmatched returns the fields that are at none of the positions, made nullable.
func unmatched(fields []arrow.Field, positions []int) (rest []arrow.Field) {
	taken := make([]bool, len(fields))
	for _, at := range positions {
		if at >= 0 {
			taken[at] = true
		}
	}
	for at, field := range fields {
		if !taken[at] {
			field.Nullable = true
			rest = append(rest, field)
		}
	}
	return rest
}

// match returns where each wanted field stands among the others, or -1. Equal
// names pair up in order, and then names that differ in case or outer spaces.
func match(wanted, others []arrow.Field) []int {
	positions, taken := slices.Repeat([]int{-1}, len(wanted)), make([]bool, len(others))
	exact := func(name string) string { return name }
	loose := func(name string) string { return strings.ToLower(strings.TrimSpace(name)) }
	for _, key := range []func(string) string{exact, loose} {
		free := map[string][]int{}
		for at, field := range others {
			if !taken[at] {
				free[key(field.Name)] = append(free[key(field.Name)], at)
			}
		}
		for i, field := range wanted {
			if candidates := free[key(field.Name)]; positions[i] < 0 && len(candidates) > 0 {
				positions[i], taken[candidates[0]], free[key(field.Name)] = candidates[0], true, candidates[1:]
			}
		}
	}
	return positions
}

func lacking(has, lacks string, column arrow.Field) error {
	return fmt.Errorf("%w: %s has column %s and %s does not; pass `union` to make it null there", ErrIncompatible,
		suggest.Printable(has), suggest.Quote(column.Name), suggest.Printable(lacks))
}

func clash(field arrow.Field, name string, other arrow.Field, otherName string) error {
	return fmt.Errorf("%w: column %s is %s in %s and %s in %s; %s", ErrIncompatible, suggest.Quote(field.Name),
		describe(field.Type), suggest.Printable(name), describe(other.Type), suggest.Printable(otherName), Advice(field.Name, field.Type, other.Type))
}

func describe(t arrow.DataType) string { return suggest.Printable(fmt.Sprint(t)) }

// Advice names the settings under which a column that has two types is read as one.
func Advice(column string, a, b arrow.DataType) string {
	a, b = take.Plain(a), take.Plain(b)
	if (widening{union: true}).common(a, b) != nil && (widening{}).common(a, b) == nil {
		return "pass `union` to make the fields that one lacks null"
	}
	as := "text"
	switch family := familyOf(a); {
	case family != familyOf(b):
	case family == numbers:
		as = "float"
	case family == instants && a.ID() == arrow.TIMESTAMP && b.ID() == arrow.TIMESTAMP:
		return "only one has a time zone, so give the other its zone, as in `time-zone UTC`"
	case family == instants:
		return "a date has no time zone, so read it as midnight in one, as in " + option.Type(column, "timestamp") + " `time-zone UTC`"
	}
	return "read it as one type everywhere, as with " + option.Type(column, as)
}
