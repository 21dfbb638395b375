package monitor

import (
	"fmt"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/braid-fabric/braid/internal/text/suggest"
	"github.com/braid-fabric/braid/transport"
	"github.com/braid-fabric/braid/transport/cc"
)

func (t *track) label() string {
	if t.outgoing {
		return t.stream + " to " + t.peer
	}
	return t.stream + " from " + t.peer
}

// heading is the label in a table, which also points out a link that is not on UDP.
func (t *track) heading() string {
	if t.Transport == transport.TCP {
		return t.label() + " (TCP)"
	}
	return t.label()
}

// align sets rows in columns. Cells may hold names from peers, so it escapes them.
func align(rows [][]string) []string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for _, cell := range row {
			fmt.Fprint(table, suggest.Printable(cell), "\t")
		}
		fmt.Fprintln(table)
	}
	table.Flush()
	var lines []string
	for line := range strings.Lines(text.String()) {
		lines = append(lines, strings.TrimRight(line, " \n"))
	}
	return lines
}

// brief rounds d to about three digits.
func brief(d time.Duration) string {
	unit := time.Microsecond
	for d >= 1000*unit && unit < time.Second {
		unit *= 10
	}
	return d.Round(unit).String()
}

func percent(part, whole time.Duration) string {
	return fmt.Sprintf("%.0f%%", 100*min(float64(part)/float64(max(whole, 1)), 1))
}

func lossText(share float64) string { return fmt.Sprintf("%.2f%%", 100*share) }

func grantText(grant cc.Rate) string {
	if grant == 0 {
		return "any"
	}
	return grant.String()
}
