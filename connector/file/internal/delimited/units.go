package delimited

import (
	"regexp"
	"strings"
)

// mostUnitRows is how many rows of units or rules may stand below a header.
const mostUnitRows = 3

var (
	unit = regexp.MustCompile(`^(\(.+\)|\[.+\]|[%°µμ$€£].{0,5}|[dD]eg(rees)? ?[CFT]?|[kcmunhMG]?(m|g|s|V|A|W|Wh|Pa|Hz|bar|l|L|J|N|mol)(\^?[23²³])?(/[a-zA-Z]{1,3}(\^?[23²³])?)*|` +
		`[CKFh]|hr|min|sec|seconds|pcs|pp[mb]|rpm|psi|lux|dBm?|kn|kt|mph|ft|[vV]olts|UTC|USD|EUR|(?i:[ymd]{2,4}([-/.][ymd]{2,4}){2}( hh:mm(:ss)?)?|hh:mm(:ss)?))$`)
	dashes = regexp.MustCompile(`^[-–—=_:]+$`)
)

// countUnits counts the cells of a line that are known units, and those that are any other word but dashes.
func countUnits(l line) (known, other int) {
	for _, text := range l.cells {
		if text = strings.TrimLeft(text, "# "); unit.MatchString(text) {
			known++
		} else if text != "" && !dashes.MatchString(text) {
			other++
		}
	}
	return known, other
}

// looksLikeUnits reports whether a line, by itself, is more likely to give units or a rule than a row.
func looksLikeUnits(l line) bool {
	if l.typed > 0 || len(l.cells) < 2 {
		return false
	}
	known, other := countUnits(l)
	return other == 0 || known > other
}

// isUnits reports whether l names the units of the numbers in the rows below it, or is a rule above them.
func isUnits(l line, below []line) bool {
	if l.typed > 0 || len(l.cells) < 2 {
		return false
	}
	known, other := countUnits(l)
	if known+other == 0 && strings.Contains(l.cells[0]+" "+l.cells[1], "---") {
		return true
	}
	return known >= other && wordsOverNumbers(l, below) > 0
}

// wordsOverNumbers counts the cells of l that stand over columns of numbers or
// times. It returns 0 if any other holds more than dashes.
func wordsOverNumbers(l line, below []line) (count int) {
	for i, typed := range typedColumns(below, len(l.cells)) {
		switch {
		case l.cells[i] == "":
		case typed:
			count++
		case !dashes.MatchString(l.cells[i]):
			return 0
		}
	}
	return count
}
