package job_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/job"
	"github.com/braid-fabric/braid/join"
)

// liveEvents returns the first column of each batch and watermark that a stage gives before its live input falls silent.
func liveEvents(t *testing.T, stage job.Table) (events []string) {
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithTimeout(t.Context(), time.Minute)
		defer stop()
		out := &sink{gradual: true, each: func(event connector.Event) {
			switch event.Kind {
			case connector.Watermark:
				events = append(events, fmt.Sprint(event.Record.ColumnName(0), ">=", event.Record.Column(0).ValueStr(0)))
			case connector.Batch:
				events = append(events, event.Record.Column(0).String())
			default:
			}
		}}
		if _, err := (job.Job{Outputs: []job.Output{{From: stage, To: out}}}).Run(ctx); !errors.Is(err, context.DeadlineExceeded) {
			t.Error(err)
		}
	})
	return events
}

func TestComputedColumnsKeepWatermarksTrue(t *testing.T) {
	live := func() []job.Table { return []job.Table{source{batches: [][]int64{{1, 2, 15, 27}}, live: true}.input()} }
	windows := func(inputs []job.Table, c job.Computed) job.Table {
		return &job.Aggregate{Inputs: inputs, Time: "t", Every: new(join.Number(10)), Agg: []string{"n = count(*)"}, Computed: c}
	}
	filtered := func(add ...string) job.Table {
		return &job.Merge{Inputs: live(), On: []string{"t"}, Computed: job.Computed{Add: add, Having: "twice < 10"}}
	}
	for want, stage := range map[string]job.Table{
		"[0 10] t>=20": windows(live(), job.Computed{Add: []string{"n = -n"}}),
		"[100 90]":     windows(live(), job.Computed{Add: []string{"t = 100 - t"}}),
		"[1 2] t>=27":  filtered(),
		"[-1 -2]":      filtered("t = -t"),
		"[0] t>=20":    windows([]job.Table{filtered()}, job.Computed{}),
	} {
		events := liveEvents(t, stage)
		for i := len(events) - 2; i >= 0; i-- { // How many come on the way depends on timing.
			if strings.Contains(events[i], ">=") {
				events = append(events[:i], events[i+1:]...)
			}
		}
		same(t, strings.Join(events, " "), want)
	}
}

func TestAMistakeInAnExpressionComesBeforeAnyRow(t *testing.T) {
	for says, c := range map[string]job.Computed{
		"`add` \"x\"": {Add: []string{"x = twise + 1"}},
		"`having`":    {Having: "t LIKE 'a%'"},
	} {
		out := &sink{gradual: true}
		_, err := job.Job{Outputs: []job.Output{{From: &job.Concat{Inputs: []job.Table{source{batches: counting(1)}.input()}, Computed: c}, To: out}}}.Run(t.Context())
		if err == nil || !strings.Contains(err.Error(), says) || out.schema != nil {
			t.Errorf("%v: got %v, and the output was offered %v", c, err, out.schema)
		}
	}
}

func TestAPartitionNeverSplitsAGroup(t *testing.T) {
	in := func(index int, on ...string) job.Table {
		return &job.Input{From: source{}, Partition: job.Partition{Index: index, Count: 2, On: on}}
	}
	whole := func() job.Table { return source{}.input() }
	joined := func(how join.Kind, c job.Computed, inputs ...job.Table) job.Table {
		return &job.Join{Inputs: inputs, On: []string{"a=id"}, How: &how, Computed: c}
	}
	var plain job.Computed
	for name, c := range map[string]struct {
		inputs []job.Table
		sound  bool
	}{
		"by its groups":           {[]job.Table{in(0), in(0)}, true},
		"by a part of them":       {[]job.Table{in(0, "b")}, true},
		"by another column":       {[]job.Table{in(0, "b", "c")}, false},
		"only one input":          {[]job.Table{whole(), in(0)}, false},
		"different shares":        {[]job.Table{in(0), in(1)}, false},
		"different keys":          {[]job.Table{in(0, "a"), in(0, "b")}, false},
		"a join by one of them":   {[]job.Table{joined(join.Full, plain, in(0), in(0))}, true},
		"a join with a table":     {[]job.Table{joined(join.Left, plain, in(0), whole())}, true},
		"a full join with one":    {[]job.Table{joined(join.Full, plain, in(0), whole())}, false},
		"a join by another":       {[]job.Table{&job.Join{Inputs: []job.Table{in(0), in(0)}, On: []string{"c"}}}, false},
		"a key that was replaced": {[]job.Table{joined(join.Left, job.Computed{Add: []string{"a = a % 3"}}, in(0), in(0))}, false},
	} {
		err := job.Job{Outputs: []job.Output{{From: &job.Aggregate{Inputs: c.inputs, By: []string{"a", "b"}}, To: &sink{}}}}.Check()
		if c.sound && err != nil || !c.sound && (!errors.Is(err, job.ErrUsage) || !strings.Contains(err.Error(), "would split")) {
			t.Errorf("%s: %v", name, err)
		}
	}
	// Rows are dealt out without a key only if nothing groups them, so the input itself is refused.
	dealt := &job.Concat{Inputs: []job.Table{&job.Input{Stream: "s", Partition: job.Partition{Count: 2}}}}
	err := job.Job{Outputs: []job.Output{{From: &job.Aggregate{Inputs: []job.Table{dealt}, By: []string{"a"}}, To: &sink{}}}}.Check()
	if says(t, err, "`partition` needs `on`"); !errors.Is(err, job.ErrUsage) {
		t.Errorf("%v is no usage error", err)
	}
}

func TestAChangedExpressionIsAChangedQuery(t *testing.T) {
	inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
		s, in := newSite("sink"), endless(input(log, 1, 60))
		summary := func(agg, add, having string) job.Job {
			a := &job.Aggregate{Inputs: []job.Table{&job.Input{From: in}}, Time: "t", Every: new(join.Number(32)), Agg: []string{agg}}
			a.Computed = job.Computed{Add: []string{add}, Having: having}
			return job.Job{Outputs: []job.Output{{From: a, To: simSink{file.Sink{Path: "out.csv"}}}}}
		}
		s.runFor(time.Minute, summary("n = sum(k)", "m = n + 1", "m > 0"))
		says(t, s.start(summary("n = sum(id)", "m = n + 1", "m > 0")).wait(), "agg n = sum(id)")
		says(t, s.start(summary("n = sum(k)", "m = n + 2", "m > 0")).wait(), "add m = n + 2")
		says(t, s.start(summary("n = sum(k)", "m = n + 1", "m > 1")).wait(), "having m > 1")
		s.runFor(time.Minute, summary("n = sum(k)", "m = n + 1", "m > 0"))
	})
}

// planSummary makes an aggregate of several sources, perhaps in partitions, and perhaps with too little memory.
func (w *simWorld) planSummary() {
	sources, partitions, every := 1+w.plan.below(3), pick(w.plan, 1, 2), pick[int64](w.plan, 0, 50, 400)
	w.about = fmt.Sprintf("aggregate of %d sources, %d partitions, every %d", sources, partitions, every)
	groups := map[[2]int64][]int64{}
	for _, r := range w.addSources("left", sources, 1, false) {
		key := [2]int64{r.k}
		if every > 0 {
			key[1] = r.t / every
		}
		groups[key] = append(groups[key], r.id)
	}
	result := simResult{names: []string{"out"}}
	for _, ids := range groups {
		var sum int64
		for _, id := range ids {
			sum += id
		}
		if sum%5 != 0 {
			result.want = append(result.want, fmt.Sprint(slices.Min(ids), "+", sum))
		}
	}
	for i := range partitions {
		a := &job.Aggregate{
			Inputs: []job.Table{&job.Input{Stream: "left", Sources: sources, Partition: job.Partition{Index: i, Count: partitions}}},
			By:     []string{"k"}, Agg: []string{"id = min(id)", "total = sum(id)"},
			Computed: job.Computed{Add: []string{"id_right = total::BIGINT"}, Having: "id_right % 5 <> 0"},
		}
		if every > 0 {
			a.Time, a.Every, a.Lateness, result.order = "t", new(join.Number(float64(every))), pick(w.plan, nil, new(join.Number(15))), "t"
		}
		p := w.add(fmt.Sprint("sink", i), job.Output{From: a, To: w.fileOutput("out", w.plan.chance(0.5))})
		if a.Lateness == nil {
			p.job.Memory = pick[int64](w.plan, 0, 4<<10)
		}
		result.hosts = append(result.hosts, p)
	}
	w.results = append(w.results, result)
}

func TestEveryRowIsSummedOnceWhateverFails(t *testing.T) {
	for seed := *firstSeed; seed < *firstSeed+*schedules/6; seed++ {
		synctest.Test(t, func(t *testing.T) {
			w := newWorld(uint64(seed))
			w.budget.Store(int64(2 + w.plan.below(25)))
			w.planSummary()
			if err := w.run(); err != nil {
				t.Fatalf("seed %d, %s: %v\n%s", seed, w.about, err, strings.Join(w.diary, "\n"))
			}
		})
	}
}
