package join

import (
	"math"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/flow"
)

const (
	minOutputRows = 256
	maxOutputRows = 1 << 16
)

// picks lists rows to copy, and retains the batches that they are in.
type picks struct {
	sources []*batch
	refs    []take.Ref
}

// source returns the number by which refs name b.
func (p *picks) source(b *batch) int32 {
	if int(b.slot) >= len(p.sources) || p.sources[b.slot] != b {
		p.adopt(b)
	}
	return b.slot
}

func (p *picks) adopt(b *batch) {
	b.retain()
	b.slot = int32(len(p.sources))
	p.sources = append(p.sources, b)
}

// add picks a row, or a null if at is zero.
func (p *picks) add(at rowAt) {
	ref := take.Null
	if at.b != nil {
		ref = take.Ref{Source: p.source(at.b), Row: at.row}
	}
	p.refs = append(p.refs, ref)
}

// addRun picks n rows in a row.
func (p *picks) addRun(b *batch, from, n int) {
	if n == 0 {
		return
	}
	refs, source := p.grow(n), p.source(b)
	for k := range refs {
		refs[k] = take.Ref{Source: source, Row: int32(from + k)}
	}
}

// column appends one column of each source.
func (p *picks) column(c int, to []arrow.ArrayData) []arrow.ArrayData {
	for _, source := range p.sources {
		to = append(to, source.record.Column(c).Data())
	}
	return to
}

// grow adds n refs for the caller to fill.
func (p *picks) grow(n int) []take.Ref {
	at := len(p.refs)
	p.refs = slices.Grow(p.refs, n)[:at+n]
	return p.refs[at:]
}

// shrink takes back n refs that grow added.
func (p *picks) shrink(n int) { p.refs = p.refs[:len(p.refs)-n] }

// A plan is a batch of output before it is copied: as many rows from each side.
type plan struct {
	sides []picks
	spare chan *plan
}

func (p *plan) rows() int { return len(p.sides[0].refs) }

func (p *plan) empty() {
	for i := range p.sides {
		side := &p.sides[i]
		releaseAll(side.sources)
		clear(side.sources)
		side.sources, side.refs = side.sources[:0], side.refs[:0]
	}
}

func (p *plan) release() {
	p.empty()
	select {
	case p.spare <- p:
	default:
	}
}

// output collects the operator's rows into plans.
type output struct {
	*plan
	job     *job
	schema  *arrow.Schema
	maxRows int
	// stopped tells loops that make many rows of few that nobody wants more.
	stopped  bool
	gaps     bool  // An input was cut, so rows may be missing from here on.
	idle     bool  // The last event was Idle.
	position int64 // How many rows have been sent.
	reached  int64 // The time of the last watermark of a time join.
}

func newOutput(j *job, schema *arrow.Schema, sides int) output {
	return output{
		plan: &plan{make([]picks, sides), make(chan *plan, 4)}, job: j, schema: schema, reached: math.MinInt64,
		maxRows: int(min(max(j.budget/64/int64(8*sides), minOutputRows), maxOutputRows)),
	}
}

// room returns how many rows can be added before added must be called.
func (o *output) room() int { return o.maxRows - o.rows() }

// added is called after every side has been given the same rows.
func (o *output) added() {
	if o.room() <= 0 {
		o.flush()
	}
}

// pair adds a row of a two-way join. Either side may be zero.
func (o *output) pair(left, right rowAt) {
	o.sides[0].add(left)
	if len(o.sides) > 1 {
		o.sides[1].add(right)
	}
	o.added()
}

// alone adds a run of rows of one side, with nulls for the others.
func (o *output) alone(side int, b *batch, from, to int) {
	for from < to {
		n := min(to-from, o.room())
		for i := range o.sides {
			if i == side {
				o.sides[i].addRun(b, from, n)
				continue
			}
			refs := o.sides[i].grow(n)
			for k := range refs {
				refs[k] = take.Null
			}
		}
		from += n
		o.added()
	}
}

// flush sends the rows so far. Cursors call it before they wait or take a new
// batch, so no row is held back and a plan pins few batches.
func (o *output) flush() {
	if o.rows() == 0 {
		o.empty()
		return
	}
	full := o.plan
	o.position += int64(full.rows())
	select {
	case o.plan = <-o.spare:
	default:
		o.plan = &plan{make([]picks, len(o.sides)), o.spare}
	}
	o.stopped, o.idle = !o.job.send(message{plan: full}), false
}

// event sends an event after the rows so far, and takes it over.
func (o *output) event(event connector.Event) {
	if o.flush(); event.Kind == connector.Batch {
		o.position += event.Record.NumRows()
	}
	o.idle = event.Kind == connector.Idle
	o.job.send(message{Event: event})
}

// watermark gives none after a gap, where it would pass for a promise that no row is missing.
func (o *output) watermark(bound arrow.Record) {
	if !o.gaps {
		bound.Retain()
		o.event(connector.Event{Kind: connector.Watermark, Record: bound})
	}
}

// leftBound returns a time as a bound of the left input's time column, or nil if that is no news.
func (o *output) leftBound(time int64) arrow.Record {
	if time <= o.reached {
		return nil
	}
	o.reached = time
	return o.job.feeds[0].boundAt(time)
}

func (o *output) sayIdle() {
	if !o.idle {
		o.event(connector.Event{Kind: connector.Idle})
	}
}

func (o *output) beginGaps() {
	if !o.gaps {
		o.gaps = true
		o.event(connector.Event{Kind: flow.Gaps})
	}
}

func (o *output) discard() { o.release() }
