package join

import (
	"context"
	"iter"
	"math"
	"slices"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/keys"
)

// trailingNulls is how many null keys in a row are taken for the end of a part.
const trailingNulls = 1024

// An openPart is the series of one part. It makes followers of the rows that are
// not in their place. Which those are never depends on how the rows are batched.
type openPart struct {
	feed   *feed
	checks *cursor // It has the settings of the check, and no rows.
	source recordSource
	cancel context.CancelFunc
	rank   rank

	ahead []*batch // Read to judge a row of an earlier batch.
	ended bool
	err   error // Why it ended.

	greatest     keys.Column // Empty until the first row that has a place.
	greatestText string
	latest       int64   // The time of that row, if disorder is measured.
	screen       *screen // Nil without MaxAhead.
	nullsFirst   bool    // It starts with nulls, which the next operator wants before all other rows.
}

func (m *partMerge) open(part connector.Part, r rank, memory int64) (*openPart, error) {
	ctx, cancel := context.WithCancel(m.life)
	reader, err := part.Open(ctx, memory)
	if err != nil {
		cancel()
		return nil, err
	}
	checks := m.feed.job.cursors[0]
	return &openPart{
		feed: m.feed, checks: checks, source: newRecordSource(reader, part.Name, m.schema), cancel: cancel, rank: r,
		latest: math.MinInt64, screen: checks.fresh().screen,
	}, nil
}

// readAhead reports whether there was one more batch.
func (p *openPart) readAhead(ctx context.Context) bool {
	var b *batch
	if !p.ended {
		b, p.err = p.source.next(ctx, p.feed)
	}
	if p.ended = b == nil; !p.ended {
		p.ahead = append(p.ahead, b)
	}
	return !p.ended
}

// after gives the rows that follow one of the batch that is being read.
func (p *openPart) after(ctx context.Context, at rowAt) iter.Seq[rowAt] {
	return func(yield func(rowAt) bool) {
		for next := 0; ; next++ {
			for at.row++; int(at.row) < at.b.rows; at.row++ {
				if !yield(at) {
					return
				}
			}
			if next == len(p.ahead) && !p.readAhead(ctx) {
				return
			}
			at = rowAt{p.ahead[next], -1}
		}
	}
}

func (p *openPart) read(ctx context.Context) (*batch, []rank, error) {
	if len(p.ahead) == 0 && !p.readAhead(ctx) {
		return nil, nil, p.err
	}
	b := p.ahead[0]
	if p.ahead = slices.Delete(p.ahead, 0, 1); !p.feed.job.ordered {
		return b, slices.Repeat([]rank{follower}, b.rows), nil
	}
	ranks, err := p.rankRows(ctx, b)
	if err != nil {
		b.release()
		return nil, nil, err
	}
	return b, ranks, nil
}

// rankRows returns nil if every row is in its place.
func (p *openPart) rankRows(ctx context.Context, b *batch) (ranks []rank, _ error) {
	greatest := sortPlace{key: &p.greatest}
	inOrder := func(row int) bool {
		return greatest.key.Len() == 0 || keys.Compare(b.order, row, greatest.key, greatest.row) >= 0
	}
	if b.ascending && b.timeless == nil && b.order.Null == nil && inOrder(0) && (p.screen == nil || p.screen.passes(b)) {
		greatest = p.lead(b, b.rows-1)
	} else {
		ranks = slices.Repeat([]rank{follower}, b.rows)
	}
	for row := range ranks {
		switch at := (rowAt{b, int32(row)}); {
		case p.checks.anywhere(b, row), parks(b, row) && p.comesEarly(ctx, at, greatest):
		case !inOrder(row):
			if p.refuses(b, row) {
				return nil, p.feed.orderError(p.source.name, at, "after "+p.describe(b, greatest)+p.checks.disorderAdvice())
			}
		case p.isGlitch(ctx, at):
			if p.feed.job.lateRows == nil {
				return nil, p.feed.orderError(p.source.name, at, p.checks.jumpAdvice())
			}
		default:
			ranks[row], greatest = p.rank, p.lead(b, row)
		}
	}
	if greatest.key == b.order {
		p.greatestText = p.describe(b, greatest)
		p.greatest.Set(b.order, greatest.row)
	}
	return ranks, nil
}

// lead makes a row the greatest so far.
func (p *openPart) lead(b *batch, row int) sortPlace {
	if b.times != nil && !b.isTimeless(row) {
		if p.latest = b.times[row]; p.screen != nil {
			p.screen.time = p.latest
		}
	}
	return sortPlace{key: b.order, row: row}
}

// comesEarly reports whether a row with a null in its key stands before rows that sort before it.
func (p *openPart) comesEarly(ctx context.Context, at rowAt, greatest sortPlace) bool {
	switch {
	case len(p.feed.keyColumns) > 1 || p.feed.job.codec.IsTime():
		return true
	case greatest.key.Len() == 0:
		p.nullsFirst = true
		return true
	case greatest.key.IsNull(greatest.row):
		return false
	}
	nulls := 0
	for later := range p.after(ctx, at) {
		if nulls++; nulls == trailingNulls || !parks(later.b, int(later.row)) {
			return nulls < trailingNulls
		}
	}
	return false
}

// isGlitch reports whether MaxAhead sets a row aside. It would otherwise hold back the rest of its part.
func (p *openPart) isGlitch(ctx context.Context, at rowAt) bool {
	if p.screen == nil || at.isTimeless() || !p.screen.jumps(at.time()) {
		return false
	}
	heard := 0
	for later := range p.after(ctx, at) {
		if later.isTimeless() {
			continue
		}
		if heard++; heard == witnesses || p.screen.refutes(later.time(), at.time()) {
			return p.screen.refutes(later.time(), at.time())
		}
	}
	return false
}

// refuses reports whether the next operator would fail at a row that is out of order.
func (p *openPart) refuses(b *batch, row int) bool {
	r := p.checks.reorder
	return p.feed.job.lateRows == nil && (r == nil || !b.isTimeless(row) && b.times[row] < r.delay.AtLeast(p.latest))
}

func (p *openPart) describe(b *batch, greatest sortPlace) string {
	if greatest.key == b.order {
		return p.feed.describeOrder(b, greatest.row)
	}
	return p.greatestText
}

func (p *openPart) close() {
	releaseAll(p.ahead)
	p.source.discard()
	_ = p.source.reader.Close(errClosed) // Only a commit can fail, and that is the whole input's.
	p.cancel()
}
