package harness

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
)

func TestComparisonInterleavesAndReports(t *testing.T) {
	broken := errors.New("broken")
	var order []string
	var out strings.Builder
	err := Comparison{
		Title:      "title",
		Contenders: []string{"ours", "peer", "slow", "broken", "unwanted"},
		Columns:    []Column{{Title: "Mb/s"}, {Title: "Drops", Decimals: 1}},
		Trial: func(_ context.Context, name string, seed uint64) (Result, error) {
			order = append(order, name)
			switch name {
			case "ours":
				return Result{"Mb/s": []float64{90, 10, 30}[seed-1], "Drops": 2}, nil
			case "slow":
				return nil, fmt.Errorf("%w after 9 s", ErrGaveUp)
			case "broken":
				return nil, broken
			}
			return Result{"Mb/s": 20}, nil
		},
	}.Run(t.Context(), Options{Repeats: 3, Peers: []string{"ours", "peer", "slow", "broken"}}, &out)

	if !errors.Is(err, broken) {
		t.Errorf("the error is %v", err)
	}
	if got := strings.Join(order, " "); got != "ours peer slow broken peer ours ours peer" {
		t.Errorf("the order was %s", got)
	}
	const want = `|  | Mb/s | ours ÷ this | Drops |
| --- | ---: | ---: | ---: |
| ours | 30 (10–90) | 1.00 | 2.0 |
| peer | 20 | 1.50 |  |
| slow | not finished after 9 s | | |
| broken | failed | | |
`
	if !strings.Contains(out.String(), want) {
		t.Errorf("got\n%s\nwant\n%s", &out, want)
	}
}
