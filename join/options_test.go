package join_test

import (
	"bytes"
	"fmt"
	"strings"
	"testing"
	"time"
	_ "time/tzdata"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/join"
)

func window(size join.Span) operator {
	return func(left, right array.RecordReader, options ...join.Option) (array.RecordReader, error) {
		return join.Window(left, right, size, options...)
	}
}

// play gives events to a port "<" or ">", or waits for a time. After "=" stands what must come out at once.
func (l *lab) play(op operator, options []join.Option, script string) (late []string) {
	sides := map[byte]*port{'<': l.port("l", tk), '>': l.port("r", tk)}
	o := l.events(op(sides['<'].reader, sides['>'].reader, l.options(append(options, collectLate(&late))...)...))
	o.rowsOnly = true
	gives := o.background()
	for step := range strings.SplitSeq(script, "; ") {
		action, want, _ := strings.Cut(step, " = ")
		l.Log(step)
		if pause, err := time.ParseDuration(action); err == nil {
			time.Sleep(pause)
		} else {
			sides[action[0]].events <- action[2:]
		}
		gives(want)
	}
	return late
}

func TestLiveTablesLateUpdatesAndJumps(t *testing.T) {
	at, key, idle := join.Time("t"), join.On("k"), join.IdleTimeout(time.Minute)
	ahead, lookup := join.MaxAhead(join.Number(100)), join.Lookup()
	for name, c := range map[string]struct {
		op           operator
		options      []join.Option
		script, late string
	}{
		"a lookup waits only at the start": {join.AsOf, []join.Option{at, key, lookup},
			"< 5,p; > 4,p; 1h; > 1,p; > idle = 5,p,4; < 9,p 2,p 2,q = 9,p,4 2,p,1 2,q,-; > 7,p; < 8,p = 8,p,7", ""},
		"a table that never says idle": {join.AsOf, []join.Option{at, key, lookup, idle}, "< 5,p; > 4,p; 59s; 1s = 5,p,4", ""},
		"a lookup with lateness": {join.AsOf, []join.Option{at, key, lookup, join.Lateness(join.Number(3))},
			"> 4,p 0,p; > idle; < 5,p 3,p; < 8,p 1,p = 3,p,0 5,p,4", "l:1,p"},

		"a late update": {join.AsOf, []join.Option{at, key, idle}, "> 1,p; < 10,p; 1m = 10,p,1; > 9,p; < 20,p; 1m = 20,p,9", "r:9,p"},
		"a late update with lateness": {join.AsOf, []join.Option{at, key, idle, join.For(1, join.Lateness(join.Number(2)))},
			"> 1,p; < 10,p; 1m = 10,p,1; > 9,p; < 20,p; 1m = 20,p,9", "r:9,p"},
		"a late update, nearest": {join.AsOf, []join.Option{at, key, idle, join.Direction(join.Nearest)},
			"> 1,p; < 2,p 10,p; 1m = 2,p,1; > 5,p; < 11,p; > 30,p = 10,p,1 11,p,5", "r:5,p"},
		"a late row in an interval": {interval(-5, 0), []join.Option{at, key, idle, join.How(join.Left)},
			"< 10,p; 1m; > 8,p = 10,p,8; < 12,p = 12,p,8; < 14,p; > 20,p = 14,p,-", "r:8,p"},

		"a glitch":          {merge, []join.Option{at, ahead}, "> end; < 1,p = 1,p; < 900,p; < 901,p; < t>=901; < 2,p = 2,p", "l:900,p l:901,p"},
		"a real jump":       {merge, []join.Option{at, ahead}, "> end; < 1,p = 1,p; < 900,p; < 901,p; < 902,p = 900,p 901,p 902,p; < 3,p", "l:3,p"},
		"a jump, then rest": {merge, []join.Option{at, ahead, idle}, "> end; < 1,p = 1,p; < 900,p; 1h; < 901,p; 1m = 900,p 901,p", ""},
		"sparse rows":       {merge, []join.Option{at, ahead}, "> end; < 1,p 500,p 1000,p 1500,p = 1,p 500,p; < end = 1000,p", "l:1500,p"},
		"a first glitch":    {merge, []join.Option{at, ahead}, "> end; < 900,p 1,p = 1,p", "l:900,p"},
		"back from a rest":  {merge, []join.Option{at, ahead, idle}, "> 1,q; < 2,p 90,p 180,p = 1,q; 1m = 2,p 90,p 180,p; < end; > 181,q = 181,q", ""},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				if late := strings.Join(l.play(c.op, c.options, c.script), " "); late != c.late {
					l.Errorf("late rows %q, want %q", late, c.late)
				}
			})
		})
	}
}

func TestARestoredLookupWaitsOnlyBrieflyForItsTable(t *testing.T) {
	inLab(t, func(l *lab) {
		options := l.options(join.On("k"), join.Lookup())
		first := l.events(join.Hash(l.port("l", tk).reader, l.port("r", tk, "1,p 2,q", "idle").reader, options...))
		var snapshot bytes.Buffer
		time.AfterFunc(time.Minute, func() { first.state().Save(&snapshot) })
		first.toBarrier()
		_ = first.Close(nil)

		right := l.port("r", tk)
		o := l.events(join.Hash(l.port("l", tk, "7,p 8,q").reader, right.reader, options...))
		if err := o.state().Restore(&snapshot); err != nil {
			l.Fatal(err)
		}
		gives := o.background()
		gives("")
		right.events <- "3,p"
		time.Sleep(time.Second)
		gives("7,p,3 8,q,2")
	})
}

func TestALookupByTimePassesTheWatermarksOfItsLeftInput(t *testing.T) {
	inLab(t, func(l *lab) {
		left := l.port("l", tk, "t>=3", "5,p", "t>=8")
		o := l.events(join.AsOf(left.reader, l.port("r", tk, "1,p", "end").reader, l.options(join.On("k"), join.Time("t"), join.Lookup())...))
		o.background()("t>=3 5,p,1 t>=8")
	})
}

func TestALookupSetsRowsAsideIfItsTableIsCutShort(t *testing.T) {
	inLab(t, func(l *lab) {
		var late []string
		o := l.events(join.AsOf(l.port("l", tk, "5,p").reader, l.port("r", tk, "1,p", "cut").reader, l.options(join.Time("t"), join.Lookup(), collectLate(&late))...))
		if o.toEnd(); len(o.rows) > 0 || !o.last.Cut || fmt.Sprint(late) != "[l:5,p]" {
			l.Errorf("got %v, and set aside %v", o.text, late)
		}
	})
}

func TestALookupStaysWithinTheBudget(t *testing.T) {
	const n = 100_000
	inLab(t, func(l *lab) {
		options := l.options(join.On("k"), join.Lookup(), join.Memory(smallBudget))
		l.count(n)(join.Hash(l.series("l", n, fewKeys), l.series("r", n, fewKeys), options...))
		l.count(n)(join.AsOf(l.series("l", n, constant), l.series("r", n, constant), append(options, join.Time("t"))...))
		l.wantError(join.ErrMemory, "the table r", "`memory`")(join.Hash(l.series("l", n, rising), l.series("r", n, rising), options...))

		// The table keeps pace with the left input, whose last rows are from long ago.
		pace := func(name string, offset time.Duration, at func(i int64) (t, k int64)) paced {
			rows := l.series(name, n, at)
			return paced{live: true, source: l.source(name, numbers, func() (arrow.Record, error) {
				time.Sleep(offset)
				offset = time.Minute
				return rows.next()
			})}
		}
		var late []string
		l.count(n - 10)(join.AsOf(pace("l", time.Second*30, func(i int64) (t, k int64) { return fewKeys(i % (n - 10)) }), pace("r", 0, fewKeys),
			append(options, join.Time("t"), join.How(join.Inner), join.Tolerance(join.Span{}), collectLate(&late))...))
		if len(late) != 10 {
			l.Errorf("late rows %v", late)
		}
	})
}

func TestMoreLeadingNullsThanFit(t *testing.T) {
	inLab(t, func(l *lab) {
		const batches = 100
		input := func(name string) paced {
			return l.generated(name, tk, batches+1, func(i int) arrow.Record {
				if i == batches {
					return l.record(tk, "1,p")
				}
				return l.record(tk, strings.Fields(strings.Repeat("1,- ", 100))...)
			})
		}
		options := l.options(join.On("k"), join.Memory(64<<10))
		l.count(2*100*batches + 2)(merge(input("a"), input("b"), options...))
		l.count(100*batches + 1)(sorted(input("a"), input("b"), append(options, join.How(join.Left))...))
		l.count(100*batches + 1)(join.AsOf(input("a"), input("b"), append(options, join.Time("t"), join.SortedByKey())...))
		l.wantError(join.ErrOrder, "`memory`", "`sort`")(sorted(input("a"), l.file("b", tk, "1,p"), append(options, join.NullsEqual())...))
	})
}

func TestEdgesOfTime(t *testing.T) {
	inLab(t, func(l *lab) {
		at, floats, instants := join.Time("t"), schemaOf("t", f64), schemaOf("t", arrow.FixedWidthTypes.Timestamp_s, "v", text)
		l.want("0.3,0.35")(window(join.Number(0.1))(l.file("l", floats, "0.3"), l.file("r", floats, "0.25 0.35 0.4"), l.options(at)...))
		l.want("0.7,0.8")(interval(0.1, 0.1)(l.file("l", floats, "0.7"), l.file("r", floats, "0.8"), l.options(at)...))
		l.want("1.1,1")(join.AsOf(l.file("l", floats, "1.1"), l.file("r", floats, "1"), l.options(at, join.Tolerance(join.Number(0.1)))...))
		short := func() paced {
			return l.file("r", schemaOf("t", arrow.PrimitiveTypes.Float32, "w", text), "0.1,x 1.1,y")
		}
		l.want("0.1,0.1,x 1.1,1.1,y")(join.AsOf(l.file("l", floats, "0.1 1.1"), short(), l.options(at)...))
		l.want("0.1,x 1.1,y")(sorted(l.file("l", floats, "0.1 1.1"), short(), l.options(join.On("t"), join.How(join.Full))...))

		zone, _ := time.LoadLocation("America/New_York")
		days := window(join.Duration(24 * time.Hour))
		rows, err := drain(days(l.file("l", instants, "2024-03-04T15:00:00Z,a"), l.file("r", instants, "2024-03-04T03:00:00Z,before 2024-03-05T02:00:00Z,same"),
			l.options(at, join.WindowZone(zone))...))
		if err != nil || len(rows) != 1 || !strings.HasSuffix(rows[0], "same") {
			l.Errorf("got %v, %v", rows, err)
		}
		l.wantError(join.ErrUsage, "`window-zone`")(window(join.Number(1))(l.file("l", tk, ""), l.file("r", tk, ""), at, join.WindowZone(zone)))
		l.wantError(join.ErrType, "`type t=timestamp` `time-zone UTC`")(days(l.file("l", instants, ""), l.file("r", schemaOf("t", arrow.PrimitiveTypes.Date32), ""), at))
	})
}

func TestNestedFieldsAsKeysAndTimes(t *testing.T) {
	inLab(t, func(l *lab) {
		nested := schemaOf("d", arrow.StructOf(arrow.Field{Name: "id", Type: i64, Nullable: true}), "v", text)
		devices := func() paced { return l.file("l", nested, `{"id":7},a {"id":8},b -,c`) }
		names := func() paced { return l.file("r", kw, "7,x 9,y") }
		for _, op := range []operator{join.Hash, sorted} {
			l.want(`{"id":7},a,x`)(op(devices(), names(), l.options(join.On("d.id=k"))...))
			l.wantSet(`{"id":7},a,7,x -,-,9,y`)(op(devices(), names(), l.options(join.On("d.id=k"), join.How(join.Right))...))
			l.wantSet(`7,x,{"id":7},a 8,-,{"id":8},b -,-,-,c`)(op(names(), devices(), l.options(join.On("k=d.id"), join.How(join.Right))...))
		}
		l.want(`{"id":7},a,7,x {"id":8},b,7,x`)(join.AsOf(devices(), names(), l.options(join.Time("d.id=k"), join.How(join.Inner))...))
		l.wantError(join.ErrOrder, "after the watermark 9")(merge(l.file("m", nested, `d>={"id":9}|{"id":7},z`), devices(), l.options(join.On("d.id"))...))
		var late []string
		l.want(`{"id":7},a,l {"id":7},z,m {"id":8},b,l -,c,l`)(merge(devices(), l.file("m", nested, `{"id":7},z {"id":1},y`),
			l.options(join.On("d.id"), join.SourceColumn("from"), collectLate(&late))...))
		if fmt.Sprint(late) != `[m:{"id":1},y,m]` {
			l.Errorf("late rows %v", late)
		}
	})
}

func TestUUIDsAsBytesAndAsText(t *testing.T) {
	equalityJoins(t, func(l *lab, op operator) {
		const id = "3f2b8c1e-7a45-4d09-9b6e-0c5d1e2f3a4b"
		packed := arrow.NewSchema([]arrow.Field{{Name: "k", Type: &arrow.FixedSizeBinaryType{ByteWidth: 16}, Nullable: true,
			Metadata: arrow.NewMetadata([]string{"ARROW:extension:name"}, []string{"arrow.uuid"})}}, nil)
		bytes := func() paced { return l.file("bytes", packed, "PyuMHnpFTQmbbgxdHi86Sw== -") }
		l.wantSet(id + ",1 -,-")(op(bytes(), l.file("text", tk, "1,"+id), l.options(join.On("k"), join.How(join.Full))...))
		upper := func() paced { return l.file("upper", tk, "1,"+strings.ToUpper(id)+" 2,FACE") }
		l.wantSet(id + ",1 FACE,2 -,-")(op(bytes(), upper(), l.options(join.On("k"), join.How(join.Full))...))
		l.wantSet("1,1")(op(l.file("text", schemaOf("k", text), "1 "+id), l.file("upper", tk, "1,1 2,"+strings.ToUpper(id)), l.options(join.On("k"))...))
		l.want(id + " " + id + " -")(merge(bytes(), l.file("text", schemaOf("k", text), id), l.options(join.On("k"))...))
	})
}

func TestAnInputWithoutColumnsHasNoRows(t *testing.T) {
	inLab(t, func(l *lab) {
		none, some := func() paced { return l.generated("none", schemaOf(), 0, nil) }, func() paced { return l.file("some", tk, "1,p") }
		on := l.options(join.On("k"))
		l.want("1,p")(merge(none(), some(), on...))
		l.want("")(merge(none(), none(), on...))
		l.want("1,p")(concat(some(), none()))
		l.want("")(sorted(none(), none(), on...))
		l.want("p,1")(join.Hash(none(), some(), append(on, join.How(join.Full))...))
		l.want("1,p,-")(join.AsOf(some(), none(), append(on, join.Time("t"), join.Tolerance(join.Number(1)))...))
	})
}

func TestUnionAndTurns(t *testing.T) {
	inLab(t, func(l *lab) {
		l.want("1,p,- 2,q,a")(merge(l.file("jan", tk, "1,p"), l.file("feb", tv, "2,q,a"), l.options(join.On("t"), join.Union())...))

		slow := l.generated("slow", tk, 2, func(i int) arrow.Record {
			time.Sleep(time.Hour)
			return l.record(tk, cell(i)+",slow")
		})
		live := l.port("live", tk, "9,live", "end").reader
		l.want("9,live 0,slow 1,slow 2,quick")(join.Concat(inputs(l.file("quick", tk, "2,quick"), live, slow), l.options(join.InTurn(2, 0))...))
		l.wantError(join.ErrUsage, "input 0")(concat(slow, slow, join.InTurn(0, 0)))
	})
}

func TestOptionsThatDoNotGoTogether(t *testing.T) {
	inLab(t, func(l *lab) {
		a, at, on := l.file("a", tk, ""), join.Time("t"), join.On("k")
		l.wantError(join.ErrUsage, "`strict`")(interval(0, 1)(a, a, at, join.Strict()))
		l.wantError(join.ErrUsage, "`on`")(join.AsOf(a, a, at, join.SortedByKey()))
		l.wantError(join.ErrUsage, "`lateness`")(join.AsOf(a, a, at, on, join.SortedByKey(), join.Lateness(join.Number(1))))
		l.wantError(join.ErrUsage, "`how full`", "`lookup`")(join.Hash(a, a, on, join.Lookup(), join.How(join.Full)))
		l.wantError(join.ErrUsage, "`max-ahead 0`")(merge(a, a, at, join.MaxAhead(join.Span{})))
		l.wantError(join.ErrOrder, "row 2 has 900", "`max-ahead 5`", "`late-output`")(merge(l.file("b", tk, "1,p 900,p 2,p"), a, l.options(at, join.MaxAhead(join.Number(5)))...))
		l.wantError(join.ErrOrder, "`sorted`", "`sort`")(join.AsOf(l.file("b", tk, "5,p 1,q"), a, l.options(at, on)...))
	})
}
