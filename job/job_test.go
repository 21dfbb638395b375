package job_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/job"
	"github.com/braid-fabric/braid/join"
)

var errBroken = errors.New("broken")

func to(from job.Table, sinks ...*sink) job.Job {
	var j job.Job
	for _, s := range sinks {
		j.Outputs = append(j.Outputs, job.Output{From: from, To: s})
	}
	return j
}

func TestTheCommitSequence(t *testing.T) {
	for failsAt, want := range map[string]string{
		"":        "prepare, prepare, publish a, publish b, close <nil>",
		"open":    "abort a, close broken",
		"write":   "abort b, abort a, close broken",
		"publish": "prepare, prepare, publish a, publish b, abort b, close broken",
	} {
		var d diary
		a, b := &sink{name: "a", diary: &d}, &sink{name: "b", diary: &d, failsAt: failsAt, failure: errBroken}
		summary, err := to(source{batches: counting(3), diary: &d}.input(), a, b).Run(t.Context())
		same(t, strings.Join(d.calls, ", "), want)
		same(t, errors.Is(err, errBroken), failsAt != "")
		if failsAt == "" {
			same(t, summary.Outputs[1], job.Written{Rows: 3000, Outcome: "kept"})
		}
	}
}

func TestNothingIsPublishedUnlessAllIsPrepared(t *testing.T) {
	a, b := &sink{}, &sink{failsAt: "prepare", failure: errBroken}
	_, err := to(source{batches: counting(1)}.input(), a, b).Run(t.Context())
	same(t, errors.Is(err, errBroken), true)
	same(t, a.String()+" "+b.String(), "unpublished unpublished")
}

func TestAFailedInputIsNamedAndPublishesNothing(t *testing.T) {
	out := &sink{}
	_, err := to(&job.Concat{Inputs: []job.Table{source{batches: counting(2), failure: errBroken}.input()}}, out).Run(t.Context())
	same(t, fmt.Sprint(err), "probe: broken")
	same(t, out.String(), "unpublished")
}

func TestColumnsAndPartitionsOfAConnectorThatCannotChoose(t *testing.T) {
	var all []int64
	for i := range 3 {
		in, out := source{batches: counting(2)}.input(), &sink{}
		in.Columns, in.Partition = []string{"TWICE"}, job.Partition{Index: i, Count: 3, On: []string{"t"}}
		_, err := to(in, out).Run(t.Context())
		check(t, err)
		same(t, out.schema.Field(0).Name+" "+out.schema.Field(1).Name, "twice t")
		same(t, len(out.times) > 500, true)
		all = append(all, out.times...)
	}
	slices.Sort(all)
	same(t, len(slices.Compact(all)), 2000)
	same(t, all[1999], 3998)
}

func TestASlowOutputHoldsTheInputBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var given atomic.Int64
		var taken int64
		fast, slow := &sink{}, &sink{pause: 100 * time.Millisecond}
		slow.each = func(connector.Event) {
			// Everything else is asleep by now, as time moves only then.
			if taken++; given.Load() > taken+10 {
				t.Errorf("%d batches were read for %d that were written", given.Load(), taken)
			}
		}
		j := to(source{batches: counting(100), given: &given}.input(), fast, slow)
		j.Memory, j.SpillDir = 1<<20, "no such folder"
		_, err := j.Run(t.Context())
		check(t, err)
		same(t, len(slow.times), 100_000)
		same(t, fast.String(), slow.String())
	})
}

// This join reads its right side a long way ahead of its left, and both come from one input.
func TestBranchesThatMeetAgainDoNotDeadlock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		in, out, spillDir := source{batches: counting(100)}.input(), &sink{}, t.TempDir()
		joined := &job.Join{Inputs: []job.Table{in, in}, Time: "t", Between: &[2]join.Span{join.Number(60_000), join.Number(60_000)}}
		core, logs := observer.New(zap.InfoLevel)
		j := to(joined, out)
		j.Memory, j.SpillDir, j.Logger = 1<<20, spillDir, zap.New(core)
		began := time.Now()
		_, err := j.Run(t.Context())
		check(t, err)
		same(t, time.Since(began), 0) // In virtual time, so no timer was needed.
		same(t, out.String(), fmt.Sprint(slices.Concat(counting(40)...)))
		same(t, logs.FilterMessageSnippet("wait on disk").Len(), 1)
		left, _ := os.ReadDir(spillDir)
		same(t, len(left), 0)
	})
}

// Whoever reads these two outputs takes all of the one before any of the other.
func TestOutputsThatWaitForEachOtherDoNotDeadlock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ended := make(chan struct{})
		first := &sink{each: func(event connector.Event) {
			if event.Kind == connector.End {
				close(ended)
			}
		}}
		second := &sink{each: func(connector.Event) { <-ended }}
		j := to(source{batches: counting(100)}.input(), first, second)
		j.Memory, j.SpillDir = 1<<20, t.TempDir()
		_, err := j.Run(t.Context())
		check(t, err)
		same(t, len(first.times), 100_000)
		same(t, second.String(), first.String())
	})
}

func lateMerge(late *sink, sources ...source) *job.Merge {
	m := &job.Merge{On: []string{"t"}, Order: job.Order{Lateness: new(join.Number(10))}, LateOutput: late}
	for _, s := range sources {
		m.Inputs = append(m.Inputs, s.input())
	}
	return m
}

func TestRowsThatWereReadOutliveTheJob(t *testing.T) {
	feed := source{batches: [][]int64{{1, 30}, {25, 2}}, live: true}
	for name, c := range map[string]struct {
		other source
		want  error
	}{
		"it is stopped":       {source{live: true}, context.DeadlineExceeded},
		"another input fails": {source{live: true, failure: errBroken}, errBroken},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
				defer cancel()
				late, rolled, whole := &sink{}, &sink{gradual: true}, &sink{}
				core, logs := observer.New(zap.WarnLevel)
				j := to(&job.Concat{Inputs: []job.Table{lateMerge(late, feed, c.other)}}, rolled, whole)
				j.Logger = zap.New(core)
				summary, err := j.Run(ctx)
				same(t, errors.Is(err, c.want), true)
				same(t, rolled.String()+late.String()+whole.String(), "[1 25 30][2]unpublished")
				same(t, summary.Late[0].Rows, 1)
				same(t, logs.FilterMessageSnippet("given up").FilterField(zap.Int64("rows", 3)).Len(), 1)
			})
		})
	}
}

func TestAnOutputThatHasEnoughEndsALiveJobWell(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var d diary
		late, out := &sink{}, &sink{failsAt: "write", failure: connector.ErrEnough}
		_, err := to(lateMerge(late, source{batches: [][]int64{{1, 30}, {2}}, live: true, diary: &d}), out).Run(t.Context())
		check(t, err)
		same(t, out.String()+late.String()+fmt.Sprint(d.calls), "[1][2][close <nil>]")
	})
}

func TestAnInputsOwnLatenessOutranksItsStages(t *testing.T) {
	late, out := &sink{}, &sink{}
	m := lateMerge(late, source{batches: [][]int64{{50, 20}}}, source{batches: [][]int64{{51, 21}}})
	m.Inputs[1].(*job.Input).Lateness = new(join.Number(40))
	_, err := to(m, out).Run(t.Context())
	check(t, err)
	same(t, out.String()+late.String(), "[21 50 51][20]")
}

func TestCheckNamesThePartAndNoFlag(t *testing.T) {
	in, circle := source{}.input(), &job.Concat{}
	circle.Inputs = []job.Table{circle}
	both := []job.Table{in, in}
	for want, table := range map[string]job.Table{
		"`asof` needs `time`":   &job.Join{Inputs: both, AsOf: new(join.Backward)},
		"`tolerance` has no":    &job.Join{Inputs: both, On: []string{"t"}, Tolerance: new(join.Number(1))},
		"needs two inputs":      &job.Join{Inputs: both[:1], On: []string{"t"}},
		"merge needs `on`":      &job.Merge{Inputs: both},
		"its own result":        circle,
		"lacks an input":        &job.Concat{},
		"either a connector":    &job.Input{},
		"`partition` needs":     &job.Input{From: source{}, Partition: job.Partition{Count: 2}},
		"order does not matter": &job.Input{From: source{}, Order: job.Order{IdleTimeout: time.Second}},
	} {
		err := to(table, &sink{}).Check()
		fault, ok := errors.AsType[*job.Error](err)
		if !ok || fault.Table != table || !errors.Is(err, job.ErrUsage) || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "--") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	_, err := to(&job.Input{Stream: "x"}, &sink{}).Run(t.Context())
	same(t, errors.Is(err, job.ErrUsage), true)
}

func TestAStopReachesEveryBranchOfAStage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		held := lateMerge(&sink{}, source{batches: [][]int64{{1, 5, 3}}, live: true})
		first, second := &sink{gradual: true}, &sink{gradual: true}
		j := to(held, first)
		j.Outputs = append(j.Outputs, job.Output{From: &job.Merge{Inputs: []job.Table{source{live: true}.input(), held}, On: []string{"t"}}, To: second})
		_, err := j.Run(ctx)
		same(t, errors.Is(err, context.DeadlineExceeded), true)
		same(t, first.String()+second.String(), "[1 3 5][1 3 5]")
	})
}
