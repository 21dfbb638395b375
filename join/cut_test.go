package join_test

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/join"
)

// recast gives an input another lifetime. If that is live, its end is cut.
type recast struct {
	connector.Reader
	lifetime connector.Lifetime
}

func (l *lab) recast(input array.RecordReader, lifetime connector.Lifetime) array.RecordReader {
	r := flow.Records(recast{flow.Events(input), lifetime})
	l.Cleanup(r.Release)
	return r
}

func (r recast) Info() connector.Info {
	info := r.Reader.Info()
	info.Lifetime = r.lifetime
	return info
}

func (r recast) Next(ctx context.Context) (connector.Event, error) {
	event, err := r.Reader.Next(ctx)
	event.Cut = event.Kind == connector.End && r.lifetime == connector.Live
	return event, err
}

// counting returns a logger, and how many rows of an input its warnings have counted.
func counting() (join.Option, func(input string) int) {
	core, logs := observer.New(zap.WarnLevel)
	return join.Logger(zap.New(core)), func(input string) (rows int) {
		for _, entry := range logs.FilterField(zap.String("input", input)).All() {
			rows += int(entry.ContextMap()["rows"].(int64))
		}
		return rows
	}
}

// Some inputs are cut at a random row, and the oracle knows the rows that would have followed.
func TestACutGivesWhatIsCertainAndLosesNoRow(t *testing.T) {
	everyScenario(t, func(t *trial, s scenario) {
		t.longPause, t.glitches = 10*time.Millisecond, false
		given, seen := t.tables(s)
		var readers []array.RecordReader
		read, surely := make([][]row, s.inputs), t.IntN(s.inputs) // Nil for a finite input.
		lookup := strings.Contains(s.name, "lookup")
		for i, rows := range given {
			lifetime := connector.Finite
			// Nothing is certain of a table that is cut before it has been read.
			if lookup && i == 0 || !lookup && (i == surely || t.IntN(2) == 0) {
				rows, lifetime = append([]row{}, rows[:t.IntN(len(rows)+1)]...), connector.Live
				read[i] = rows
			}
			readers = append(readers, t.recast(t.input(inputName(i), t.schema(), rows, s.order), lifetime))
		}
		logger, counted := counting()
		options := []join.Option{logger}
		if s.order != nil && t.IntN(2) == 0 {
			options = append(options, t.lateRows())
		}
		o := t.run(s, readers, options...).toEnd()
		if o.err != nil {
			t.Fatal(o.err)
		}

		results := s.oracle(seen)
		want, extra := t.render(results, t.keyText), slices.Clone(o.rows)
		written, owed := map[string]bool{}, map[string]int{}
		for n, r := range results {
			at := slices.Index(extra, want[n])
			if at >= 0 {
				extra = slices.Delete(extra, at, at+1)
			}
			parts := partsOf(s, r, given)
			if at < 0 && isCertain(s, parts, read) {
				t.Errorf("%s is certain, and missing", want[n])
			}
			for i, p := range parts {
				if p != nil && slices.Contains(read[i], *p) && (i == 0 || !strings.HasPrefix(s.name, "as-of")) {
					name := inputName(i) + strings.Join(p.cells(t.keyText), ",")
					written[name], owed[name] = written[name] || at >= 0, i
				}
			}
		}
		if len(extra) > 0 || s.name == "merge" && !slices.IsSortedFunc(o.rows, func(a, b string) int { return slices.Index(want, a) - slices.Index(want, b) }) {
			t.Errorf("wrong rows %v, or a wrong order", extra)
		}
		lost := make([]int, s.inputs)
		for name, i := range owed {
			if !written[name] && !slices.Contains(t.late[inputName(i)], strings.TrimPrefix(name, inputName(i))) {
				lost[i]++
			}
		}
		for i, rows := range lost {
			if n := counted(inputName(i)); n < rows || n > len(given[i]) || n > 0 && len(options) > 1 {
				t.Errorf("%d rows of input %d are nowhere, and %d are counted", rows, i, n)
			}
		}
		if !o.last.Cut && len(o.rows) < len(want) {
			t.Error("rows are missing, and the end is not cut")
		}
		if t.Failed() {
			t.Logf("%+v, lateness %d\nread %v\n  of %v\n got %v", t.rules, t.lateness, read, given, o.rows)
		}
	})
}

// partsOf returns a result with a place for each input.
func partsOf(s scenario, r result, given [][]row) result {
	parts := make(result, s.inputs)
	if s.name != "merge" && s.name != "concat" {
		copy(parts, r)
	} else if i := slices.IndexFunc(given, func(rows []row) bool { return slices.Contains(rows, *r[0]) }); i >= 0 {
		parts[i] = r[0]
	}
	return parts
}

// isCertain reports whether a result has a row of a cut input, and no unseen row could change it.
func isCertain(s scenario, parts result, read [][]row) bool {
	owed := false
	for i, p := range parts {
		switch {
		case read[i] == nil, p == nil && (s.name == "merge" || s.name == "concat"):
		case p == nil || !slices.Contains(read[i], *p) || i == 1 && strings.HasPrefix(s.name, "as-of"):
			return false
		default:
			owed = true
		}
	}
	return owed
}

// asides collects what LateRows gets.
type asides []string

func (a *asides) option() join.Option {
	return join.LateRows(func(input string, rows arrow.Record) error {
		for row := range rowsOf(rows) {
			*a = append(*a, input+":"+row)
		}
		return nil
	})
}

func TestWhatACutSettles(t *testing.T) {
	at, key, five := join.Time("t"), join.On("k"), join.Lateness(join.Number(5))
	for name, c := range map[string]struct {
		op                       operator
		options                  []join.Option
		left, right, want, aside string
	}{
		"merge":                  {merge, []join.Option{at, five}, "1,p 20,p 15,p", "3,q 19,q", "1,p 3,q 15,p 19,q 20,p", ""},
		"backward":               {join.AsOf, []join.Option{at, key}, "2,p 4,p 5,p 6,p -,p", "1,p 5,p", "2,p,1 4,p,1 -,p,-", "l:5,p l:6,p"},
		"backward, ahead":        {join.AsOf, []join.Option{at, key}, "2,p", "1,p 5,p", "2,p,1", "r:5,p"},
		"backward with lateness": {join.AsOf, []join.Option{at, key, five}, "14,p 18,p", "10,p 20,p", "14,p,10", "l:18,p r:20,p"},
		"forward": {join.AsOf, []join.Option{at, key, join.Direction(join.Forward), join.Tolerance(join.Number(3))},
			"1,q 3,q 4,p 6,p", "5,p", "1,q,- 4,p,5", "l:3,q l:6,p"},
		"sorted":   {sorted, []join.Option{key, join.How(join.Full)}, "1,p 2,q 3,s", "4,q 5,r", "1,p,- 2,q,4 -,r,5", "l:3,s"},
		"anti":     {sorted, []join.Option{key, join.How(join.Anti)}, "1,p 2,q 3,s", "4,q", "1,p", "l:3,s"},
		"interval": {interval(0, 2), []join.Option{at, key, join.How(join.Left), five}, "1,p 8,p 14,q", "10,r 15,q", "1,p,- 14,q,15", "l:8,p r:10,r"},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				var aside asides
				left, right := l.port("l", tk, c.left, "cut"), l.port("r", tk, c.right)
				o := l.events(c.op(left.reader, right.reader, l.options(append(c.options, aside.option())...)...)).toEnd()
				if o.err != nil || !o.last.Cut || !sameSet(o.rows, strings.Fields(c.want)) || !sameSet(aside, strings.Fields(c.aside)) {
					l.Errorf("got %v, set aside %v, error %v", o.text, aside, o.err)
				}
			})
		})
	}
}

// The merge gives 20 although the other source may have had 12, which the join must not rule out.
func TestAJoinKnowsOfGapsInAMerge(t *testing.T) {
	inLab(t, func(l *lab) {
		var aside asides
		options := l.options(join.Time("t"), aside.option())
		right, err := merge(l.port("a", tk, "1,p 10,p", "cut").reader, l.port("b", tk, "20,q").reader, options...)
		if err != nil {
			l.Fatal(err)
		}
		defer right.Release()
		o := l.events(join.AsOf(l.port("l", tk, "5,p 15,p").reader, right, options...)).toEnd()
		if o.err != nil || !o.last.Cut || !sameSet(o.rows, []string{"5,p,1,p"}) || !sameSet(aside, []string{"l:15,p", "a + b:20,q"}) {
			l.Errorf("got %v, set aside %v, error %v", o.text, aside, o.err)
		}
	})
}

func TestACutReadsAFileOnlyAsFarAsItMust(t *testing.T) {
	everyOperator(t, func(l *lab, op operator) {
		for _, events := range [][]string{{"cut"}, {"20,p,a", "cut"}} {
			file := l.generated("file", tv, 1000, func(i int) arrow.Record {
				time.Sleep(time.Millisecond)
				return l.record(tv, cell(2*i)+",p,b")
			})
			o := l.events(op(l.port("live", tv, events...).reader, file, l.options()...)).toEnd()
			whole := len(events) > 1 && strings.HasSuffix(l.Name(), "hash")
			if pulls := file.pulls.Load(); o.err != nil || !o.last.Cut || !whole && pulls > 20 || len(events) > 1 && len(o.rows) == 0 {
				l.Errorf("%d batches read for %v: got %v, %v", pulls, events, o.text, o.err)
			}
		}
	})
}

func TestTheEndOfTheReadersContextIsACut(t *testing.T) {
	inLab(t, func(l *lab) {
		ctx, stop := context.WithTimeout(l.Context(), time.Minute)
		defer stop()
		blocked := l.pipe("blocked", tk)
		blocked.send("2,q")
		o := l.events(merge(l.port("a", tk, "3,p 1,p").reader, blocked, l.options(join.Time("t"), join.Lateness(join.Number(9)))...))
		o.ctx = ctx
		if o.toEnd(); o.err != nil || !o.last.Cut || strings.Join(o.rows, " ") != "1,p 2,q 3,p" {
			l.Errorf("got %v, %v", o.text, o.err)
		}
		l.wantError(flow.ErrCut)(concat(l.port("a", tk, "cut").reader, l.port("b", tk).reader))
	})
}

func TestAFailureLosesNoRow(t *testing.T) {
	inLab(t, func(l *lab) {
		logger, counted := counting()
		options := l.options(join.Time("t"), join.Lateness(join.Number(5)), logger)
		check := func(o *outcome, kind error, rows string) {
			l.Helper()
			if o.toEnd(); !errors.Is(o.err, kind) || strings.Join(o.rows, " ") != rows {
				l.Errorf("got %v, %v", o.rows, o.err)
			}
		}
		check(l.events(merge(l.port("a", tk, "20,p 1,p 18,p").reader, l.port("b", tk, "19,q").reader, options...)), join.ErrOrder, "18,p 19,q 20,p")

		// The misplaced row would have matched 7, so that has no certain lack of a match.
		check(l.events(sorted(l.port("l", tk, "0,p 7,p").reader, l.port("r", tk, "1,p", "9,p 7,p").reader, l.options(join.On("t"), join.How(join.Anti), logger)...)),
			join.ErrOrder, "0,p")

		broken := l.source("broken", tk, func() (arrow.Record, error) { return nil, io.ErrUnexpectedEOF })
		check(l.events(merge(l.port("c", tk, "2,p 1,p").reader, broken, options...)), io.ErrUnexpectedEOF, "1,p 2,p")

		full := errors.New("full")
		refuse := join.LateRows(func(string, arrow.Record) error { return full })
		check(l.events(merge(l.port("d", tk, "20,p 1,p 2,p").reader, l.port("e", tk).reader, append(options, refuse)...)), full, "20,p")

		for input, want := range map[string]int{"a": 1, "b": 0, "l": 1, "c": 0, "d": 2} {
			if counted(input) != want {
				l.Errorf("%d rows of %s are counted, want %d", counted(input), input, want)
			}
		}
	})
}

func TestRunningOutOfRoomLosesNoRow(t *testing.T) {
	inLab(t, func(l *lab) {
		logger, counted := counting()
		held := l.series("held", 1e6, rising)
		o := l.events(join.Merge(inputs(held), l.options(join.Time("t"), join.Lateness(join.Number(1e6)), join.Memory(smallBudget), logger)...)).toEnd()
		if !errors.Is(o.err, join.ErrMemory) || len(o.rows) != batchRows*int(held.pulls.Load()) {
			l.Errorf("%d rows of %d batches, error %v", len(o.rows), held.pulls.Load(), o.err)
		}

		disk := &join.FakeDisk{Room: 100 << 10}
		left, right := l.series("l", 1e6, rising), l.series("r", 1e6, func(i int64) (t, k int64) { return i, -1 - i })
		o = l.events(join.Hash(left, right, l.options(join.On("k"), join.How(join.Full), join.Memory(smallBudget), disk.Option(), logger)...)).toEnd()
		for _, input := range []paced{left, right} {
			if read := batchRows * int(input.pulls.Load()); !errors.Is(o.err, syscall.ENOSPC) || len(o.rows) > 0 || counted(input.name) != read {
				l.Errorf("%d rows out; %d of %s read and %d counted; error %v", len(o.rows), read, input.name, counted(input.name), o.err)
			}
		}
	})
}

func TestAStoppedJoinOfFilesDoesNotPassOverTheDisk(t *testing.T) {
	inLab(t, func(l *lab) {
		const rows = 100_000
		logger, counted := counting()
		disk := new(join.FakeDisk)
		left, right := l.series("l", rows, rising), l.series("r", rows, shuffled)
		o := l.events(join.Hash(left, right, l.options(join.On("k"), join.Memory(smallBudget), disk.Option(), logger)...))
		for min(left.pulls.Load(), right.pulls.Load()) <= rows/batchRows && o.next() {
			synctest.Wait()
		}
		ctx, stop := context.WithCancel(l.Context())
		stop()
		o.ctx = ctx
		if o.toEnd(); o.err != nil || !o.last.Cut || len(o.rows) > rows/2 || len(o.rows)+counted("l") < rows || disk.Open.Load() != 0 {
			l.Errorf("%d rows, %d counted, last event %+v, error %v", len(o.rows), counted("l"), o.last, o.err)
		}
	})
}
