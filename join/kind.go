package join

import (
	"fmt"
	"slices"
	"strings"
)

// A Kind says which rows a join gives.
type Kind uint8

// The kinds of join.
const (
	Inner Kind = iota // Each matching pair.
	Left              // Those, and the left rows that match nothing.
	Right             // Those, and the right rows that match nothing.
	Full              // Those, and all rows that match nothing.
	Semi              // Each left row that has a match, once, with only its own columns.
	Anti              // Each left row that has none, with only its own columns.
)

var kindNames = []string{"inner", "left", "right", "full", "semi", "anti"}

// ParseKind reads the name that String gives.
func ParseKind(name string) (Kind, error) { return parseName[Kind](howSetting, kindNames, name) }

func (k Kind) String() string { return nameOf(kindNames, k) }

// keeps reports whether the rows of an input that match nothing come out.
func (k Kind) keeps(input int) bool {
	return k == Full || input == 0 && (k == Left || k == Anti) || input == 1 && k == Right
}

// filters reports whether the result is a selection of the left rows.
func (k Kind) filters() bool { return k == Semi || k == Anti }

// A Search says where an as-of join looks for the closest right row.
type Search uint8

// The directions of an as-of join.
const (
	Backward Search = iota // At or before the left time; the last of equal times.
	Forward                // At or after it; the first of equal times.
	Nearest                // The closer of those two; backward if they are as close.
)

var searchNames = []string{"backward", "forward", "nearest"}

// ParseSearch reads the name that String gives.
func ParseSearch(name string) (Search, error) {
	return parseName[Search](asOfSetting, searchNames, name)
}

func (s Search) String() string { return nameOf(searchNames, s) }

func parseName[T ~uint8](of setting, names []string, name string) (T, error) {
	i := slices.Index(names, strings.ToLower(name))
	if i < 0 {
		return 0, usage("`%s %q` is not one of %s", string(of), name, strings.Join(names, ", "))
	}
	return T(i), nil
}

func nameOf[T ~uint8](names []string, value T) string {
	if int(value) < len(names) {
		return names[value]
	}
	return fmt.Sprint(uint8(value))
}
