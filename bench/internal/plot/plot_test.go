package plot

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestSaveDrawsEveryChartAndLabel(t *testing.T) {
	x, y := []float64{1, 10, 100}, []float64{300, 380, 20}
	path := filepath.Join(t.TempDir(), "new", "chart.svg")
	err := Save(path,
		Chart{Title: "Lines", XLabel: "RTT (ms)", YLabel: "Mb/s", LogX: true, Series: []Series{
			{Name: "ours", X: x, Y: y, Style: LinePoints},
			{Name: "theirs", X: x, Y: y, Style: Rings, Color: 1},
			{Name: "limit", X: x, Y: []float64{400, 400, 400}, Style: Dashed},
		}},
		Chart{Title: "Bars", Groups: []string{"long", "lossy", "bad"}, Series: []Series{
			{Name: "left", Y: y, Style: Bars}, {Name: "right", Y: x, Style: Bars},
		}})
	if err != nil {
		t.Fatal(err)
	}
	svg, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	for _, label := range []string{"Lines", "RTT (ms)", "ours", "theirs", "limit", "400", "Bars", "lossy", "right"} {
		if !strings.Contains(string(svg), ">"+label+"<") {
			t.Errorf("the SVG lacks the label %q", label)
		}
	}
}

func TestSaveRefusesWhatItCannotDraw(t *testing.T) {
	for cause, chart := range map[string]Chart{
		"2 X values but 1": {Series: []Series{{X: []float64{1, 2}, Y: []float64{1}}}},
		"logarithmic":      {LogY: true, Series: []Series{{X: []float64{1, 2}, Y: []float64{0, 1}}}},
	} {
		if err := Save(filepath.Join(t.TempDir(), "c.svg"), chart); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want an error that says %q", err, cause)
		}
	}
}
