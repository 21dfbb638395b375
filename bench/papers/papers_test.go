package papers

import (
	"context"
	"errors"
	"io"
	"math"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func short(t *testing.T, run func(lab) result) result {
	t.Helper()
	t.Parallel()
	return run(lab{ctx: t.Context(), seed: 1, short: true, udt: "udt"})
}

// column returns a column's figures, of which there must be some.
func (r result) column(t *testing.T, name string) (figures []figure) {
	t.Helper()
	for _, f := range r.figures {
		if f.column == name {
			figures = append(figures, f)
		}
	}
	if len(figures) == 0 {
		t.Fatalf("no column %q in\n%s", name, r.markdown())
	}
	return figures
}

// agrees checks that the columns lie within a fraction of the paper's figures.
func (r result) agrees(t *testing.T, fraction float64, columns ...string) {
	t.Helper()
	for _, name := range columns {
		for _, f := range r.column(t, name) {
			if !f.within(fraction) {
				t.Errorf("%s, %s: %.4g is not within %g%% of the paper's %g", f.row, name, f.ours, 100*fraction, f.paper)
			}
		}
	}
}

func (r result) between(t *testing.T, name string, low, high float64) {
	t.Helper()
	for _, f := range r.column(t, name) {
		if !(low <= f.ours && f.ours <= high) {
			t.Errorf("%s, %s: %.4g is not between %g and %g", f.row, name, f.ours, low, high)
		}
	}
}

func TestStaggeredFlowsFillAndShareTheLink(t *testing.T) {
	r := short(t, staggered)
	r.between(t, "Total Mb/s", 830, 941)
	r.agrees(t, 0.1, "Jain")
}

func TestTwoBottlenecks(t *testing.T) { short(t, twoBottlenecks).agrees(t, 0.15, "AB Mb/s", "AC Mb/s") }

func TestFiveRTTsShareAlike(t *testing.T) {
	r := short(t, fiveRTTs)
	for _, f := range r.column(t, "Mb/s") {
		if f.row == "all" && !f.within(0.03) || f.ours < 13.72 {
			t.Errorf("%s: %.3g Mb/s, where the paper has %g", f.row, f.ours, f.paper)
		}
	}
	r.between(t, "Jain", 0.966, 1)
}

func TestTenFlows(t *testing.T) {
	r := short(t, tenFlows)
	r.agrees(t, 0.06, "Total Mb/s")
	r.agrees(t, 0.01, "Jain")
}

func TestClimb(t *testing.T) { short(t, climb).agrees(t, 0.1, "Seconds to 90%") }

func TestLayers(t *testing.T) {
	short(t, layers).agrees(t, 0.05, "Claiming bandwidth", "Recovering from a loss")
}

func TestGoodputAndLoss(t *testing.T) {
	r := short(t, goodputAndLoss)
	r.agrees(t, 0.02, "reno Mb/s", "ltcp Mb/s", "bic Mb/s")
	r.agrees(t, 0.25, "ltcp loss", "bic loss")
}

func TestLTCPFairness(t *testing.T) {
	r := short(t, ltcpFairness)
	r.agrees(t, 0.01, "Mean Mb/s")
	r.agrees(t, 0.05, "Jain")
}

func TestRTTBiasFollowsEquation27AndIsBelowBICs(t *testing.T) {
	r := short(t, rttBias)
	law, ltcp, bic := r.column(t, "Equation 27")[0].ours, r.column(t, "ltcp")[0].ours, r.column(t, "bic")[0].ours
	if math.Abs(ltcp/law-1) > 0.3 || ltcp >= bic {
		t.Errorf("ltcp's bias is %.3g, equation 27's %.3g and bic's %.3g", ltcp, law, bic)
	}
}

func TestPLUTComesWithinOnePercentOfTheCeiling(t *testing.T) {
	short(t, dedicated).between(t, "% of the ceiling", 99, 100.1)
}

func TestPLUTConvergesOnASlowReceiver(t *testing.T) {
	r := short(t, slowReceiver)
	r.between(t, "Source rate over limit", 0.99, 1.05)
	for i, f := range r.column(t, "Goodput Mb/s") {
		if limit := []float64{2000, 1000, 2000}[i%3]; math.Abs(f.ours/limit-1) > 0.01 {
			t.Errorf("%s: goodput %.0f Mb/s", f.row, f.ours)
		}
	}
}

func TestRunPrintsATableAndPlotsIt(t *testing.T) {
	var out strings.Builder
	dir := t.TempDir()
	if err := Run(t.Context(), []string{"-short", "-plots", dir, "climb"}, &out); err != nil {
		t.Fatal(err)
	}
	if got := out.String(); !strings.Contains(got, "(7.5) |") || strings.Count(got, "###") != 1 {
		t.Errorf("printed:\n%s", got)
	}
	if _, err := os.Stat(filepath.Join(dir, "papers-climb.svg")); err != nil {
		t.Error(err)
	}
}

func TestRunNamesAnUnknownExperiment(t *testing.T) {
	if err := Run(t.Context(), []string{"table9"}, io.Discard); err == nil || !strings.Contains(err.Error(), `"table9"`) {
		t.Errorf("got %v", err)
	}
}

func TestEveryExperimentStopsWithItsContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for _, e := range experiments {
		if err := Run(ctx, []string{e.name}, io.Discard); !errors.Is(err, context.Canceled) {
			t.Errorf("%s: got %v", e.name, err)
		}
	}
}

func TestTableMarksFiguresFarFromThePapers(t *testing.T) {
	r := result{heading: "Link"}
	r.add("a", "Mb/s", 109, 100)
	r.add("b", "Mb/s", 89, 100)
	r.add("b", "Loss", 1.5e-5, unreported)
	want := "| Link | Mb/s | Loss |\n| --- | --- | --- |\n| a | 109 (100) |  |\n| b | **89** (100) | 1.5e-5 |\n"
	if got := r.markdown(); got != want {
		t.Errorf("got\n%swant\n%s", got, want)
	}
}
