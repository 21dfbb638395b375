package join_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/join"
)

// everyOperator joins or merges inputs with the columns t, k and one more.
func everyOperator(t *testing.T, test func(*lab, operator)) {
	t.Helper()
	with := func(op operator, own ...join.Option) operator {
		return func(left, right array.RecordReader, options ...join.Option) (array.RecordReader, error) {
			return op(left, right, append(options, own...)...)
		}
	}
	for name, op := range map[string]operator{
		"hash": with(join.Hash, join.On("t")), "sorted": with(sorted, join.On("t")), "merge": with(merge, join.On("t")), "concat": concat,
		"backward": with(join.AsOf, join.Time("t"), join.On("k")), "nearest": with(join.AsOf, join.Time("t"), join.On("k"), join.Direction(join.Nearest)),
		"interval": with(interval(-3, 3), join.Time("t")), "late merge": with(merge, join.Time("t"), join.Lateness(join.Number(5))),
	} {
		t.Run(name, func(t *testing.T) { inLab(t, func(l *lab) { test(l, op) }) })
	}
}

func merge(left, right array.RecordReader, options ...join.Option) (array.RecordReader, error) {
	return join.Merge(inputs(left, right), options...)
}

func concat(left, right array.RecordReader, options ...join.Option) (array.RecordReader, error) {
	return join.Concat(inputs(left, right), options...)
}

func interval(lo, hi float64) operator {
	return func(left, right array.RecordReader, options ...join.Option) (array.RecordReader, error) {
		return join.Interval(left, right, join.Number(lo), join.Number(hi), options...)
	}
}

func (l *lab) counting(name string, batches int) paced {
	return l.generated(name, tv, batches, func(i int) arrow.Record {
		return l.record(tv, fmt.Sprintf("%d,p,a", 2*i), fmt.Sprintf("%d,q,b", 2*i+1))
	})
}

func TestDisorderIsAnError(t *testing.T) {
	inLab(t, func(l *lab) {
		on, at := l.options(join.On("t")), l.options(join.Time("t"))
		bad := func() paced { return l.file("bad.csv", tv, "1,p,a 7,p,b|8,p,c 5,p,d") }
		check := l.wantError(join.ErrOrder, "bad.csv", `"t"`, "row 4 has 5, after 8", "`lateness`")
		check(merge(bad(), l.counting("good", 9), on...))
		check(sorted(l.counting("good", 9), bad(), on...))
		check(join.AsOf(bad(), l.counting("good", 9), at...))
		check(interval(0, 1)(l.counting("good", 9), bad(), at...))

		// The left input ends long before the row that would have matched it.
		check(sorted(l.file("l", tv, "5,p,a"), bad(), on...))
		check(join.AsOf(l.file("l", tv, "5,p,a"), bad().source, at...))

		l.wantError(join.ErrOrder, "row 3 has 5, after 7")(merge(l.file("a", tv, "7,p,a -,p,b|5,p,c"), l.counting("b", 1), at...))
		l.wantError(join.ErrOrder, "row 3 has 4, after 5", "`sort`")(merge(l.file("a", tv, "-,p,b|5,p,c 4,p,d"), l.counting("b", 1), on...))
		l.wantError(join.ErrOrder, "after the watermark 9")(merge(l.file("a", tv, "t>=9|5,p,c"), l.counting("b", 1), on...))
		l.wantError(join.ErrOrder, `(1, "p"), after (1, "q")`)(merge(l.file("a", tv, "1,q,a 1,p,b"), l.counting("b", 1), l.options(join.On("t", "k"))...))
		l.wantError(join.ErrOrder, "row 4 has 5, after 8", "`lateness 2`", "`late-output`")(
			merge(bad(), l.counting("b", 1), append(at, join.Lateness(join.Number(2)))...))
	})
}

func TestRefusals(t *testing.T) {
	inLab(t, func(l *lab) {
		a, b, at, on := l.file("a.csv", tv, ""), l.file("b.csv", tw, ""), join.Time("t"), join.On("k")
		zoned := l.file("zoned", schemaOf("t", arrow.FixedWidthTypes.Timestamp_s, "k", i64, "list", arrow.ListOf(i64)), "")
		local := l.file("local", schemaOf("t", &arrow.TimestampType{}), "")
		hour := join.Duration(time.Hour)

		l.wantError(join.ErrUsage, "`how full`", "as-of")(join.AsOf(a, b, at, join.How(join.Full)))
		l.wantError(join.ErrUsage, "`how semi`", "more than two")(join.Sorted(inputs(a, b, b), on, join.How(join.Semi)))
		l.wantError(join.ErrUsage, "`lateness`", "hash")(join.Hash(a, b, on, join.Lateness(hour)))
		l.wantError(join.ErrUsage, "`on`")(join.Hash(a, b))
		l.wantError(join.ErrUsage, "`time`")(join.AsOf(a, b, on))
		l.wantError(join.ErrUsage, "`on`")(join.Merge(inputs(a, a)))
		l.wantError(join.ErrUsage, "no input")(join.Concat(nil))
		l.wantError(join.ErrUsage, "twice")(join.Hash(a, b, join.On("k", "k")))
		l.wantError(join.ErrUsage, "`source-column \"v\"`")(join.Concat(inputs(a), join.SourceColumn("v")))
		l.wantError(join.ErrUsage, "`tolerance 1h0m0s`", "plain numbers")(join.AsOf(a, b, at, join.Tolerance(hour)))
		l.wantError(join.ErrUsage, "`window 5`", "give a unit")(join.Window(zoned, zoned, join.Number(5), at))
		l.wantError(join.ErrUsage, "more than zero")(join.Window(a, b, join.Span{}, at))
		l.wantError(join.ErrUsage, "negative")(join.AsOf(a, b, at, join.Tolerance(join.Number(-1))))
		l.wantError(join.ErrUsage, "lower bound first")(interval(2, 1)(a, b, at))

		l.wantError(join.ErrColumn, "b.csv", `"v"`)(join.Hash(a, b, join.On("v")))
		l.wantError(join.ErrType, "zoned", "local", "`time-zone")(join.AsOf(zoned, local, at))
		l.wantError(join.ErrType, "a.csv", "zoned", "`type")(join.Hash(a, zoned, on))
		l.wantError(join.ErrType, `"list"`)(join.Hash(zoned, zoned, join.On("list")))
		l.wantError(join.ErrType, `"k"`, "not a timestamp")(join.AsOf(a, b, join.Time("k")))
		l.wantError(join.ErrType, "`lateness`")(sorted(a, b, on, join.Lateness(hour)))
		l.wantError(join.ErrType, "a.csv", "b.csv")(join.Concat(inputs(a, b)))
	})
}

func TestAFailingInputFailsTheOperator(t *testing.T) {
	for name, fail := range map[string]func(*lab) (arrow.Record, error){
		"unexpected EOF": func(*lab) (arrow.Record, error) { return nil, io.ErrUnexpectedEOF },
		"panicked":       func(*lab) (arrow.Record, error) { panic("oh") },
		"columns":        func(l *lab) (arrow.Record, error) { return l.record(kv, "1,a"), nil },
	} {
		everyOperator(t, func(l *lab, op operator) {
			good := l.counting("", 20)
			broken := l.source("broken", tv, func() (arrow.Record, error) {
				if record, _ := good.next(); record != nil {
					return record, nil
				}
				return fail(l)
			})
			_, err := drain(op(l.counting("l", 100), broken, l.options()...))
			if err == nil {
				l.Fatal("no error")
			}
			l.checkError(err, err, "broken", name)
		})
	}
}

func TestReleaseAtAnyPointFreesEverything(t *testing.T) {
	everyOperator(t, func(l *lab, op operator) {
		for batches := range 12 {
			r, err := op(l.counting("l", 50), l.counting("r", 50), l.options()...)
			if err != nil {
				l.Fatal(err)
			}
			for range batches {
				if !r.Next() {
					l.Fatal(r.Err())
				}
			}
			r.Release()
		}
	})
}

func TestBlockedInputsDoNotHoldUpCancellationOrRelease(t *testing.T) {
	everyOperator(t, func(l *lab, op operator) {
		left, right := l.pipe("l", tv), l.pipe("r", tv)
		left.send("1,p,a 2,p,b")
		ctx, cancel := context.WithTimeout(l.Context(), time.Minute)
		defer cancel()
		began := time.Now()
		l.wantError(context.DeadlineExceeded)(op(left, right, l.options(join.Context(ctx))...))
		if took := time.Since(began); took > time.Minute+time.Second {
			l.Errorf("it took %v", took)
		}
		right.send("3,p,c") // Its reader is still in Next, and must let go of this.
		synctest.Wait()
	})
}

func TestLateRowsHandlerCanFail(t *testing.T) {
	inLab(t, func(l *lab) {
		full := errors.New("full")
		l.wantError(full)(merge(l.file("a", tv, "2,p,a 1,p,b"), l.counting("b", 9),
			l.options(join.On("t"), join.LateRows(func(string, arrow.Record) error { return full }))...))
	})
}

func TestSpillFailures(t *testing.T) {
	inLab(t, func(l *lab) {
		options := l.options(join.On("t"), join.Memory(16<<10))
		disk := &join.FakeDisk{Room: 10 << 10}
		l.wantError(syscall.ENOSPC, "cannot spill", "`spill-dir`", "`memory`")(join.Hash(l.counting("l", 200), l.counting("r", 200), append(options, disk.Option())...))
		if disk.Open.Load() != 0 {
			l.Errorf("%d files are left", disk.Open.Load())
		}
		missing := filepath.Join(l.TempDir(), "missing")
		l.wantError(join.ErrSpill, missing)(join.Hash(l.counting("l", 200), l.counting("r", 200), append(options, join.SpillDir(missing))...))
	})
}

func TestSpillFilesAreRemoved(t *testing.T) {
	inLab(t, func(l *lab) {
		dir, disk := l.TempDir(), new(join.FakeDisk)
		rows, err := drain(join.Hash(l.counting("l", 100), l.counting("r", 100), l.options(join.On("t"), join.Memory(16<<10), join.SpillDir(dir))...))
		if left, _ := os.ReadDir(dir); err != nil || len(rows) != 200 || len(left) != 0 {
			l.Errorf("%d rows, error %v, files %v", len(rows), err, left)
		}
		r, _ := join.Hash(l.counting("l", 100), l.counting("r", 100), l.options(join.On("t"), join.Memory(16<<10), disk.Option())...)
		for disk.Open.Load() == 0 && r.Next() {
			synctest.Wait()
		}
		if r.Release(); disk.Created.Load() == 0 || disk.Open.Load() != 0 {
			l.Errorf("after an early release, %d of %d files are left", disk.Open.Load(), disk.Created.Load())
		}
	})
}

func TestParseSpan(t *testing.T) {
	inLab(t, func(l *lab) {
		seconds := schemaOf("t", &arrow.DurationType{Unit: arrow.Second})
		for span, want := range map[string]int{"90m": 5400, "1d": 86400, "1h30m": 5400, "1.5h": 5400, "+2500ms": 2, "1w": 604800, "0": 0} {
			parsed, err := join.ParseSpan(span)
			if err != nil || parsed.String() != span {
				l.Fatal(parsed, err)
			}
			left := l.file("l", seconds, fmt.Sprintf("%ds %ds", want, want+1))
			l.want(fmt.Sprintf("%ds", want))(join.AsOf(left, l.file("r", seconds, "0s"), l.options(join.Time("t"), join.Tolerance(parsed), join.How(join.Semi))...))
		}
		for _, bad := range []string{"", "-", "m", "5x", "1h30", "1 h", "NaN", "1e9999", "1/2", "--1h"} {
			_, err := join.ParseSpan(bad)
			l.checkError(err, join.ErrUsage, "90m")
		}
	})
}
