package join

import (
	"bufio"
	"context"
	"io"

	"github.com/apache/arrow/go/v15/arrow"
)

// blocksInBudget is how many blocks of runs the budget of a sort has room for.
const blocksInBudget = 256

// blockSize is the bytes that are written to a run, and read from it, at once.
// A block of many columns is larger, or it would be all overhead.
func (f *feed) blockSize() int64 {
	return max(min(f.job.budget/blocksInBudget, 8<<20), 8<<10, columnBlock/4*int64(f.schema.NumFields()))
}

// A runFile holds runs one after another, so that any number of them take one
// descriptor. Its storage exists only while it has a run that is not closed.
type runFile struct {
	feed    *feed
	codec   *blockCodec
	storage spillStorage
	size    int64
	open    int
	merge   laneMerge // Kept for its scratch.
}

func newRunFile(f *feed) *runFile {
	return &runFile{feed: f, codec: &blockCodec{feed: f}, merge: laneMerge{feed: f}}
}

// A sortedRun is rows in order on disk. It is written, and then read once.
// The notes of a block are the ranks of its rows, if it has any.
type sortedRun struct {
	file     *runFile // Nil once it is closed.
	codec    *blockCodec
	from, to int64
	blocks   int // Those that have not been read.
	in       *bufio.Reader
}

// begin starts a run. The one before it can no longer be written.
func (f *runFile) begin() (_ *sortedRun, err error) {
	if j := f.feed.job; f.open == 0 {
		if f.storage, err = j.createSpill(j.spillDirectory()); err != nil {
			return nil, f.feed.spillError(err)
		}
		f.size = 0
	}
	f.open++
	return &sortedRun{file: f, codec: f.codec.forFile(), from: f.size}, nil
}

// write takes picked rows over, and appends them. The ranks may be nil.
func (r *sortedRun) write(ctx context.Context, picked picks, ranks []rank) error {
	f := r.file.feed
	b := f.copier(picked, f.blockSize())
	defer b.drop()
	for b.plan != nil && ctx.Err() == nil {
		record, err := b.next()
		if err != nil {
			return f.blame(err)
		}
		n := min(int(record.NumRows()), len(ranks))
		size, err := r.codec.write(r.file.storage, record, arrow.Int32Traits.CastToBytes(ranks[:n]))
		if record.Release(); err != nil {
			return f.spillError(err)
		}
		r.file.size += size
		ranks, r.blocks, r.to = ranks[n:], r.blocks+1, r.file.size
	}
	return context.Cause(ctx)
}

// seal ends the writing.
func (r *sortedRun) seal() { r.codec.forget() }

func (r *sortedRun) read(context.Context) (_ *batch, ranks []rank, _ error) {
	if r.blocks == 0 {
		return nil, nil, nil
	}
	if r.blocks--; r.in == nil {
		r.in = bufio.NewReaderSize(io.NewSectionReader(r.file.storage, r.from, r.to-r.from), 1<<10)
	}
	b, notes, err := r.codec.read(r.in)
	if err != nil {
		return nil, nil, r.file.feed.spillError(err)
	}
	defer notes.Release()
	return b, append(ranks, arrow.Int32Traits.CastFromBytes(notes.Bytes())...), nil
}

func (r *sortedRun) close() {
	if r.file == nil {
		return
	}
	r.codec.forget()
	if r.file.open--; r.file.open == 0 {
		_ = r.file.storage.Close() // Nothing in it is needed any more.
	}
	r.file = nil
}
