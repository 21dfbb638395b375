package join_test

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/join"
)

// A watch reads a result in the background.
type watch struct {
	*lab
	mu    sync.Mutex
	rows  []string
	ended bool
	err   error
}

func (l *lab) watch(r array.RecordReader, err error) *watch {
	l.Helper()
	if err != nil {
		l.Fatal(err)
	}
	w := &watch{lab: l}
	go func() {
		defer r.Release()
		for more := true; more; {
			more = r.Next()
			w.mu.Lock()
			if w.ended, w.err = !more, r.Err(); more {
				w.rows = slices.AppendSeq(w.rows, rowsOf(r.Record()))
			}
			w.mu.Unlock()
		}
	}()
	return w
}

// now checks the rows that have come out since it was last called. No time passes.
func (w *watch) now(rows string) {
	w.Helper()
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	if !sameSet(w.rows, strings.Fields(rows)) || w.err != nil {
		w.Fatalf("got %v, %v; want %q", w.rows, w.err, rows)
	}
	w.rows = nil
}

func (w *watch) end() (bool, error) {
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.ended, w.err
}

// Each step of a script gives a batch to input "<" or ">", or waits for a time;
// after "=" stand the rows that must come out at once, and no others.
func TestRowsComeOutAsSoonAsTheyAreCertain(t *testing.T) {
	at, key, idle := join.Time("t"), join.On("k"), join.IdleTimeout(time.Minute)
	window := func(left, right array.RecordReader, options ...join.Option) (array.RecordReader, error) {
		return join.Window(left, right, join.Number(10), options...)
	}
	for name, c := range map[string]struct {
		op      operator
		options []join.Option
		script  string
	}{
		"concat": {concat, nil, "> 5,p = 5,p; < 1,q = 1,q"},
		"merge":  {merge, []join.Option{at}, "< 1,p 3,p; > 1,q = 1,p 1,q; > t>=3 = 3,p; > 3,q; < t>=3; < t>=4 = 3,q"},
		"merge with lateness": {merge, []join.Option{at, join.Lateness(join.Number(2))},
			"< 5,p 4,p; > 9,q; < 6,p = 4,p; < t>=7 = 5,p"},
		"hash": {join.Hash, []join.Option{key}, "< 1,p; > 2,q; > 3,p = 1,p,3; < 4,q 5,p = 4,q,2 5,p,3"},
		"sorted": {sorted, []join.Option{key, join.How(join.Full)},
			"< 1,p; > 2,p = 1,p,2; > 3,p = 1,p,3; < 4,p = 4,p,2 4,p,3; < 5,q; > k>=q; > k>=r = 5,q,-"},
		"semi": {sorted, []join.Option{key, join.How(join.Semi)}, "< 1,p; > 2,p = 1,p; < 3,p = 3,p"},
		"backward": {join.AsOf, []join.Option{at, key},
			"< 5,p; > 4,p; > 5,p; > t>=6 = 5,p,5; < 5,q = 5,q,-; < 6,p; > 7,q = 6,p,5"},
		"forward": {join.AsOf, []join.Option{at, key, join.Direction(join.Forward), join.Tolerance(join.Number(10))},
			"< 1,p 2,q 3,r; > 4,s; > 5,q = 2,q,5; > 11,s; > 12,s = 1,p,-; < 4,q = 4,q,5; > 13,r = 3,r,13"},
		"nearest": {join.AsOf, []join.Option{at, key, join.Direction(join.Nearest)},
			"> 1,p 4,q; < 5,p 5,q; > 6,r = 5,q,4; > 8,p = 5,p,8"},
		"interval": {interval(-1, 10), []join.Option{at, key, join.How(join.Full)},
			"< 1,p 2,q; > 3,p = 1,p,3; < 4,p = 4,p,3; > 5,r; > t>=13 = 2,q,-; < t>=7 = -,r,5"},
		"window": {window, []join.Option{at, key, join.How(join.Left)},
			"> 3,p; < 1,p 2,q = 1,p,3; > 9,p = 1,p,9; > 10,q = 2,q,-"},

		"idle merge": {merge, []join.Option{at, idle}, "< 1,p; 59s; < 2,p; 1s = 1,p 2,p; < 3,p = 3,p; > 3,q; < 5,p = 3,q; > 6,q = 5,p"},
		"idle merge with lateness": {merge, []join.Option{at, idle, join.Lateness(join.Number(10))},
			"< 2,p 1,p; > 3,q; 59s; 1s = 1,p 2,p 3,q"},
		"a pause of all inputs": {merge, []join.Option{at, idle}, "1h; < 2,p; 1s; > 1,q = 1,q; 59s; 1s = 2,p"},
		"idle inner":            {sorted, []join.Option{key, idle}, "< 1,p; 1h; > 2,p = 1,p,2"},
		"idle inner interval":   {interval(0, 5), []join.Option{at, idle}, "< 1,p 9,p; 1h; > 2,p = 1,p,2,p"},
		"idle after the end":    {interval(0, 5), []join.Option{at, key, idle, join.How(join.Anti)}, "< 1,p; <; 59s; 1s = 1,p"},
		"idle sorted":           {sorted, []join.Option{key, idle, join.How(join.Left)}, "< 1,p; 60s = 1,p,-; < 2,q = 2,q,-; > 3,r; < 4,r = 4,r,3"},
		"idle anti":             {sorted, []join.Option{key, idle, join.How(join.Anti)}, "< 1,p; 60s = 1,p; > 2,q; < 3,q"},
		"idle backward":         {join.AsOf, []join.Option{at, key, idle}, "> 1,p; < 2,p; 60s = 2,p,1; < 3,p = 3,p,1; > 4,p; < 5,p; > 6,p = 5,p,4"},
		"idle forward": {join.AsOf, []join.Option{at, key, idle, join.Direction(join.Forward), join.Tolerance(join.Number(5))},
			"< 1,p; 60s; < 7,p = 1,p,-; > 8,p = 7,p,8"},
		"idle interval": {interval(0, 5), []join.Option{at, key, idle, join.How(join.Left)},
			"< 1,p; 60s; < 7,p = 1,p,-; > 8,p = 7,p,8"},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				schema := schemaOf("t", i64, "k", text)
				sides := map[byte]*pipe{'<': l.pipe("l", schema), '>': l.pipe("r", schema)}
				w := l.watch(c.op(sides['<'], sides['>'], l.options(c.options...)...))
				for step := range strings.SplitSeq(c.script, "; ") {
					l.Log(step)
					action, rows, _ := strings.Cut(step, " = ")
					if pause, err := time.ParseDuration(action); err == nil {
						time.Sleep(pause)
					} else {
						sides[action[0]].send(action[1:])
					}
					w.now(rows)
				}
			})
		})
	}
}

func TestRowsThatAnIdleInputWasTooLateFor(t *testing.T) {
	inLab(t, func(l *lab) {
		left, right := l.pipe("l", tv), l.pipe("slow", tw)
		w := l.watch(join.AsOf(left, right, l.options(join.Time("t"), join.IdleTimeout(time.Minute))...))
		left.send("5,p,a")
		time.Sleep(time.Minute)
		w.now("5,p,a,-,-,-")
		right.send("5,p,x")
		left.send("6,p,b")
		left.end()
		time.Sleep(time.Minute)
		_, err := w.end()
		l.checkError(err, join.ErrOrder, "slow", "row 1", "`idle-timeout`", "`late-output`")
	})
}

type throttled struct {
	*pipe
	quiet atomic.Int64
}

func (t *throttled) Quiet() time.Duration { return time.Duration(t.quiet.Load()) }

func TestASlowInputIsNotIdle(t *testing.T) {
	inLab(t, func(l *lab) {
		options := l.options(join.On("k"), join.IdleTimeout(time.Second))
		held := &throttled{pipe: l.pipe("throttled", kv)}
		inner, err := join.Merge(inputs(held), options...)
		if err != nil {
			l.Fatal(err)
		}
		w := l.watch(merge(l.file("a", kv, "5,a"), inner, options...))
		inner.Release()
		time.Sleep(time.Hour)
		held.send("1,b")
		w.now("1,b")
		held.quiet.Store(int64(time.Hour))
		time.Sleep(2 * time.Second)
		w.now("5,a")

		slowFile := l.generated("file", kv, 1, func(int) arrow.Record {
			time.Sleep(time.Hour)
			return l.record(kv, "1,b")
		})
		l.want("1,b 5,a")(merge(l.file("a", kv, "5,a"), slowFile, options...))
	})
}

func TestWatermarksAndLatenessPassThroughAMerge(t *testing.T) {
	inLab(t, func(l *lab) {
		a, b := l.pipe("a", tw), l.pipe("b", tw)
		options := l.options(join.Time("t"), join.Lateness(join.Number(10)))
		right, err := merge(a, b, options...)
		if err != nil {
			l.Fatal(err)
		}
		w := l.watch(join.AsOf(l.file("l", tv, "5,p,a"), right, options...))
		right.Release()
		a.send("16,p,x 6,p,y")
		b.send("4,p,z 15,p,w")
		w.now("")
		b.send("t>=16")
		w.now("5,p,a,4,p,z")
	})
}

func TestAJoinEndsWhileAnUnneededInputIsPaused(t *testing.T) {
	inLab(t, func(l *lab) {
		for _, declared := range []bool{true, false} {
			paused := l.pipe("r", kw)
			paused.send("1,x 2,y")
			var right array.RecordReader = paused.source
			if declared {
				right = paused
			}
			l.want("1,a,x")(sorted(l.file("l", kv, "1,a"), right, l.options(join.On("k"))...))
		}
		endless := paced{live: true, source: l.source("r", kw, func() (arrow.Record, error) {
			time.Sleep(10 * time.Millisecond)
			return l.record(kw, "2,y"), nil
		})}
		l.want("")(sorted(l.file("l", kv, "1,a"), endless, l.options(join.On("k"))...))
	})
}

func TestOrderedOperatorsPullOnlyWhatTheyNeed(t *testing.T) {
	for name, op := range map[string]operator{"merge": merge, "backward": join.AsOf, "interval": interval(-1, 1)} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				fast, slow := l.counting("fast", 100), l.pipe("slow", tv)
				l.watch(op(slow, fast, l.options(join.Time("t"))...))
				slow.send("20,p,a")
				time.Sleep(time.Hour)
				if pulls := fast.pulls.Load(); pulls < 11 || pulls > 14 {
					l.Errorf("%d batches were read to reach the 11th", pulls)
				}
			})
		})
	}
}
