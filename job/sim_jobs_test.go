package job_test

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/job"
	"github.com/braid-fabric/braid/join"
)

// A simOperator is a stage, and its result as worked out in the plainest way.
type simOperator struct {
	name string
	// stage takes the left table, and the right one if matches is set.
	stage   func(tables ...job.Table) job.Table
	matches func(left, right row) bool
	// byKey says that the inputs are ordered by their keys, and ordered that the result is in their order.
	byKey, ordered bool
	// last keeps only a row's last match, and outer the rows without one.
	last, outer bool
}

var simOperators = []simOperator{
	{name: "recv", stage: func(t ...job.Table) job.Table { return &job.Concat{Inputs: t} }},
	{name: "merge", ordered: true, stage: func(t ...job.Table) job.Table { return &job.Merge{Inputs: t, On: []string{"t"}} }},
	{name: "merge with lateness", ordered: true, stage: func(t ...job.Table) job.Table {
		return &job.Merge{Inputs: t, On: []string{"t"}, Order: job.Order{Lateness: new(join.Number(15))}}
	}},
	{
		name: "hash", outer: true, matches: func(l, r row) bool { return l.k == r.k },
		stage: func(t ...job.Table) job.Table { return &job.Join{Inputs: t, On: []string{"k"}, How: new(join.Left)} },
	},
	{
		name: "sorted", byKey: true, ordered: true, matches: func(l, r row) bool { return l.k == r.k },
		stage: func(t ...job.Table) job.Table { return &job.Join{Inputs: t, On: []string{"k"}, Sorted: true} },
	},
	{
		name: "asof", ordered: true, last: true, outer: true, matches: func(l, r row) bool { return l.k == r.k && r.t <= l.t },
		stage: func(t ...job.Table) job.Table {
			return &job.Join{Inputs: t, On: []string{"k"}, Time: "t", AsOf: new(join.Backward)}
		},
	},
	{
		name: "between", matches: func(l, r row) bool { return l.k == r.k && l.t-20 <= r.t && r.t <= l.t+10 },
		stage: func(t ...job.Table) job.Table {
			return &job.Join{Inputs: t, On: []string{"k"}, Time: "t", Between: &[2]join.Span{join.Number(-20), join.Number(10)}}
		},
	},
	{
		name: "window", matches: func(l, r row) bool { return l.k == r.k && l.t/32 == r.t/32 },
		stage: func(t ...job.Table) job.Table {
			return &job.Join{Inputs: t, On: []string{"k"}, Time: "t", Window: new(join.Number(32))}
		},
	},
}

// oracle returns the result's rows, each as its ID and that of its match.
func (o simOperator) oracle(left, right []row) (result []string) {
	slices.SortFunc(right, func(a, b row) int { return cmp.Compare(a.t, b.t) })
	for _, l := range left {
		var found []string
		for _, r := range right {
			if o.matches != nil && o.matches(l, r) {
				found = append(found, fmt.Sprint(l.id, "+", r.id))
			}
		}
		if len(found) == 0 && (o.outer || o.matches == nil) {
			found = []string{fmt.Sprint(l.id, "+")}
		}
		if o.last {
			found = found[len(found)-1:]
		}
		result = append(result, found...)
	}
	return result
}

// A simResult is files that together must hold some rows.
type simResult struct {
	hosts []*simProcess
	// names start the files' names. Only the files of the first need be in order.
	names []string
	want  []string
	// order is the column that never falls, and fifo says that each source's rows keep their order.
	order string
	fifo  bool
}

// idsPerSource is the distance between the first IDs of two sources.
const idsPerSource = 1000

func (w *simWorld) newInput(byKey bool) *simInput {
	w.sources++
	in := &simInput{kind: pick(w.plan, table, log, pipe), dice: w.dice}
	for i, t := 0, int64(0); i < pick(w.plan, 0, 60, 60, 90, 90, 90, 90, 90)+w.sources; i++ {
		t += int64(1 + w.plan.below(2))
		// No two sources have the same time, so an as-of match is never a matter of choice.
		r := row{id: int64(w.sources*idsPerSource + i), k: int64(w.plan.below(5)), t: t*8 + int64(w.sources)}
		if byKey {
			r.k = t / 3
		}
		in.rows = append(in.rows, r)
	}
	return in
}

// addSources returns the rows of a stream's sources.
func (w *simWorld) addSources(stream string, count, sinks int, byKey bool) (rows []row) {
	for i := range count {
		in := w.newInput(byKey)
		rows = append(rows, in.rows...)
		p := w.add(fmt.Sprint(stream, i), job.Output{From: &job.Input{From: in}, Stream: stream, Sinks: sinks})
		p.pipes, p.job.State.SpoolLimit = []*simInput{in}, pick[int64](w.plan, 0, 0, 2000)
	}
	return rows
}

func (w *simWorld) fileOutput(name string, rolls bool) simSink {
	sink := file.Sink{Path: name + ".csv"}
	if rolls {
		sink.RollEvery = pick(w.plan, 300*time.Millisecond, 3*time.Second)
		sink.RollSize = pick[int64](w.plan, 0, 300)
	}
	return simSink{sink}
}

// planFinite makes a job that ends: sources, perhaps partitions or a second sink, and perhaps a relay.
func (w *simWorld) planFinite() {
	operator := pick(w.plan, simOperators...)
	partitions, copies := pick(w.plan, 1, 1, 2), pick(w.plan, 1, 1, 1, 2)
	lefts, rights := 1+w.plan.below(3), w.plan.below(3)
	relayed, teed := copies == 1 && w.plan.chance(0.3), w.plan.chance(0.25)
	w.about = fmt.Sprintf("%s of %d and %d sources, %d partitions, %d copies, relayed %t, teed %t", operator.name, lefts, rights, partitions, copies, relayed, teed)
	left := w.addSources("left", lefts, copies, operator.byKey)
	var right []row
	local := w.newInput(operator.byKey)
	if local.kind = pick(w.plan, table, log); operator.matches != nil {
		if right = slices.Clone(local.rows); rights > 0 {
			right = w.addSources("right", rights, copies, operator.byKey)
		}
	}
	for c := range copies {
		result := simResult{names: []string{"out"}, want: operator.oracle(left, right), fifo: operator.matches == nil}
		if operator.ordered && (!relayed || partitions == 1) {
			result.order = map[bool]string{true: "k", false: "t"}[operator.byKey]
		}
		copied := simResult{names: []string{"copy"}, want: simOperators[0].oracle(left, nil), fifo: true}
		for i := range partitions {
			share := job.Partition{Index: i, Count: partitions, On: []string{"k"}}
			tables := []job.Table{&job.Input{Stream: "left", Sources: lefts, Partition: share}}
			if operator.matches != nil && rights > 0 {
				tables = append(tables, &job.Input{Stream: "right", Sources: rights, Partition: share})
			} else if operator.matches != nil {
				tables = append(tables, &job.Input{From: local, Partition: share})
			}
			outputs := []job.Output{{From: operator.stage(tables...), To: w.fileOutput("out", w.plan.chance(0.5))}}
			if relayed {
				outputs[0].To, outputs[0].Stream = nil, "result"
			}
			if teed {
				outputs = append(outputs, job.Output{From: tables[0], To: w.fileOutput("copy", w.plan.chance(0.5))})
			}
			sink := w.add(fmt.Sprintf("sink%d.%d", c, i), outputs...)
			result.hosts, copied.hosts = append(result.hosts, sink), append(copied.hosts, sink)
		}
		if relayed {
			result.fifo = result.fifo && partitions == 1
			result.hosts = []*simProcess{w.add("last", job.Output{From: &job.Input{Stream: "result", Sources: partitions}, To: w.fileOutput("out", w.plan.chance(0.5))})}
		}
		if w.results = append(w.results, result); teed {
			w.results = append(w.results, copied)
		}
	}
}

// planEndless makes a sink whose sources come and go, some of them long after the others.
func (w *simWorld) planEndless() {
	count, merges := 1+w.plan.below(4), w.plan.chance(0.7)
	w.about = fmt.Sprintf("any of %d sources, merged %t", count, merges)
	rows := w.addSources("readings", count, 1, false)
	for _, p := range w.processes {
		p.delay = pick(w.plan, 0, 0, 20*time.Second)
		if in := p.pipes[0]; in.kind == pipe {
			in.heldBack = w.plan.below(len(in.rows))
		}
	}
	in := &job.Input{Stream: "readings", Sources: job.AnySources}
	result := simResult{names: []string{"out", "late"}, fifo: !merges}
	output := job.Output{From: in, To: w.fileOutput("out", true)}
	if merges {
		inputs := []job.Table{in}
		if local := w.newInput(false); w.plan.chance(0.3) {
			local.kind, inputs, rows = table, append(inputs, &job.Input{From: local}), append(rows, local.rows...)
		}
		order := job.Order{IdleTimeout: 2 * time.Second, Lateness: pick(w.plan, nil, new(join.Number(15)))}
		result.order, output.From = "t", &job.Merge{Inputs: inputs, On: []string{"t"}, Order: order, LateOutput: w.fileOutput("late", true)}
	}
	sink := w.add("sink", output)
	sink.endless = true
	result.hosts, result.want = []*simProcess{sink}, simOperators[0].oracle(rows, nil)
	w.results = append(w.results, result)
}

// check compares the published files with the oracle.
func (r simResult) check() error {
	var got []string
	for _, host := range r.hosts {
		files := host.disk.Files("/")
		for i, name := range r.names {
			var rows []map[string]string
			for _, path := range slices.Sorted(maps.Keys(files)) {
				if strings.HasPrefix(path, name) {
					rows = append(rows, parseCSV(files[path])...)
				}
			}
			if err := r.checkOrder(rows); err != nil && i == 0 {
				return fmt.Errorf("%s at %s: %w", name, host.name, err)
			}
			for _, row := range rows {
				got = append(got, row["id"]+"+"+row["id_right"])
			}
		}
	}
	slices.Sort(got)
	want := slices.Sorted(slices.Values(r.want))
	for i := range max(len(got), len(want)) {
		if i >= len(got) || i >= len(want) || got[i] != want[i] {
			return fmt.Errorf("%s has %d rows for %d, and from row %d has %q for %q", r.names[0], len(got), len(want), i, got[i:min(i+3, len(got))], want[i:min(i+3, len(want))])
		}
	}
	return nil
}

func (r simResult) checkOrder(rows []map[string]string) error {
	last, lastOf := int64(-1), map[int64]int64{}
	for _, row := range rows {
		var id, value int64
		_, _ = fmt.Sscan(row["id"], &id)
		_, _ = fmt.Sscan(row[r.order], &value)
		if value < last || (r.fifo && id <= lastOf[id/idsPerSource]) {
			return fmt.Errorf("row %v is out of order", row)
		}
		last, lastOf[id/idsPerSource] = value, id
	}
	return nil
}

func parseCSV(text []byte) (rows []map[string]string) {
	lines := strings.Split(strings.TrimSuffix(string(text), "\n"), "\n")
	names := strings.Split(lines[0], ",")
	for _, line := range lines[1:] {
		row := map[string]string{}
		for i, value := range strings.Split(line, ",") {
			row[names[min(i, len(names)-1)]] = value
		}
		rows = append(rows, row)
	}
	return rows
}
