package join_test

import (
	"cmp"
	"context"
	"slices"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/join"
)

// An outcome reads the events of a result. It checks their positions, and that no row comes before a watermark.
type outcome struct {
	*lab
	connector.Reader
	ctx        context.Context
	origin     connector.Reader
	rows       []string
	last       connector.Event // Without its record.
	text       []string        // The rows and the other events, in their order.
	bound      map[int]string  // By column of the result.
	watermarks int
	rowsOnly   bool // Whether text leaves out the other events.
	err        error
}

func (l *lab) events(r array.RecordReader, err error) *outcome {
	l.Helper()
	if err != nil {
		l.Fatal(err)
	}
	defer r.Release()
	return &outcome{lab: l, Reader: flow.Events(r), origin: flow.Origin(r), ctx: context.Background()}
}

// next reports whether there may be more.
func (o *outcome) next() bool {
	event, err := o.Next(o.ctx)
	defer event.Release()
	if o.err = err; err != nil {
		return false
	}
	if o.rowsOnly && event.Kind != connector.Batch {
		defer func(text []string) { o.text = text }(o.text)
	}
	switch event.Kind {
	case connector.Batch:
		for row := range rowsOf(event.Record) {
			o.checkBound(row)
			o.rows, o.text = append(o.rows, row), append(o.text, row)
		}
	case connector.Watermark:
		o.watermarks++
		o.noteBound(event.Record)
	case connector.Idle:
		o.text = append(o.text, "idle")
	case connector.End:
		o.text = append(o.text, map[bool]string{false: "end", true: "cut"}[event.Cut])
	}
	if event.Position != int64(len(o.rows)) {
		o.Errorf("position %d after %d rows", event.Position, len(o.rows))
	}
	o.last = connector.Event{Kind: event.Kind, Cut: event.Cut}
	return event.Kind != connector.End
}

func (o *outcome) toEnd() *outcome {
	for more := true; more; {
		more = o.next()
	}
	_ = o.Close(nil)
	return o
}

func (o *outcome) noteBound(bound arrow.Record) {
	o.bound = map[int]string{}
	for row := range rowsOf(bound) {
		var names []string
		for c, value := range strings.Split(row, ",") {
			names = append(names, bound.ColumnName(c))
			o.bound[o.Info().Schema.FieldIndices(names[c])[0]] = value
		}
		o.text = append(o.text, strings.Join(names, ",")+">="+row)
	}
}

// checkBound relies on keys standing in the result in their own order. A null is after every bound.
func (o *outcome) checkBound(row string) {
	for c, value := range strings.Split(row, ",") {
		bound, ok := o.bound[c]
		if !ok || bound == value {
			continue
		}
		order := cmp.Compare(value, bound)
		if x, err := strconv.ParseFloat(value, 64); err == nil {
			y, _ := strconv.ParseFloat(bound, 64)
			order = cmp.Compare(x, y)
		}
		if value != "-" && (order < 0 || bound == "-") {
			o.Errorf("row %s follows the watermark %v", row, o.bound)
		}
		return
	}
}

// A port is a live input of events, which keeps to connector.Reader when its context ends.
type port struct {
	lab    *lab
	info   connector.Info
	events chan string // Rows, a watermark, "idle", "cut" or "end".
	reader array.RecordReader
}

func (l *lab) port(name string, schema *arrow.Schema, events ...string) *port {
	p := &port{lab: l, info: connector.Info{Name: name, Schema: schema, Lifetime: connector.Live}, events: make(chan string, 100)}
	for _, event := range events {
		p.events <- event
	}
	p.reader = flow.Records(p)
	l.Cleanup(p.reader.Release)
	return p
}

func (p *port) Info() connector.Info { return p.info }
func (p *port) Close(error) error    { return nil }

func (p *port) Next(ctx context.Context) (connector.Event, error) {
	var text string
	select {
	case text = <-p.events:
	case <-ctx.Done():
		if len(p.events) == 0 {
			return connector.Event{}, ctx.Err()
		}
		text = <-p.events
	}
	switch name, value, isMark := strings.Cut(text, ">="); {
	case text == "idle":
		return connector.Event{Kind: connector.Idle}, nil
	case text == "end" || text == "cut":
		return connector.Event{Kind: connector.End, Cut: text == "cut"}, nil
	case isMark:
		fields, _ := p.info.Schema.FieldsByName(name)
		return connector.Event{Kind: connector.Watermark, Record: p.lab.record(arrow.NewSchema(fields, nil), value)}, nil
	}
	return connector.Event{Kind: connector.Batch, Record: p.lab.record(p.info.Schema, strings.Fields(text)...)}, nil
}

var tk = schemaOf("t", i64, "k", text)

// The scripts are those of TestRowsComeOutAsSoonAsTheyAreCertain, with every event in its order.
func TestWatermarksAndIdleness(t *testing.T) {
	at, key, idle := join.Time("t"), join.On("k"), join.IdleTimeout(time.Hour)
	perKey, tens := aggregate([]string{"k"}, "n = count(*)"), join.Every(join.Number(10))
	single := func(left, _ array.RecordReader, options ...join.Option) (array.RecordReader, error) {
		return join.Concat(inputs(left), options...)
	}
	for name, c := range map[string]struct {
		op      operator
		options []join.Option
		script  string
	}{
		"concat of one":   {single, nil, "< 1,p = 1,p; < t>=3 = t>=3; < idle = idle; < end = end"},
		"concat of two":   {concat, nil, "< t>=3; < idle; > idle = idle; > 1,p = 1,p; > end = idle"},
		"sorted":          {sorted, []join.Option{key}, "< 1,p 2,r = k>=p; > 3,q = k>=r; > 4,r = 2,r,4; < k>=s; > k>=s = k>=s"},
		"sorted, renamed": {sorted, []join.Option{join.On("k=k"), join.How(join.Right)}, "> 3,q = k>=q; < 1,r = -,q,3"},
		"sorted, full":    {sorted, []join.Option{key, join.How(join.Full)}, "< 1,p 2,s; > k>=r = 1,p,- k>=r"},
		"backward":        {join.AsOf, []join.Option{at, key, join.How(join.Inner)}, "< 1,p 5,p = t>=1; > 3,q = t>=5; > 9,q; < t>=8 = t>=8"},
		"forward": {join.AsOf, []join.Option{at, key, join.Direction(join.Forward)},
			"< 1,p 2,q 7,p = t>=1; > 3,q = 2,q,3; > 4,p = 1,p,4 t>=7"},
		"interval":       {interval(0, 0), []join.Option{at, key}, "< 1,x 50,x = t>=1; > 1,y 50,y = t>=50"},
		"interval, full": {interval(0, 0), []join.Option{at, key, join.How(join.Full)}, "< 5,x; > 5,x = 5,x,5"},

		"windows": {perKey, []join.Option{at, tens},
			"< 1,q 2,p 9,q = t>=0; < t>=9; < t>=10 = 0,p,1 0,q,2 t>=10; < 35,p 41,p = 30,p,1 t>=40; < idle = idle; < end = 40,p,1 end"},
		"windows with lateness":  {perKey, []join.Option{at, tens, join.Lateness(join.Number(5))}, "< 8,p 14,p = t>=0; < 9,p; < 15,q = 0,p,2 t>=10"},
		"windows, idle":          {perKey, []join.Option{at, tens, idle, join.Lateness(join.Number(5))}, "< 8,p 11,p = t>=0; 1h = 0,p,1 t>=10; 9h; < 12,p; < end = 10,p,2 end"},
		"windows, cut":           {perKey, []join.Option{at, tens}, "< 1,p -,p 10,p 19,p = 0,p,1 t>=10; < cut = cut"},
		"windows, cut when late": {perKey, []join.Option{at, tens, join.Lateness(join.Number(5))}, "< 8,p 14,p = t>=0; < cut = cut"},
		"no windows, cut":        {perKey, nil, "< 1,p; < t>=5; < cut = cut"},

		"idle without a timeout": {merge, []join.Option{at}, "< 1,p; > idle; 2h; < idle = idle"},
		"idle with a timeout":    {merge, []join.Option{at, idle}, "< 1,p; > idle; 59m; 1m = 1,p; < idle = idle; < 2,p = 2,p"},
		"idle with lateness":     {merge, []join.Option{at, idle, join.For(0, join.Lateness(join.Number(5)))}, "> end; < 2,p 1,p = t>=-3; < idle = idle; 1h = 1,p 2,p idle"},
		"a timeout for one":      {merge, []join.Option{at, join.For(1, join.IdleTimeout(time.Minute)), idle}, "< 1,p; 1m = 1,p; > 5,q; 59m; 1m = 5,q"},
		"no timeout for one":     {merge, []join.Option{at, idle, join.For(1, join.IdleTimeout(0))}, "< 1,p; 9h; > 0,q = 0,q"},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				sides := map[byte]*port{'<': l.port("l", tk), '>': l.port("r", tk)}
				ctx, stop := context.WithCancel(l.Context())
				defer stop()
				o := l.events(c.op(sides['<'].reader, sides['>'].reader, l.options(c.options...)...))
				o.ctx = ctx
				events := make(chan string, 100)
				go func() {
					defer o.Close(nil)
					for more := true; more; o.text = nil {
						more = o.next()
						events <- strings.Join(o.text, " ")
					}
				}()
				for step := range strings.SplitSeq(c.script, "; ") {
					action, want, _ := strings.Cut(step, " = ")
					if pause, err := time.ParseDuration(action); err == nil {
						time.Sleep(pause)
					} else {
						sides[action[0]].events <- action[2:]
					}
					synctest.Wait()
					var got []string
					for len(events) > 0 {
						got = append(got, strings.Fields(<-events)...)
					}
					if !slices.Equal(got, strings.Fields(want)) {
						l.Fatalf("%s: got %v", step, got)
					}
				}
			})
		})
	}
}

func TestFilesGiveWatermarksRarely(t *testing.T) {
	inLab(t, func(l *lab) {
		o := l.events(interval(0.25, 0.5)(l.counting("l", 400), l.counting("r", 400), l.options(join.Time("t"))...)).toEnd()
		if o.err != nil || len(o.rows) != 0 || o.watermarks < 10 || o.watermarks > 80 {
			l.Errorf("%d rows and %d watermarks for 800 batches; error %v", len(o.rows), o.watermarks, o.err)
		}
	})
}

func TestAWatermarkOfAnotherColumnSaysNothing(t *testing.T) {
	inLab(t, func(l *lab) {
		both := schemaOf("t", i64, "T", i64)
		l.want("9,1")(join.Merge(inputs(l.file("a", both, "t>=5|9,1")), l.options(join.On("T"))...))
	})
}

func TestInfoOfAResult(t *testing.T) {
	inLab(t, func(l *lab) {
		file := l.file("a", tk, "")
		for lifetime, other := range map[connector.Lifetime]array.RecordReader{
			connector.Finite: l.file("b", tk, ""), connector.Unknown: l.file("b", tk, "").source, connector.Live: l.port("b", tk).reader,
		} {
			o := l.events(merge(other, file, join.Time("t")))
			if info := o.Info(); info.Name != "b + a" || info.Lifetime != lifetime || info.Quiet() != 0 {
				l.Errorf("%+v, want lifetime %d", info, lifetime)
			}
			_ = o.Close(nil)
		}
	})
}

func TestSettingsForOneInput(t *testing.T) {
	inLab(t, func(l *lab) {
		at, two := join.Time("t"), join.Lateness(join.Number(2))
		run := func(options ...join.Option) (array.RecordReader, error) {
			return merge(l.file("a", tk, "3,p 1,p"), l.file("b", tk, "4,q 2,q"), l.options(append(options, at)...)...)
		}
		l.want("1,p 2,q 3,p 4,q")(run(join.For(0, two), join.For(1, two)))
		l.wantError(join.ErrOrder, "b is out of order")(run(join.For(0, two)))
		l.wantError(join.ErrOrder, "a is out of order", "`lateness 1`")(run(join.For(0, join.Lateness(join.Number(1))), two))
		l.wantError(join.ErrOrder, "b is out of order")(run(two, join.For(1, join.Lateness(join.Span{}))))

		l.wantError(join.ErrUsage, "input 2")(run(join.For(2, two)))
		l.wantError(join.ErrUsage, "negative")(run(join.For(1, join.IdleTimeout(-1))))
		for _, other := range []join.Option{join.Memory(1), join.How(join.Inner), join.For(0, two)} {
			l.wantError(join.ErrUsage, "only `lateness` and `idle-timeout`")(run(join.For(0, other)))
		}
		l.wantError(join.ErrUsage, "`lateness`", "hash")(join.Hash(l.file("a", tk, ""), l.file("b", tk, ""), join.On("k"), join.For(0, two)))
	})
}
