package job

import (
	"strings"
	"testing"
	"time"

	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/join"
)

// State folders hold these lines, so a change here makes every later release refuse them.
func TestTheQueryKeepsItsWording(t *testing.T) {
	t.Chdir(t.TempDir())
	span := func(text string) *join.Span {
		s, err := join.ParseSpan(text)
		if err != nil {
			t.Fatal(err)
		}
		return &s
	}
	readings := &Input{
		Stream: "readings", Sources: AnySources, Columns: []string{"site", "raw"}, Where: "raw > 0", Union: true,
		Partition: Partition{Index: 1, Count: 2, On: []string{"site"}}, QuietAfter: time.Minute, Expect: []string{"north"},
		Order: Order{Lateness: span("1m"), IdleTimeout: time.Minute},
	}
	gains := &Input{From: file.Source{Paths: []string{"gains/*.csv"}, TimeZone: "UTC"}, Sort: true}
	merged := &Merge{
		Inputs: []Table{readings}, On: []string{"time"}, SourceColumn: "from",
		LateOutput: file.Sink{Path: "late.csv"},
	}
	joined := &Join{
		Inputs: []Table{merged, gains}, On: []string{"site=id"}, Time: "time", How: new(join.Inner),
		AsOf: new(join.Backward), Tolerance: span("1h"),
	}
	p, err := Job{Memory: 1 << 30, SpillDir: "elsewhere", Outputs: []Output{
		{From: joined, To: file.Sink{Path: "out.parquet", RollEvery: time.Hour}},
		{From: &Input{Stream: "other", Sources: 3}, Stream: "copy", Sinks: 2},
	}}.plan()
	if err != nil {
		t.Fatal(err)
	}
	const want = `table 1: stream readings
table 1: sources any
table 1: column site
table 1: column raw
table 1: where raw > 0
table 1: union
table 1: partition 1/2
table 1: partition on site
table 1: lateness 1m
table 2: merge of tables 1
table 2: late-output path late.csv
table 2: on time
table 2: source-column from
table 3: from path gains/*.csv
table 3: from time-zone UTC
table 3: sort
table 4: join of tables 2, 3
table 4: on site=id
table 4: time time
table 4: how inner
table 4: asof backward
table 4: tolerance 1h
table 5: stream other
table 5: sources 3
table 6: recv of tables 5
output 1: from table 4
output 1: to path out.parquet
output 1: to rolled
output 2: from table 6
output 2: stream copy
output 2: sinks 2`
	if got := strings.Join(p.query(), "\n"); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestTheQueryOfASummaryKeepsItsWording(t *testing.T) {
	days := &Aggregate{
		Inputs: []Table{&Input{Stream: "readings"}}, By: []string{"site"}, Agg: []string{"n = count(*)", "mean = avg(level)"},
		Time: "time", Every: new(join.Duration(time.Hour)), WindowZone: time.UTC, Order: Order{Lateness: new(join.Duration(time.Second))},
		Computed: Computed{Add: []string{"total = n * mean"}, Having: "n > 1"},
	}
	p, err := Job{Outputs: []Output{{From: days, Stream: "days"}}}.plan()
	if err != nil {
		t.Fatal(err)
	}
	const want = `table 1: stream readings
table 2: aggregate of tables 1
table 2: add total = n * mean
table 2: having n > 1
table 2: by site
table 2: agg n = count(*)
table 2: agg mean = avg(level)
table 2: time time
table 2: every 1h0m0s
table 2: window-zone UTC
table 2: lateness 1s
output 1: from table 2
output 1: stream days`
	if got := strings.Join(p.query(), "\n"); got != want {
		t.Errorf("got\n%s", got)
	}
	if got := strings.Join(p.columns(days.Inputs[0].(*Input)), " "); got != "time site level" {
		t.Errorf("the sources are asked for %s", got)
	}
}
