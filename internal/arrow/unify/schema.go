// Package unify brings inputs whose schemas differ a little under one schema.
// Columns are matched by name and widened; no value is changed in silence.
package unify

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/annotation"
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
// Errors call the inputs by names.
func Schemas(names []string, schemas []*arrow.Schema) (*arrow.Schema, error) {
	if len(schemas) == 0 || len(names) != len(schemas) {
		return nil, fmt.Errorf("%d names for %d schemas", len(names), len(schemas))
	}
	fields := schemas[0].Fields()
	// Who gave each column its type so far, and what that input had.
	owners, originals := make([]int, len(fields)), schemas[0].Fields()
	for input := 1; input < len(schemas); input++ {
		others := schemas[input].Fields()
		positions := match(fields, others)
		if err := sameColumns(fields, others, positions, names[0], names[input]); err != nil {
			return nil, err
		}
		for i, at := range positions {
			widened, ok := commonField(fields[i], others[at])
			if !ok {
				return nil, fmt.Errorf("%w: column %s is %s in %s and %s in %s; %s", ErrIncompatible, suggest.Quote(fields[i].Name),
					describe(originals[i].Type), suggest.Printable(names[owners[i]]), describe(others[at].Type), suggest.Printable(names[input]),
					advice(fields[i].Type, others[at].Type))
			}
			if !arrow.TypeEqual(widened.Type, fields[i].Type) {
				owners[i], originals[i] = input, others[at]
			}
			fields[i] = annotation.Mixed(widened, others[at])
		}
	}
	common := annotation.United(schemas, fields)
	if common.Equal(schemas[0]) && common.Metadata().Equal(schemas[0].Metadata()) {
		return schemas[0], nil
	}
	return common, nil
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

func sameColumns(fields, others []arrow.Field, positions []int, name, otherName string) error {
	lacks := func(has, lacks string, column arrow.Field) error {
		return fmt.Errorf("%w: %s has column %s and %s does not; give them the same columns", ErrIncompatible,
			suggest.Printable(has), suggest.Quote(column.Name), suggest.Printable(lacks))
	}
	if i := slices.Index(positions, -1); i >= 0 {
		return lacks(name, otherName, fields[i])
	}
	if len(others) > len(fields) {
		return lacks(otherName, name, others[slices.Index(match(others, fields), -1)])
	}
	return nil
}

func describe(t arrow.DataType) string { return suggest.Printable(fmt.Sprint(t)) }

func advice(a, b arrow.DataType) string {
	if familyOf(a) == instants && familyOf(b) == instants {
		return "only one has a time zone, so give the other its zone (`time-zone`)"
	}
	return "read it as one type everywhere (`type COLUMN=TYPE`)"
}
