package join

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// Sort returns the rows of a finite input in the order of the On columns and then
// the Time column, with nulls last. Ties keep their order, so the result is the same
// whatever the Memory. Rows that pass that go to files in SpillDir.
//
// It reads the whole input at the first call of Next, and refuses one that is Live.
// If one of Unknown lifetime ends early, the rows so far come out before its error,
// since they may exist nowhere else. Closing the result closes the input.
func Sort(input connector.Reader, options ...Option) (connector.Reader, error) {
	c, err := configure("a sort", options, onSetting, timeSetting)
	if err != nil {
		return nil, err
	}
	if c.time != "" {
		c.on, c.time = append(slices.DeleteFunc(c.on, func(name string) bool { return name == c.time }), c.time), ""
	}
	info := input.Info()
	switch {
	case len(c.on) == 0:
		return nil, usage("`sort` needs the columns to sort by: give `on` or `time`")
	case info.Lifetime == connector.Live:
		return nil, usage("`sort` needs all the rows first, and %s may never end: write it to a file and sort that, or allow some disorder with `lateness`", info.Name)
	}
	result, err := newArranged(c, input)
	if err != nil {
		return nil, err
	}
	f := result.feed
	result.arranger = &sorter{feed: f, source: newRecordSource(input, f.name, info.Schema), file: newRunFile(f), merge: laneMerge{feed: f}}
	return result, nil
}

// A sorter is an external merge sort. It reads one chunk of the input while
// another goroutine sorts the one before, and writes it as a run.
type sorter struct {
	feed    *feed
	source  recordSource
	started bool
	cut     error // Why an input that cannot be read again ended early.
	merge   laneMerge

	// These belong to the other goroutine while that runs.
	keys keySorter
	file *runFile
	runs []*sortedRun
	last keys.Column // The last key of the last run.
}

func (s *sorter) pick(intake context.Context) (rows picks, err error) {
	ctx := intake
	if !s.feed.finite() {
		ctx = context.WithoutCancel(intake)
	}
	if !s.started {
		s.started = true
		if rows, err = s.makeRuns(ctx, intake); err == nil && len(s.runs) > 0 {
			err = s.reduceRuns(ctx)
		}
		s.keys, s.merge.lanes = keySorter{}, lanesOf(s.runs)
	}
	if err == nil && len(s.runs) > 0 {
		if _, err = s.merge.advance(ctx, nil); err == nil {
			rows, _ = s.merge.take()
		}
	}
	if err == nil && len(rows.refs) == 0 {
		err = s.cut
	}
	return rows, err
}

// makeRuns reads the whole input. If that is one chunk, it writes no run and returns the rows.
func (s *sorter) makeRuns(ctx, intake context.Context) (picks, error) {
	j, written := s.feed.job, make(chan error, 1)
	written <- nil
	for first := true; ; first = false {
		chunk, ended, err := s.readChunk(intake)
		if !s.feed.finite() {
			s.cut, err = err, nil
		}
		if failure := <-written; err != nil || failure != nil {
			releaseAll(chunk)
			return picks{}, cmp.Or(failure, err)
		}
		switch {
		case ended && first:
			return s.sortChunk(chunk), nil
		case ended:
			return picks{}, s.writeChunk(ctx, chunk)
		case first:
			j.log.Info("the sort passed its memory budget and spills to disk", zap.String("input", s.feed.name), zap.String("directory", j.spillDirectory()))
		}
		go func() {
			defer func() {
				if cause := recover(); cause != nil {
					written <- fmt.Errorf("the sort panicked: %v", cause)
				}
			}()
			written <- s.writeChunk(ctx, chunk)
		}()
	}
}

// readChunk takes so many rows that two chunks, and what it takes to sort one, fit the budget.
func (s *sorter) readChunk(ctx context.Context) (chunk []*batch, ended bool, _ error) {
	for room := s.feed.job.budget * 7 / 8; room >= 0 && len(chunk) < maxChunkBatches; {
		b, err := s.source.next(ctx, s.feed)
		if b == nil {
			return chunk, true, err
		}
		chunk, room = append(chunk, b), room-2*b.size-sortRowCost*int64(b.rows)
	}
	return chunk, false, nil
}

// maxChunkBatches keeps the rows of a chunk countable in 32 bits.
const maxChunkBatches = 1<<31/maxInputRows - 1

// sortChunk takes the batches over.
func (s *sorter) sortChunk(chunk []*batch) picks {
	rows, ordered := rowsIn(chunk), true
	for i, b := range chunk {
		ordered = ordered && b.ascending && (i == 0 || keys.Compare(chunk[i-1].order, chunk[i-1].rows-1, b.order, 0) <= 0)
	}
	picked := picks{sources: chunk, refs: make([]take.Ref, 0, rows)}
	if ordered {
		for i, b := range chunk {
			b.slot = int32(i)
			picked.addRun(b, 0, b.rows)
		}
		return picked
	}
	defer s.keys.reset()
	s.keys.entries = slices.Grow(s.keys.entries, rows)
	for _, b := range chunk {
		s.keys.keys = append(s.keys.keys, b.order)
		s.keys.add(0, b.rows)
	}
	s.keys.sort()
	for _, e := range s.keys.entries {
		picked.refs = append(picked.refs, e.Ref)
	}
	return picked
}

// writeChunk takes the batches over. Rows that go on where the last run ends lengthen that.
func (s *sorter) writeChunk(ctx context.Context, chunk []*batch) error {
	if len(chunk) == 0 {
		return nil
	}
	picked := s.sortChunk(chunk)
	first, last := picked.refs[0], picked.refs[len(picked.refs)-1]
	if len(s.runs) == 0 || keys.Compare(&s.last, 0, chunk[first.Source].order, int(first.Row)) > 0 {
		if len(s.runs) > 0 {
			s.runs[len(s.runs)-1].seal()
		}
		run, err := s.file.begin()
		if err != nil {
			releaseAll(chunk)
			return err
		}
		s.runs = append(s.runs, run)
	}
	s.last.Set(chunk[last.Source].order, int(last.Row))
	return s.runs[len(s.runs)-1].write(ctx, picked, nil)
}

// reduceRuns merges neighbouring runs, as few as it can, until a block of each fits the budget.
func (s *sorter) reduceRuns(ctx context.Context) error {
	s.runs[len(s.runs)-1].seal()
	fanIn := int(max(s.feed.job.budget*5/8/s.feed.blockSize(), 2))
	for at := len(s.runs); len(s.runs) > fanIn; at++ {
		if at >= len(s.runs)-1 { // Each pass has its own file, so that the space of the one before is freed.
			at, s.file = 0, newRunFile(s.feed)
		}
		n := min(fanIn, len(s.runs)-fanIn+1, len(s.runs)-at)
		run, err := s.file.mergeToRun(ctx, lanesOf(s.runs[at:at+n]), false)
		if err != nil {
			return err
		}
		s.runs = slices.Replace(s.runs, at, at+n, run)
	}
	return nil
}

func lanesOf(runs []*sortedRun) []*lane {
	lanes := make([]*lane, len(runs))
	for i, run := range runs {
		lanes[i] = &lane{series: run, rank: rank(i)}
	}
	return lanes
}

func (s *sorter) discard() {
	s.source.discard()
	s.merge.discard()
	for _, run := range s.runs {
		run.close()
	}
}
