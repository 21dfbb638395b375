package join

import (
	"math"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

const (
	// headStart is how long the first batches of inputs that keep coming may
	// wait. If one input ends by then, the other never needs a table.
	headStart = time.Second
	// rightBias is how much faster the right input is read meanwhile, since by
	// custom it is the smaller.
	rightBias = 4
	// slowFile is how long a finite input may block before the other is read.
	slowFile = 250 * time.Millisecond
	// never is the eviction stamp of a side that is still in memory.
	never = math.MaxInt64
	// unmet is the stamp of rows that came after both sides were evicted.
	unmet = never >> 1
)

// Hash joins two inputs in any order on the On columns. Matches come out while
// the inputs are still being read, in no particular order. Rows that pass the
// memory budget go to files in SpillDir, and are joined once an input ends.
func Hash(left, right array.RecordReader, options ...Option) (array.RecordReader, error) {
	c, err := configure("a hash join, whose inputs need no order", options, onSetting, howSetting, nullsEqualSetting, lookupSetting)
	if err != nil {
		return nil, err
	}
	if len(c.on) == 0 {
		return nil, usage("a hash join needs `on`")
	}
	if c.lookup {
		return lookupByKey(c, left, right)
	}
	j, err := newJoin(c, []array.RecordReader{left, right})
	if err != nil {
		return nil, err
	}
	h := &hashJoin{job: j, fanOut: j.fanOut()}
	h.left, h.right = &hashSide{cursor: j.cursors[0], evicted: never}, &hashSide{cursor: j.cursors[1], evicted: never}
	h.left.other, h.right.other = h.right, h.left
	return j.joined(h), nil
}

// hashJoin is symmetric: each row probes the other side's table and enters its
// own. The sides are read at the same rate in bytes until one ends; from then
// on the other only probes.
//
// When memory runs out the larger side is evicted to disk, and then if need be
// the other. Rows carry the stamp of their batch, so a later pass over the disk
// can tell which pairs have come out already.
type hashJoin struct {
	*job
	left, right *hashSide
	eager       bool      // The head start is over.
	small       *hashSide // The side that ended first, or nil.
	tasks       []task    // What is to be done with rows on disk, the next one last.
	broken      bool      // The rows on disk will not be joined.
	stamp       int64
	fanOut      int // Into how many files a side is divided.
	heads       []link
	parts       [maxFanOut][]take.Ref // Scratch for spills.
	files       []*spillFile          // All that were made.
}

type hashSide struct {
	*cursor
	other   *hashSide
	read    int64    // Bytes.
	backlog []*batch // Read during the head start.
	waiting int64    // The size of the backlog.
	table   hashTable
	spill   *spill      // Set once the side is evicted.
	evicted int64       // The first stamp that did not see its table.
	codec   *blockCodec // For its files.
}

func (h *hashJoin) step() need {
	// Finite inputs can be read again, so a job that is stopping does not pass over the disk for them.
	if h.broken || h.lifetime == connector.Finite && len(h.files) > 0 && h.stopping.Load() {
		return h.giveUp()
	}
	if h.small == nil {
		return h.readBoth()
	}
	switch small, large := h.small, h.small.other; {
	case len(h.tasks) > 0:
		h.work()
	case len(large.backlog) > 0:
		h.stream(large, large.shift())
	case !large.ended && h.needsLarge():
		if !large.poll() {
			return await(forever, large.cursor)
		}
		if large.has() && small.spill != nil {
			h.accept(large, h.take(large))
		} else if large.has() {
			h.stream(large, h.take(large))
		}
	case small.spill != nil:
		h.planDisk()
	default:
		h.finishTable(large)
		h.finishTable(small)
		return need{finished: !h.broken}
	}
	return need{}
}

// needsLarge is true of a finite input even if nothing can match, since it may yet fail.
func (h *hashJoin) needsLarge() bool {
	small, large := h.small, h.small.other
	return small.spill != nil || len(small.table.batches) > 0 || small.cut || h.kind.keeps(large.index) || large.feed.finite()
}

// readingLimit is the stateLimit while inputs are being read. Batches of many columns are large
// however few rows they have, so it leaves room for those that are on their way here.
func (h *hashJoin) readingLimit() int64 {
	columns := int64(h.left.feed.schema.NumFields() + h.right.feed.schema.NumFields())
	return max(h.stateLimit()-columns*columnBlock, h.stateLimit()/2)
}

func (h *hashJoin) watermark() arrow.Record { return nil }

// readBoth takes a batch of either side, until one ends.
func (h *hashJoin) readBoth() need {
	s := h.right
	if h.left.read < s.read && (h.eager || h.left.read*rightBias < s.read) {
		s = h.left
	}
	stalled := !s.poll()
	if limit := s.patience(slowFile); stalled && limit > 0 {
		return await(limit, s.cursor)
	}
	if !h.eager && (stalled || time.Since(h.started) > headStart || h.left.read+h.right.read > min(h.stateLimit()*3/4, h.readingLimit())) {
		h.eager = true
		h.hashed.Store(true)
		h.catchUp(h.right)
		h.catchUp(h.left)
	}
	if stalled && !s.poll() {
		if s = s.other; !s.poll() {
			return await(forever)
		}
	}
	switch {
	case s.ended:
		h.turnTo(s.other)
	case h.eager:
		h.accept(s, h.take(s))
	default:
		s.backlog = append(s.backlog, h.take(s))
		s.waiting = s.read
	}
	return need{}
}

// turnTo readies the join for the rest of one side, when the other has ended.
func (h *hashJoin) turnTo(large *hashSide) {
	small := large.other
	h.small = small
	h.hashed.Store(true)
	h.catchUp(small)
	if small.spill != nil && small.spill.cost() <= h.readingLimit() {
		if large.spill == nil {
			h.evict(large)
		}
		h.reload(small)
	}
	if small.spill != nil {
		h.catchUp(large)
		return
	}
	// The small side is whole and in memory, so the other's rows need no keeping.
	h.finishTable(large)
	if large.spill != nil {
		h.planReplay(large)
	}
}

// take returns the whole of a side's current batch, for the caller to release.
func (h *hashJoin) take(s *hashSide) *batch {
	s.pos, s.read = s.end, s.read+s.b.size
	s.b.retain()
	return s.b
}

func (s *hashSide) bytes() int64 { return s.table.bytes() + s.waiting }

func (s *hashSide) shift() *batch {
	b := s.backlog[0]
	s.backlog[0], s.backlog = nil, s.backlog[1:]
	s.waiting -= b.size
	return b
}

func rowsIn(batches []*batch) (rows int) {
	for _, b := range batches {
		rows += b.rows
	}
	return rows
}

func (h *hashJoin) catchUp(s *hashSide) {
	rows := rowsIn(s.backlog)
	if s.spill == nil && s.bytes()+s.other.bytes()+slotCost*int64(rows) <= h.readingLimit() {
		s.table.reserve(rows)
	}
	for len(s.backlog) > 0 {
		h.accept(s, s.shift())
	}
}

// arrive stamps a new batch and joins it with the other side's table.
func (h *hashJoin) arrive(s *hashSide, b *batch) {
	h.stamp++
	b.stamp = h.stamp
	b.needHashes()
	h.track(s, b)
	h.probe(s, b, &s.other.table)
	for row, dead := range b.dead {
		if dead && h.kind.keeps(s.index) {
			h.out.alone(s.index, b, row, row+1)
		}
	}
}

// accept takes over a batch that rows to come may match.
func (h *hashJoin) accept(s *hashSide, b *batch) {
	defer b.release()
	h.arrive(s, b)
	for s.spill == nil && s.bytes()+s.other.bytes()+s.table.costOf(b) > h.readingLimit() {
		if other := s.other; other.spill == nil && other.bytes() > s.bytes()+b.size {
			h.evict(other)
		} else {
			h.evict(s)
		}
	}
	if s.spill != nil {
		s.spill.add(b)
	} else {
		s.table.insert(b)
	}
}

// stream takes over a batch that has all its matches in the other side's table.
func (h *hashJoin) stream(s *hashSide, b *batch) {
	defer b.release()
	h.arrive(s, b)
	h.finish(s, b)
	h.out.flush()
}

func (h *hashJoin) evict(s *hashSide) {
	h.log.Info("the join passed its memory budget and spills to disk", zap.String("input", s.feed.name), zap.String("directory", h.spillDirectory()))
	h.out.flush()
	s.evicted, s.spill = h.stamp+1, h.newSpill(s, 0, h.fanOut)
	batches := s.table.batches
	s.table = hashTable{}
	for _, b := range batches {
		s.spill.add(b)
		b.release()
	}
}

// finish gives out the rows of a batch that have matched nothing, and never will.
func (h *hashJoin) finish(s *hashSide, b *batch) {
	if s.other.cut || h.broken {
		h.countUnmatched(s, b)
		return
	}
	if !h.kind.keeps(s.index) {
		return
	}
	for row, state := range b.matched {
		if state == unmatched && !b.isDead(row) {
			h.out.alone(s.index, b, row, row+1)
		}
	}
}

func (h *hashJoin) finishTable(s *hashSide) {
	for _, b := range s.table.batches {
		h.finish(s, b)
	}
	h.out.flush()
	s.table.discard()
}

func (h *hashJoin) discard() {
	for _, s := range []*hashSide{h.left, h.right} {
		releaseAll(s.backlog)
		s.table.discard()
		if s.spill != nil {
			s.spill.discard()
		}
	}
	for _, file := range h.files {
		file.close()
	}
}
