package join_test

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/join"
)

type union func([]array.RecordReader, ...join.Option) (array.RecordReader, error)

func (l *lab) growing(build union, schema *arrow.Schema, options ...join.Option) (*outcome, flow.Growing) {
	o := l.events(build(inputs(l.file("template", schema, "")), l.options(options...)...))
	g := o.origin.(flow.Growing)
	g.Grow()
	return o, g
}

// A member is a port that notes what the operator tells it.
type member struct {
	*port
	closes, taken, asked atomic.Int64
}

func (l *lab) member(name string, events ...string) *member {
	m := &member{port: &port{lab: l, info: connector.Info{Name: name, Schema: tk, Lifetime: connector.Live}, events: make(chan string, 10)}}
	m.info.Quiet = func() time.Duration { m.asked.Add(1); return time.Hour }
	for _, event := range events {
		m.events <- event
	}
	return m
}

func (m *member) Close(error) error    { m.closes.Add(1); return nil }
func (m *member) Taken(position int64) { m.taken.Store(position) }

// background reads a result, and returns a check of what has come out since it was last called.
func (o *outcome) background() func(want string) {
	ctx, stop := context.WithCancel(o.Context())
	o.ctx = ctx
	o.Cleanup(stop)
	events := make(chan string, 1000)
	go func() {
		defer o.Close(nil)
		for more := true; more; o.text = nil {
			if more = o.next(); len(o.text) > 0 {
				events <- strings.Join(o.text, " ")
			}
		}
	}()
	return func(want string) {
		o.Helper()
		synctest.Wait()
		var got []string
		for len(events) > 0 {
			got = append(got, <-events)
		}
		if strings.Join(got, " ") != want {
			o.Fatalf("got %q, want %q; error %v", got, want, o.err)
		}
	}
}

func collectLate(late *[]string) join.Option {
	return join.LateRows(func(input string, rows arrow.Record) error {
		for row := range rowsOf(rows) {
			*late = append(*late, input+":"+row)
		}
		return nil
	})
}

func TestMembersComeAndGo(t *testing.T) {
	inLab(t, func(l *lab) {
		var late []string
		o, g := l.growing(join.Merge, tk, join.On("t"), join.IdleTimeout(time.Minute), join.SourceColumn("from"), collectLate(&late))
		south, north := l.member("south", "5,a"), l.member("north", "5,b")
		g.Add(1, south)
		g.Add(2, north)
		gives := o.background()
		gives("5,b,north")
		north.events <- "end"
		gives("5,a,south")
		south.events <- "-,c 7,d"
		gives("-,c,south 7,d,south")

		east := l.member("east", "6,e 7,f 9,g")
		g.Add(3, east)
		gives("")
		time.Sleep(time.Minute)
		gives("7,f,east 9,g,east")
		south.events <- "8,h 9,i"
		east.events <- "end"
		gives("9,i,south")
		south.events <- "end"
		gives("idle")
		g.Seal()
		gives("end")
		if want := "east:6,e,east south:8,h,south"; strings.Join(late, " ") != want || south.taken.Load() != 5 {
			l.Errorf("late rows %v, want %s; %d rows were taken", late, want, south.taken.Load())
		}
		unwanted := l.member("west")
		g.Add(4, unwanted)
		for _, m := range []*member{south, north, east, unwanted} {
			if m.closes.Load() != 1 {
				l.Errorf("%s was closed %d times", m.info.Name, m.closes.Load())
			}
		}
	})
}

func TestTheOldRowsOfANewMemberFailAMergeWithoutLateRows(t *testing.T) {
	inLab(t, func(l *lab) {
		o, g := l.growing(join.Merge, tk, join.On("k"))
		g.Add(1, l.member("first", "1,q", "end"))
		time.AfterFunc(time.Hour, func() { g.Add(2, l.member("second", "2,p")) })
		l.checkError(o.toEnd().err, join.ErrOrder, "second", "row 1", "`late-output`")
	})
}

func TestAGrowingOperatorThatIsStoppedIsCut(t *testing.T) {
	for members := range 3 {
		inLab(t, func(l *lab) {
			o, g := l.growing(join.Merge, tk, join.Time("t"), join.Lateness(join.Number(9)))
			for i := range members {
				g.Add(flow.Member(i), l.member(inputName(i), "1,p"))
			}
			ctx, stop := context.WithTimeout(l.Context(), time.Hour)
			defer stop()
			if o.ctx = ctx; o.toEnd().err != nil || !o.last.Cut || len(o.rows) != members {
				l.Errorf("%d members gave %v, %v", members, o.text, o.err)
			}
		})
	}
}

func TestSilentMembersAreSeldomLookedAt(t *testing.T) {
	inLab(t, func(l *lab) {
		o, g := l.growing(join.Merge, tk, join.Time("t"), join.IdleTimeout(time.Minute))
		var last *member
		for i := range 100 {
			last = l.member(inputName(i))
			g.Add(flow.Member(i), last)
		}
		gives := o.background()
		time.Sleep(time.Hour)
		if gives(""); last.asked.Load() > 200 {
			l.Errorf("a member was asked %d times in an hour", last.asked.Load())
		}
	})
}

func TestEndedMembersLeaveNothingBehind(t *testing.T) {
	for name, build := range map[string]union{"merge": join.Merge, "concat": join.Concat} {
		inLab(t, func(l *lab) {
			var options []join.Option
			if name == "merge" {
				options = append(options, join.Time("t"), join.Lateness(join.Number(1)))
			}
			o, g := l.growing(build, tk, options...)
			defer o.Close(nil)
			var sizes, heaps [2]int
			for round := range sizes {
				for i := range 1000 {
					id := 1000*round + i
					g.Add(flow.Member(id), l.member(inputName(id), fmt.Sprintf("%d,p", 2*id), "end"))
					for o.next() && o.last.Kind != connector.Idle {
					}
					o.text = nil
				}
				var snapshot bytes.Buffer
				g.Save(&snapshot)
				o.toBarrier()
				o.next() // It says again that it is idle.
				var stats runtime.MemStats
				runtime.GC()
				runtime.ReadMemStats(&stats)
				sizes[round], heaps[round] = snapshot.Len(), int(stats.HeapAlloc)
			}
			if len(o.rows) != 2000 || sizes[0] != sizes[1] || len(g.Members()) != 0 || heaps[1]-heaps[0] > 1000*200 {
				l.Errorf("%s: %d rows, snapshots of %v bytes, heaps of %v, members %v", name, len(o.rows), sizes, heaps, g.Members())
			}
		})
	}
}

// Members are added at random moments, and the operator is lost and restored several times.
// Every row must be given once or be late once, and only a member that came late may have late rows.
func TestGrowingOperatorsAgainstOracle(t *testing.T) {
	for name, choose := range map[string]func(*trial) scenario{"concat": (*trial).concat, "merge": (*trial).merge} {
		t.Run(name, func(t *testing.T) {
			property(t, func(t *trial) {
				t.keyed = 2 // With one key, rows without it stand elsewhere than the oracle has them.
				s, schema, together := choose(t), t.schema(), t.IntN(2) == 0
				given, seen := t.tables(s)
				if s.order != nil {
					s.options = append(s.options, t.lateRows())
				}
				var snapshot []byte
				var rows []string
				added := 0
				for lives := 6; ; lives-- {
					o, g := t.growing(s.build, schema, s.options...)
					add := func(m flow.Member, position int64) {
						g.Add(m, flow.Events(t.input(inputName(int(m)), schema, given[m][position:], s.order)))
					}
					if o.rows = rows; snapshot != nil {
						if err := g.Restore(bytes.NewReader(snapshot)); err != nil {
							t.Fatal(err)
						}
						for _, m := range slices.Sorted(maps.Keys(g.Members())) {
							add(m, g.Members()[m])
						}
					}
					for ; added < s.inputs && (together || lives == 0 || t.IntN(3) > 0); added++ {
						add(flow.Member(added), 0)
					}
					var next bytes.Buffer
					if added == s.inputs {
						g.Seal()
					} else { // It may have no event to give.
						time.AfterFunc(time.Hour, func() { g.Save(&next) })
					}
					if added == s.inputs && !t.saveSoon(o, &next, lives > 0) || added < s.inputs && !o.toBarrier() {
						_ = o.Close(nil)
						t.checkGrown(s, given, seen, o, together)
						return
					}
					snapshot, rows = next.Bytes(), slices.Clone(o.rows)
					_ = o.Close(nil)
				}
			})
		})
	}
}

func (t *trial) checkGrown(s scenario, given, seen [][]row, o *outcome, together bool) {
	if together || s.order == nil {
		t.check(s, seen, o.rows, o.err)
		return
	}
	var all []string
	byText := map[string]row{}
	for _, r := range slices.Concat(given...) {
		all = append(all, strings.Join(r.cells(t.keyText), ","))
		byText[all[len(all)-1]] = r
	}
	if got := slices.Concat(append(slices.Collect(maps.Values(t.late)), o.rows)...); o.err != nil || !sameSet(got, all) {
		t.Fatalf("error %v\n got %v\nwant %v", o.err, got, all)
	}
	placed := slices.DeleteFunc(slices.Clone(o.rows), func(text string) bool {
		r := byText[text]
		return s.order.value(r) == null || slices.Contains(r.key[:t.keyed], null)
	})
	if !slices.IsSortedFunc(placed, func(a, b string) int { return s.order.compare(byText[a], byText[b]) }) {
		t.Errorf("out of order: %v", o.rows)
	}
}
