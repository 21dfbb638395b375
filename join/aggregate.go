package join

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sort"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/expr"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// Aggregate returns one row for each value of the columns by, or just one if there are
// none. Each of summaries is "NAME = FUNCTION(EXPR)", with the function count, sum,
// avg, min, max, stddev, first or last, or is "NAME = count(*)". Types and results are DuckDB's.
//
// With Time and Every, the input must be ordered by time, and each window has rows of
// its own, which come out once the input has passed it. Rows without a time form a last
// window, or go to LateRows if the input is live and so may have no end.
//
// The columns are the window's start, by and the summaries, and the rows are ordered by the
// first two. Groups that pass Memory go to SpillDir. A window that is not whole, because the
// operator failed or was stopped, gives no rows.
func Aggregate(input array.RecordReader, by, summaries []string, options ...Option) (array.RecordReader, error) {
	c, err := configure("an aggregate", options, timeSetting, everySetting, windowZoneSetting, latenessSetting, maxAheadSetting, lateOutputSetting)
	if err != nil {
		return nil, err
	}
	functions, err := c.checkSummaries(by, summaries)
	if err != nil {
		return nil, err
	}
	j, err := newJob(c, []array.RecordReader{input}, false)
	if err != nil {
		return nil, err
	}
	a := &aggregation{job: j, in: j.cursors[0], now: math.MinInt64}
	if err := a.bind(by, functions); err != nil {
		return nil, err
	}
	return j.result(a.schema, nil, 1, a), nil
}

// aggregation takes its rows in time order, so only one window is ever open.
type aggregation struct {
	*job
	summaryPlan
	in *cursor
	// open has the groups of the open window, and timeless those of the rows without a time, or of all rows.
	open, timeless *tally
	now            int64 // The window that the input has reached.
	broken         bool  // Some rows could not be added, so no result can be trusted.
	// The rest is scratch memory.
	sorter  keySorter
	divided []windowRows
}

// A windowRows is the rows of a batch that are in one window, from those before up to end.
type windowRows struct {
	window int64
	end    int
}

func (a *aggregation) step() need {
	in := a.in
	for _, t := range []*tally{a.open, a.timeless} {
		if t.draining {
			t.drain()
			return need{}
		}
	}
	switch in.poll(); {
	case in.ended:
		return a.finish()
	case !in.has():
		return await(forever, in)
	case in.b.mark:
		a.reach(in.b)
	case a.window == nil:
		a.takeUntimed()
	case in.b.timeless != nil:
		a.separateTimeless()
	default:
		a.takeWindows()
	}
	// The greater goes, since the two share the memory.
	if open, timeless := a.open.size(), a.timeless.size(); open+timeless > a.tableLimit() {
		if open > timeless {
			a.open.spill()
		} else {
			a.timeless.spill()
		}
	}
	return need{}
}

// tableLimit leaves room for a table's lists to grow, and keeps its keys within what one array holds.
func (a *aggregation) tableLimit() int64 { return min(a.stateLimit()*2/3, 1<<30) }

// stride returns where this step's rows end. They are few enough for the memory even if each begins a group.
func (a *aggregation) stride() int {
	return min(a.in.end, a.in.pos+int(max(a.tableLimit()/int64(128*a.schema.NumFields()), minOutputRows)))
}

// isWhole reports whether all rows of a window that has been passed were there.
func (a *aggregation) isWhole(window int64) bool {
	in := a.in
	return !a.broken && (!in.cut || in.frontier.Len() > 0 && window < a.window(in.frontier.Words[0]))
}

// closeBefore gives out the open window, if that is an earlier one.
func (a *aggregation) closeBefore(window int64) {
	if n := len(a.open.windows); n > 0 && a.open.windows[n-1] < window {
		a.open.close(a.isWhole(a.open.windows[n-1]))
	}
}

func (a *aggregation) reach(mark *batch) {
	if a.in.pos = a.in.end; a.window != nil {
		a.now = max(a.now, a.window(mark.times[0]))
		a.closeBefore(a.now)
	}
}

func (a *aggregation) takeUntimed() {
	in, end := a.in, a.stride()
	if in.cut || a.broken {
		in.setAside(in.b, in.pos, end)
	} else {
		a.add(a.timeless, in.b, in.pos, end, nil)
	}
	in.pos = end
}

// separateTimeless deals with a batch's rows without a time, and puts the others back.
func (a *aggregation) separateTimeless() {
	in := a.in
	var timed, timeless picks
	for row := range in.end {
		if at := (rowAt{in.b, int32(row)}); at.isTimeless() {
			timeless.add(at)
		}
	}
	if a.lateRows != nil && (a.lifetime == connector.Live || in.cut) {
		in.report(timeless)
	} else {
		for _, b := range in.feed.rebatch(timeless, math.MinInt64) {
			a.add(a.timeless, b, 0, b.rows, nil)
			b.release()
		}
	}
	for row := range in.end {
		if at := (rowAt{in.b, int32(row)}); !at.isTimeless() {
			timed.add(at)
		}
	}
	in.pos, in.queue = in.end, append(in.feed.rebatch(timed, math.MinInt64), in.queue...)
}

// takeWindows adds all windows that end within the rows at once, since each may have only a few.
func (a *aggregation) takeWindows() {
	in, open := a.in, a.open
	windows := a.divide(in.b.times[:a.stride()], in.pos)
	for len(windows) > 0 && !a.isWhole(windows[len(windows)-1].window) {
		windows = windows[:len(windows)-1]
	}
	if len(windows) == 0 {
		in.setAside(in.b, in.pos, in.end)
		in.pos = in.end
		return
	}
	if len(open.runs) > 0 { // Spilled groups must all be of one window.
		windows = windows[:1]
	}
	last := len(windows) - 1
	a.addWindows(windows[:last])
	a.now = windows[last].window
	if a.closeBefore(a.now); !open.draining && !a.broken {
		a.addWindows(windows[last:])
	}
}

// divide finds the windows of ordered times, from a row on.
func (a *aggregation) divide(times []int64, from int) []windowRows {
	windows, next := a.divided[:0], a.window(times[from])
	for from < len(times) {
		// Most windows have the usual length, and comparing times is far cheaper than finding their windows.
		window, end := next, from+1
		for usualEnd := a.size.AtLeast(window); end < len(times) && times[end] < usualEnd; {
			end++
		}
		if end < len(times) {
			next = a.window(times[end])
		}
		if end < len(times) && next == window || a.window(times[end-1]) != window {
			end = from + sort.Search(len(times)-from, func(i int) bool { return a.window(times[from+i]) != window })
			next = a.window(times[min(end, len(times)-1)])
		}
		windows, from = append(windows, windowRows{window, end}), end
	}
	a.divided = windows
	return windows
}

func (a *aggregation) addWindows(windows []windowRows) {
	if len(windows) == 0 {
		return
	}
	in, open, from := a.in, a.open, a.in.pos
	breaks := make([]int, 0, len(windows))
	for _, w := range windows {
		if n := len(open.windows); n == 0 || open.windows[n-1] != w.window {
			if open.windows = append(open.windows, w.window); n > 0 {
				breaks = append(breaks, in.pos-from)
			}
		}
		in.pos = w.end
	}
	a.add(open, in.b, from, in.pos, breaks)
}

// add gives a tally some rows of a batch.
func (a *aggregation) add(t *tally, b *batch, from, to int, breaks []int) {
	if t.rows += int64(to - from); a.broken {
		return
	}
	record := b.record.NewSlice(int64(from), int64(to))
	defer record.Release()
	values := make([]arrow.ArrayData, len(a.by)+len(a.arguments))
	for i, column := range a.by {
		values[i] = record.Column(column).Data()
	}
	for i, argument := range a.arguments {
		if argument == nil {
			continue
		}
		column, err := argument.Evaluate(record)
		if err != nil {
			a.check(fmt.Errorf("`agg` %s, %s: %w", suggest.Quote(a.functions[i].Values.Name), a.locate(b, from, err), err))
			return
		}
		defer column.Release()
		values[len(a.by)+i] = column.Data()
	}
	a.check(t.table.Add(to-from, values, breaks))
}

// locate says where an expression has failed. A batch whose rows were rearranged has lost their numbers.
func (a *aggregation) locate(b *batch, from int, err error) string {
	if fault, ok := errors.AsType[*expr.RowError](err); ok && a.in.reorder == nil && b.first+int64(b.rows) == a.in.position {
		return fmt.Sprintf("row %d of %s", b.first+int64(from+fault.Row)+1, a.in.feed.name)
	}
	return "in " + a.in.feed.name
}

// check reports whether the operator is sound. An error stops it.
func (a *aggregation) check(err error) bool {
	if err != nil {
		a.broken = true
		a.stopReading(err)
		a.in.cutHere()
	}
	return !a.broken
}

func (a *aggregation) finish() need {
	if len(a.open.windows) > 0 {
		a.open.close(a.isWhole(a.open.windows[0]))
		return need{}
	}
	a.timeless.close(!a.in.cut && !a.aborted())
	return need{finished: !a.timeless.draining}
}

func (a *aggregation) holds(*cursor) bool { return false }

// watermark is the start of the first window that may still give rows.
func (a *aggregation) watermark() arrow.Record {
	if a.now == math.MinInt64 {
		return nil
	}
	return a.out.leftBound(a.size.Start(slices.Min(append([]int64{a.now}, a.open.windows...))))
}

func (a *aggregation) archive(ar *archive) {
	number(ar, &a.now)
	a.open.archive(ar)
	a.timeless.archive(ar)
}

func (a *aggregation) discard() {
	a.open.clear()
	a.timeless.clear()
}
