// Package suggest helps error messages name things: it finds a column that the
// user meant, lists near misses, and makes foreign text safe to print.
package suggest

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
)

// ErrColumn marks a name that picks out no column, or more than one.
var ErrColumn = errors.New("unknown column")

const (
	maxNearest = 3
	maxListed  = 12
	// maxCompared bounds the quadratic edit distance on absurd names.
	maxCompared = 128
)

type columnError string

func (e columnError) Error() string        { return string(e) }
func (e columnError) Is(target error) bool { return target == ErrColumn }

// Column returns the index of the column with this name: the exact match, or
// else the only one that differs in letter case or surrounding spaces.
func Column(schema *arrow.Schema, name string) (int, error) {
	if places := schema.FieldIndices(name); len(places) == 1 {
		return places[0], nil
	}
	names := make([]string, schema.NumFields())
	for i := range names {
		names[i] = schema.Field(i).Name
	}
	return Index(names, name)
}

// Matches returns the places of the names that equal name, or if there are none,
// of those that differ only in letter case or surrounding spaces.
func Matches(names []string, name string) []int {
	var exact, loose []int
	trimmed := strings.TrimSpace(name)
	for i, candidate := range names {
		if candidate == name {
			exact = append(exact, i)
		} else if exact == nil && strings.EqualFold(strings.TrimSpace(candidate), trimmed) {
			loose = append(loose, i)
		}
	}
	if exact != nil {
		return exact
	}
	return loose
}

// Index is Column for a plain list of names.
func Index(names []string, name string) (int, error) {
	switch found := Matches(names, name); {
	case len(found) == 1:
		return found[0], nil
	case len(found) > 1 && names[found[0]] == name:
		return -1, columnError(fmt.Sprintf("%d columns are named %q; rename all but one", len(found), name))
	case len(found) > 1:
		return -1, columnError(fmt.Sprintf("column %q could be %q or %q; spell it exactly", name, names[found[0]], names[found[1]]))
	}
	if near := Nearest(name, names); len(near) > 0 {
		return -1, columnError(fmt.Sprintf("no column %q; did you mean %s?", name, quoted(near, " or ")))
	}
	if len(names) > maxListed {
		return -1, columnError(fmt.Sprintf("no column %q; the columns are %s and %d more", name, quoted(names[:maxListed], ", "), len(names)-maxListed))
	}
	return -1, columnError(fmt.Sprintf("no column %q; the columns are %s", name, cmp.Or(quoted(names, ", "), "none")))
}

func quoted(names []string, separator string) string {
	parts := make([]string, len(names))
	for i, name := range names {
		parts[i] = Quote(name)
	}
	return strings.Join(parts, separator)
}

// Quote returns text in quotes, escaped, and cut short if it is long.
func Quote(text string) string {
	const most = 60
	count := 0
	for i := range text {
		if count++; count > most {
			return strconv.Quote(text[:i]) + "..."
		}
	}
	return strconv.Quote(text)
}

// Nearest returns up to three candidates that name may be a slip for, best first.
func Nearest(name string, candidates []string) []string {
	type scored struct {
		name     string
		distance int
	}
	want := fold(name)
	allowed := 1 + len(want)/4
	var near []scored
	for _, candidate := range candidates {
		have := fold(candidate)
		d := distance(want, have)
		shorter := min(len(want), len(have))
		contains := shorter >= 3 && (strings.Contains(string(have), string(want)) || strings.Contains(string(want), string(have)))
		if contains || (d <= allowed && d < max(len(want), len(have))) {
			near = append(near, scored{candidate, d})
		}
	}
	slices.SortStableFunc(near, func(a, b scored) int { return cmp.Compare(a.distance, b.distance) })
	var names []string
	for _, s := range near {
		if len(names) < maxNearest && !slices.Contains(names, s.name) {
			names = append(names, s.name)
		}
	}
	return names
}

func fold(name string) []rune {
	runes := []rune(strings.ToLower(name))
	return runes[:min(len(runes), maxCompared)]
}

// distance counts insertions, deletions, substitutions and swaps of neighbours.
func distance(a, b []rune) int {
	older, old, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range old {
		old[j] = j
	}
	for i := 1; i <= len(a); i++ {
		row[0] = i
		for j := 1; j <= len(b); j++ {
			change := 1
			if a[i-1] == b[j-1] {
				change = 0
			}
			row[j] = min(old[j]+1, row[j-1]+1, old[j-1]+change)
			if i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1] {
				row[j] = min(row[j], older[j-2]+1)
			}
		}
		older, old, row = old, row, older
	}
	return old[len(b)]
}
