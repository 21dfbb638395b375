package join

import (
	"cmp"
	"context"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/keys"
)

const (
	// maxOpenParts leaves descriptors for a few such inputs under a limit of 256.
	maxOpenParts = 48
	// leastPartMemory is what a part is opened with for its first row, or beside many others.
	leastPartMemory = 128 << 10
	// runsInLevel is how many runs of a level are merged into one of the next.
	runsInLevel = 32
)

// MergeParts returns the rows of an input's parts, merged by the On columns or the
// Time column. Ties go by the order of the parts. The rows of an input without parts stay as they are.
//
// A part is open only from its first row in the result to its last. Where more
// overlap than Memory has room for, they are merged in passes through SpillDir.
//
// A row that is out of order stays behind the row before it in its part, so it is
// just as late in the result. That is for the next operator to mend. Give MergeParts
// the Lateness, MaxAhead and LateRows of that operator, and it fails with ErrOrder,
// naming the part, at a row that the operator would refuse. It never calls LateRows.
//
// Without On and Time it reads the parts in turn, for SourceColumn to name them.
// Closing the result closes the input.
func MergeParts(input connector.Reader, options ...Option) (connector.Reader, error) {
	c, err := configure("a merge of files", options, onSetting, timeSetting, latenessSetting, maxAheadSetting, lateOutputSetting, sourceColumnSetting)
	if err != nil {
		return nil, err
	}
	info := input.Info()
	if info.Parts == nil && c.sourceColumn == "" {
		return input, nil
	} else if info.Parts == nil {
		return named(c, input)
	}
	if c.given[onSetting] && c.given[timeSetting] {
		c.on, c.time = append(c.on, c.time), ""
	}
	result, err := newArranged(c, input)
	if err != nil {
		return nil, err
	}
	m := &partMerge{feed: result.feed, schema: info.Schema, list: info.Parts, merge: laneMerge{feed: result.feed}}
	m.life, m.end = context.WithCancel(c.parent)
	result.arranger = m
	return result, nil
}

// named adds the source column to an input of one part.
func named(c config, input connector.Reader) (connector.Reader, error) {
	c.on, c.time = nil, ""
	a, err := newArranged(c, input)
	if err != nil {
		return nil, err
	}
	return &namedInput{input, a.feed, a.info.Digest}, nil
}

type namedInput struct {
	connector.Reader
	feed   *feed
	digest string
}

func (n *namedInput) Info() connector.Info {
	info := n.Reader.Info()
	info.Schema, info.Digest, info.Select = n.feed.visible(), n.digest, nil
	return info
}

func (n *namedInput) Next(ctx context.Context) (connector.Event, error) {
	event, err := n.Reader.Next(ctx)
	if err == nil && event.Kind == connector.Batch {
		defer event.Record.Release()
		event.Record, err = n.feed.converted(event.Record)
	}
	return event, err
}

type partMerge struct {
	feed   *feed
	schema *arrow.Schema // Of the parts.
	list   func() []connector.Part
	life   context.Context
	end    context.CancelFunc

	waiting []waitingPart // By their first rows.
	merge   laneMerge
	// levels has the files of the runs: first those made of parts, then those made of such runs, and so on.
	levels []*runFile
}

type waitingPart struct {
	connector.Part
	// start is the place of its first row. It has no key if the part need not wait for any other's.
	start sortPlace
}

func (m *partMerge) pick(ctx context.Context) (picks, error) {
	defer context.AfterFunc(ctx, m.end)()
	if m.list != nil {
		if err := m.survey(ctx); err != nil {
			return picks{}, err
		}
	}
	for {
		var limit *sortPlace
		if len(m.waiting) > 0 {
			limit = &m.waiting[0].start
		}
		reached, err := m.merge.advance(ctx, limit)
		if err == nil && (!reached || limit == nil) {
			rows, _ := m.merge.take()
			return rows, nil
		}
		if err == nil {
			err = m.admit(ctx)
		}
		if err != nil {
			return picks{}, err
		}
	}
}

// survey finds where each part starts.
func (m *partMerge) survey(ctx context.Context) error {
	parts := m.list()
	m.list = nil
	for i, part := range parts {
		start := sortPlace{key: new(keys.Column), rank: rank(i)}
		if m.feed.job.ordered {
			if err := m.findStart(ctx, part, start.key); err != nil {
				return err
			}
		}
		m.waiting = append(m.waiting, waitingPart{part, start})
	}
	slices.SortStableFunc(m.waiting, func(a, b waitingPart) int {
		if x, y := a.start.key.Len(), b.start.key.Len(); x == 0 || y == 0 {
			return cmp.Compare(x, y)
		}
		return a.start.compare(b.start)
	})
	return nil
}

// findStart sets key to that of the first row that is not a follower.
func (m *partMerge) findStart(ctx context.Context, part connector.Part, key *keys.Column) error {
	p, err := m.open(part, 0, leastPartMemory)
	if err != nil {
		return err
	}
	defer p.close()
	for {
		b, ranks, err := p.read(ctx)
		if b == nil {
			return err
		}
		first := (&lane{ranks: ranks}).skipFollowers(0)
		found := first < b.rows
		if found && !p.nullsFirst {
			key.Set(b.order, first)
		}
		if b.release(); found || p.nullsFirst {
			return nil
		}
	}
}

// admit opens the next part, and first makes room for it.
func (m *partMerge) admit(ctx context.Context) error {
	budget := m.feed.job.budget
	isPart := func(l *lane) bool { _, ok := l.series.(*openPart); return ok }
	most := min(max(budget/4/max(leastPartMemory, m.feed.blockSize()/2), 2), maxOpenParts)
	if err := m.makeRoom(ctx, 0, isPart, int(most)); err != nil {
		return err
	}
	// The first part gets a quarter of the budget, the second an eighth, and so on.
	next := m.waiting[0]
	p, err := m.open(next.Part, next.start.rank, max(budget/4>>len(m.merge.lanes), leastPartMemory))
	if err != nil {
		return err
	}
	m.waiting[0], m.waiting = waitingPart{}, m.waiting[1:]
	m.merge.add(&lane{series: p, rank: p.rank})
	return nil
}

// makeRoom merges the lanes of a kind into a run of a level, if there are so many of them.
func (m *partMerge) makeRoom(ctx context.Context, level int, ofKind func(*lane) bool, most int) error {
	lanes := slices.DeleteFunc(slices.Clone(m.merge.lanes), func(l *lane) bool { return !ofKind(l) })
	if len(lanes) < most {
		return nil
	}
	if j := m.feed.job; len(m.levels) == 0 {
		j.log.Info("more files overlap than can be open at once, so they are merged through the disk",
			zap.String("input", m.feed.name), zap.String("directory", j.spillDirectory()))
	}
	if level == len(m.levels) {
		m.levels = append(m.levels, newRunFile(m.feed))
	}
	file := m.levels[level]
	inFile := func(l *lane) bool { run, ok := l.series.(*sortedRun); return ok && run.file == file }
	if err := m.makeRoom(ctx, level+1, inFile, int(min(max(m.feed.job.budget/8/m.feed.blockSize(), 2), runsInLevel))); err != nil {
		return err
	}
	m.merge.remove(ofKind)
	run, err := file.mergeToRun(ctx, lanes, true)
	if err == nil {
		m.merge.add(&lane{series: run})
	}
	return err
}

func (m *partMerge) discard() {
	m.merge.discard()
	m.end()
}
