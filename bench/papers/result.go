package papers

import (
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/braid-fabric/braid/bench/internal/plot"
)

// farOff is the distance from a paper's figure beyond which ours is marked.
const farOff = 0.10

// unreported stands for a figure that the paper does not give.
var unreported = math.NaN()

// A figure is one number of ours, with the paper's.
type figure struct {
	row, column string
	ours, paper float64
}

// A result is a table of figures, and its plots.
type result struct {
	heading string // of the rows
	figures []figure
	charts  []plot.Chart
}

func (r *result) add(row, column string, ours, paper float64) {
	r.figures = append(r.figures, figure{row, column, ours, paper})
}

// compare returns one column as our points, and the paper's as rings of the same colour.
func (r *result) compare(column, name string, x []float64, color int) []plot.Series {
	ours := plot.Series{Name: name, X: x, Style: plot.LinePoints, Color: color}
	paper := plot.Series{Name: name + ", paper", X: x, Style: plot.Rings, Color: color}
	for _, f := range r.figures {
		if f.column == column {
			ours.Y, paper.Y = append(ours.Y, f.ours), append(paper.Y, f.paper)
		}
	}
	return []plot.Series{ours, paper}
}

// markdown writes each cell as "ours (paper's)", in bold where the two are far apart.
func (r *result) markdown() string {
	rows, columns := []string{r.heading}, []string{r.heading}
	cells := map[[2]string]string{{r.heading, r.heading}: r.heading}
	for _, f := range r.figures {
		if !slices.Contains(rows, f.row) {
			rows, cells[[2]string{f.row, r.heading}] = append(rows, f.row), f.row
		}
		if !slices.Contains(columns, f.column) {
			columns, cells[[2]string{r.heading, f.column}] = append(columns, f.column), f.column
		}
		cells[[2]string{f.row, f.column}] = f.String()
	}
	var table strings.Builder
	for i, row := range rows {
		for _, column := range columns {
			table.WriteString("| " + cells[[2]string{row, column}] + " ")
		}
		table.WriteString("|\n")
		if i == 0 {
			table.WriteString(strings.Repeat("| --- ", len(columns)) + "|\n")
		}
	}
	return table.String()
}

func (f figure) String() string {
	switch {
	case math.IsNaN(f.paper):
		return number(f.ours)
	case f.within(farOff):
		return number(f.ours) + " (" + number(f.paper) + ")"
	}
	return "**" + number(f.ours) + "** (" + number(f.paper) + ")"
}

func (f figure) within(fraction float64) bool { return math.Abs(f.ours-f.paper) <= fraction*f.paper }

// number keeps three digits, and two of a loss rate.
func number(v float64) string {
	switch {
	case v >= 999.5:
		return strconv.FormatFloat(v, 'f', 0, 64)
	case v > 0 && v < 0.002:
		return strings.Replace(strconv.FormatFloat(v, 'e', 1, 64), "e-0", "e-", 1)
	}
	return strconv.FormatFloat(v, 'g', 3, 64)
}
