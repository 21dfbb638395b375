package join

// Groups that pass the memory are sorted by key, and their partial results go to a
// file as a run. When the window closes, the runs are merged a few blocks at a time,
// through the same table. Runs stay in the order of their rows, as first and last need.

import (
	"fmt"
	"slices"
	"sort"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/join/internal/summary"
)

// tallyFanIn is how many runs of one level become one of the next.
const tallyFanIn = 16

// A tally is the groups of a window.
type tally struct {
	owner *aggregation
	table *summary.Table
	// windows has that of each section of the table. Between steps there is at most one.
	windows []int64
	rows    int64 // Of the input.
	runs    []*groupRun
	// draining says that the window has closed, and its runs are being given out.
	draining bool
}

// size includes what it takes to sort the groups.
func (t *tally) size() int64 { return t.table.Size() + (sortRowCost+32)*int64(t.table.Len()) }

// close gives out the groups, or counts their rows as unsettled.
func (t *tally) close(whole bool) {
	if whole && len(t.runs) > 0 {
		t.draining = true
		t.spill()
		return
	}
	if a := t.owner; !whole || !t.give() {
		a.in.feed.dropped.Add(t.rows)
	}
	t.clear()
}

func (t *tally) clear() {
	for _, run := range t.runs {
		run.close()
	}
	t.table.Reset()
	t.windows, t.rows, t.runs, t.draining = t.windows[:0], 0, nil, false
}

// sorted returns the groups in the order of their sections and keys.
func (t *tally) sorted() ([]int32, error) {
	a, groups := t.owner, ascending(t.table.Len())
	if len(a.by) == 0 || len(groups) == 0 {
		return groups, nil
	}
	record, err := t.table.Keys(groups)
	if err != nil {
		return nil, err
	}
	defer record.Release()
	fields := make([]arrow.ArrayData, len(a.by))
	for i := range fields {
		fields[i] = record.Column(i).Data()
	}
	key, err := a.codec.Encode(fields, nil)
	if err != nil {
		return nil, err
	}
	sorter, from := &a.sorter, 0
	defer sorter.reset()
	for _, to := range append(slices.Clip(t.table.Sections()), len(groups)) {
		sorter.keys, sorter.entries = append(sorter.keys[:0], key), sorter.entries[:0]
		sorter.add(from, to)
		sorter.sort()
		for i, entry := range sorter.entries {
			groups[from+i] = entry.Row
		}
		from = to
	}
	return groups, nil
}

func ascending(n int) []int32 {
	numbers := make([]int32, n)
	for i := range numbers {
		numbers[i] = int32(i)
	}
	return numbers
}

// groupsIn returns how many of the table's groups take some bytes.
func (t *tally) groupsIn(bytes int64) int {
	return int(min(bytes*int64(t.table.Len())/max(t.table.Size(), 1)+1, maxOutputRows))
}

// give sends the results of the table's groups, and reports whether it could.
func (t *tally) give() bool {
	a := t.owner
	groups, err := t.sorted()
	if len(a.by) == 0 && a.window == nil {
		groups = []int32{0} // As in SQL, even no rows have a summary.
	}
	if !a.check(err) {
		return false
	}
	from := 0
	for part := range slices.Chunk(groups, t.groupsIn(a.batchLimit())) {
		record, err := t.results(part, from)
		if !a.check(err) {
			return false
		}
		a.out.event(connector.Event{Kind: connector.Batch, Record: record})
		from += len(part)
	}
	return true
}

// results returns the rows of some groups, which stand at a place in the order of all.
func (t *tally) results(groups []int32, from int) (arrow.Record, error) {
	a := t.owner
	record, err := t.table.Results(groups)
	if err != nil || a.window == nil {
		return record, err
	}
	defer record.Release()
	starts, err := t.starts(from, len(groups))
	if err != nil {
		return nil, err
	}
	defer starts.Release()
	return array.NewRecord(a.schema, append([]arrow.Array{starts}, record.Columns()...), record.NumRows()), nil
}

// starts returns the start of the window of n groups, from one on.
func (t *tally) starts(from, n int) (arrow.Array, error) {
	a, field := t.owner, t.owner.schema.Field(0)
	if len(t.windows) == 0 {
		return array.MakeArrayOfNull(a.mem, field.Type, n), nil
	}
	words, sections := make([]int64, n), t.table.Sections()
	section := sort.SearchInts(sections, from+1)
	for i := range words {
		if section < len(sections) && sections[section] == from+i {
			section++
		}
		words[i] = a.size.Start(t.windows[section])
	}
	if starts := a.clock.Values(words, field.Type); starts != nil {
		return starts, nil
	}
	f := a.in.feed
	return nil, fmt.Errorf("%w: a window begins before the least value that column %s of %s can hold as %s", keys.ErrRange, f.columnNames([]int{f.timeColumn}), f.name, field.Type)
}

// spill moves the table's groups to a new run. A single group would gain nothing.
func (t *tally) spill() {
	a := t.owner
	if len(a.by) == 0 || t.table.Len() == 0 || a.broken {
		return
	}
	if len(t.runs) == 0 {
		a.log.Debug("spilling groups", zap.String("input", a.in.feed.name), zap.Int("groups", t.table.Len()), zap.String("to", a.spillDirectory()))
	}
	t.runs = append(t.runs, newGroupRun(a.partials, 0))
	t.write(t.runs[len(t.runs)-1])
	for n := len(t.runs); n >= tallyFanIn && t.runs[n-tallyFanIn].level == t.runs[n-1].level; n = len(t.runs) {
		last := t.runs[n-tallyFanIn:]
		merged := newGroupRun(a.partials, last[0].level+1)
		for t.load(last) {
			t.write(merged)
		}
		for _, run := range last {
			run.close()
		}
		t.runs = append(t.runs[:n-tallyFanIn], merged)
	}
}

// write moves the table's groups to the end of a run, in blocks so small that one of each run fits the memory.
func (t *tally) write(run *groupRun) {
	a := t.owner
	defer t.table.Reset()
	groups, err := t.sorted()
	if a.check(err) {
		a.check(t.eachPartial(groups, a.tableLimit()/(4*tallyFanIn), run.write))
	}
}

func (t *tally) eachPartial(groups []int32, bytes int64, use func(arrow.Record) error) error {
	for part := range slices.Chunk(groups, max(t.groupsIn(bytes), 16)) {
		record, err := t.table.Partials(part)
		if err != nil {
			return err
		}
		err = use(record)
		if record.Release(); err != nil {
			return err
		}
	}
	return nil
}

// load fills the empty table with the next groups of some runs, each of them whole. It reports whether there were any.
func (t *tally) load(runs []*groupRun) bool {
	a := t.owner
	var bound *batch // No group after the last of this block is known to be whole.
	for _, run := range runs {
		if !a.check(run.read()) || a.aborted() {
			return false
		}
		if b := run.block; b != nil && (bound == nil || keys.Compare(b.key, b.rows-1, bound.key, bound.rows-1) < 0) {
			bound = b
		}
	}
	for _, run := range runs {
		b := run.block
		if b == nil {
			continue
		}
		end := sort.Search(b.rows, func(row int) bool { return keys.Compare(b.key, row, bound.key, bound.rows-1) > 0 })
		if end > run.done {
			part := b.record.NewSlice(int64(run.done), int64(end))
			a.check(t.table.Merge(part))
			part.Release()
			run.done = end
		}
	}
	return bound != nil && !a.broken
}

// drain gives out the next groups of the runs.
func (t *tally) drain() {
	if t.load(t.runs) && t.give() {
		t.table.Reset()
		return
	}
	if a := t.owner; a.broken {
		a.in.feed.dropped.Add(t.rows)
	}
	t.clear()
}

func (t *tally) archive(a *archive) {
	number(a, &t.rows)
	a.flag(&t.draining)
	t.windows = list(a, t.windows, func(window *int64) { number(a, window) })
	a.expect(len(t.windows) <= 1)
	stream := new(recordStream)
	defer stream.close()
	if !a.loading() {
		a.check(t.eachPartial(ascending(t.table.Len()), archiveStep, func(record arrow.Record) error {
			a.present(true)
			a.record(stream, record)
			return nil
		}))
	}
	for a.present(false) {
		record := a.record(stream, nil)
		a.check(arrowipc.Conforms(record, t.table.PartialSchema()))
		a.check(t.table.Merge(record))
	}
	n := len(t.runs)
	number(a, &n)
	for i := range n {
		if a.loading() {
			t.runs = append(t.runs, newGroupRun(t.owner.partials, 0))
		}
		t.runs[i].archive(a)
	}
}
