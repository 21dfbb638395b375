package join_test

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/join"
)

// A scenario is an operator with random settings, and what it must give.
type scenario struct {
	name    string
	inputs  int
	order   *order // Nil if the inputs need none.
	options []join.Option
	build   func([]array.RecordReader, ...join.Option) (array.RecordReader, error)
	oracle  func(tables [][]row) []result
	inOrder bool // The oracle gives the order of the rows too.
}

func everyScenario(t *testing.T, test func(*trial, scenario)) {
	for name, choose := range map[string]func(*trial) scenario{
		"concat": (*trial).concat, "merge": (*trial).merge, "hash": (*trial).hash, "sorted": (*trial).sorted,
		"sorted of many": (*trial).sortedOfMany, "lookup": (*trial).lookup,
		"as-of": (*trial).asOf, "interval": (*trial).interval, "window": (*trial).window,
		"as-of by key": (*trial).asOf, "interval by key": (*trial).interval, "window by key": (*trial).window,
		"as-of lookup": (*trial).asOf, "interval lookup": (*trial).interval, "window lookup": (*trial).window,
	} {
		t.Run(name, func(t *testing.T) {
			property(t, func(t *trial) {
				_, t.variant, _ = strings.Cut(name, " ")
				s := choose(t)
				s.name = name
				test(t, s)
			})
		})
	}
}

// pairing is the scenario of a join of two inputs.
func (t *trial) pairing(op operator, o *order, matches func(l, r row) bool, options ...join.Option) scenario {
	return scenario{
		inputs: 2, order: o, options: t.joining(options...),
		build: func(in []array.RecordReader, options ...join.Option) (array.RecordReader, error) {
			return op(in[0], in[1], options...)
		},
		oracle: func(tables [][]row) []result { return t.pairs(tables[0], tables[1], matches) },
	}
}

func always(row, row) bool { return true }

func (t *trial) hash() scenario {
	return t.pairing(join.Hash, nil, always, t.disk.Option(), join.Memory(pick[int64](t, 1, 6<<10, 12<<10, 30<<10, 100<<10, 0)))
}

func (t *trial) sorted() scenario { return t.pairing(sorted, t.allowDisorder(t.byKey()), always) }

func (t *trial) sortedOfMany() scenario {
	t.kind = pick(t, join.Inner, join.Left, join.Full)
	o := t.allowDisorder(t.byKey())
	return scenario{inputs: 3, order: o, options: t.joining(), build: join.Sorted, oracle: t.many}
}

func (t *trial) concat() scenario {
	return scenario{inputs: pick(t, 1, 3), options: t.options(), build: join.Concat, oracle: func(tables [][]row) (results []result) {
		for _, r := range slices.Concat(tables...) {
			results = append(results, result{&r})
		}
		return results
	}}
}

func (t *trial) merge() scenario {
	o, options := t.byKey(), []join.Option{join.Memory(pick[int64](t, 2<<20, 0))}
	if t.IntN(2) == 0 {
		o, options, t.keyed = byTime(), append(options, join.Time("t")), 0
	}
	t.allowDisorder(o)
	oracle := func(tables [][]row) (results []result) {
		type placed struct{ row, as row }
		var all []placed
		for _, table := range tables {
			as := row{time: math.MinInt}
			for _, r := range table {
				if o.column != "t" || r.time != null {
					as = r
				}
				all = append(all, placed{r, as})
			}
		}
		slices.SortStableFunc(all, func(a, b placed) int { return o.compare(a.as, b.as) })
		for _, p := range all {
			results = append(results, result{&p.row})
		}
		return results
	}
	return scenario{inputs: pick(t, 1, 2, 5), order: o, options: t.common(options...), build: join.Merge, oracle: oracle, inOrder: true}
}

func (t *trial) lookup() scenario {
	t.kind, t.steady = pick(t, join.Inner, join.Left, join.Semi, join.Anti), true
	s := t.pairing(join.Hash, nil, nil, join.Lookup(), join.Memory(pick[int64](t, 64<<10, 0)))
	s.inOrder = true
	s.oracle = func(tables [][]row) []result {
		return t.pairs(tables[0], tables[1], func(_, r row) bool {
			return !slices.ContainsFunc(tables[1][slices.Index(tables[1], r)+1:], func(later row) bool { return t.sameKey(r, later) })
		})
	}
	return s
}

// timeOrder returns the order of a time join's inputs, and the options that say so.
func (t *trial) timeOrder() (*order, []join.Option) {
	switch t.variant {
	case "by key":
		t.keyed = max(t.keyed, 1)
		return t.byKeyAndTime(), []join.Option{join.Time("t"), join.SortedByKey()}
	case "lookup": // The whole of a finite table is there at the start.
		t.kind, t.steady = pick(t, join.Inner, join.Left, join.Semi, join.Anti), true
		return nil, []join.Option{join.Time("t"), join.Lookup()}
	}
	return t.allowDisorder(byTime()), []join.Option{join.Time("t")}
}

func (t *trial) asOf() scenario {
	t.kind, t.keyed = pick(t, join.Left, join.Left, join.Inner, join.Semi, join.Anti), t.IntN(3)
	o, options := t.timeOrder()
	search, tolerance, budget := join.Search(t.IntN(3)), pick(t, null, null, 0, 2, 10), pick[int64](t, 64<<10, 0)
	if t.lateness >= 0 || t.variant == "by key" {
		budget = 0
	}
	options = append(options, join.Direction(search), join.Memory(budget))
	strict := t.IntN(3) == 0
	if strict {
		options = append(options, join.Strict())
	}
	if tolerance != null {
		options = append(options, join.Tolerance(join.Number(float64(tolerance)+pick(t, 0, 0.5))))
	}
	s := t.pairing(join.AsOf, o, nil, options...)
	s.inOrder = search == join.Backward || t.steady && budget == 0 || t.variant != ""
	s.oracle = func(tables [][]row) []result {
		return t.pairs(tables[0], tables[1], func(l, r row) bool { return r.id == t.closest(l, tables[1], search, tolerance, strict) })
	}
	return s
}

func (t *trial) band(op operator, matches func(l, r float64) bool) scenario {
	t.keyed = t.IntN(3)
	o, options := t.timeOrder()
	return t.pairing(op, o, func(l, r row) bool {
		return l.time != null && r.time != null && matches(float64(l.time), float64(r.time))
	}, append(options, join.Memory(pick[int64](t, 600<<10, 0)))...)
}

func (t *trial) interval() scenario {
	lo := float64(t.IntN(40)-25) / 2
	hi := lo + pick(t, 0, 0.25, 1, 7, 100)
	return t.band(interval(lo, hi), func(l, r float64) bool { return l+lo <= r && r <= l+hi })
}

func (t *trial) window() scenario {
	size := pick(t, 0.5, 1, 2.5, 7, 1000)
	return t.band(func(left, right array.RecordReader, options ...join.Option) (array.RecordReader, error) {
		return join.Window(left, right, join.Number(size), options...)
	}, func(l, r float64) bool { return math.Floor(l/size) == math.Floor(r/size) })
}
