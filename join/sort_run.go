package join

import (
	"bufio"
	"context"
	"fmt"
	"io"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

// blocksInBudget is how many blocks of runs the budget of a sort has room for.
const blocksInBudget = 256

// blockSize is the bytes that are written to a run, and read from it, at once.
// A block of many columns is larger, or it would be all overhead.
func (f *feed) blockSize() int64 {
	return max(min(f.job.budget/blocksInBudget, 8<<20), 8<<10, 4*columnOverhead*int64(f.schema.NumFields()))
}

// A runFile holds runs one after another, so that any number of them take one
// descriptor. Its storage exists only while it has a run that is not closed.
type runFile struct {
	feed    *feed
	storage spillStorage
	size    int64
	open    int
}

func (f *runFile) Write(p []byte) (int, error) {
	n, err := f.storage.Write(p)
	f.size += int64(n)
	return n, err
}

func (f *runFile) blame(err error) error {
	if err == nil {
		return nil
	}
	return f.feed.spillError(err)
}

// A sortedRun is rows in order on disk. It is written, and then read once. Each
// block is Arrow IPC messages, and then the ranks of its rows if the run has any.
type sortedRun struct {
	file     *runFile
	ranked   bool
	from, to int64
	blocks   int // Those that have not been read.

	encoder *arrowipc.Encoder
	out     arrowipc.Gatherer
	in      *bufio.Reader
	decoder *arrowipc.Decoder
}

// begin starts a run. The one before it can no longer be written.
func (f *runFile) begin(ranked bool) (_ *sortedRun, err error) {
	r := &sortedRun{file: f, ranked: ranked, out: arrowipc.Gatherer{Sink: f}}
	if r.encoder, err = arrowipc.NewEncoder(f.feed.schema); err != nil {
		return nil, f.blame(err)
	}
	if j := f.feed.job; f.open == 0 {
		if f.storage, err = j.createSpill(j.spillDirectory()); err != nil {
			return nil, f.blame(err)
		}
		f.size = 0
	}
	f.open++
	r.from = f.size
	if err := r.out.Write(arrowipc.Message{Metadata: r.encoder.Schema()}.AppendTo(nil)); err != nil {
		r.close()
		return nil, f.blame(err)
	}
	return r, nil
}

// write takes picked rows over, and appends them.
func (r *sortedRun) write(ctx context.Context, picked picks, ranks []rank) error {
	f := r.file.feed
	b := f.copier(picked, f.blockSize())
	defer b.drop()
	for b.plan != nil && ctx.Err() == nil {
		done := b.done
		record, err := b.next()
		if err != nil {
			return f.blame(err)
		}
		var own []rank
		if r.ranked {
			own = ranks[done:][:record.NumRows()]
		}
		err = r.writeBlock(record, own)
		if record.Release(); err != nil {
			return r.file.blame(err)
		}
	}
	return context.Cause(ctx)
}

func (r *sortedRun) writeBlock(record arrow.Record, ranks []rank) error {
	messages, err := r.encoder.Encode(record)
	if err != nil {
		return err
	}
	var pieces [][]byte
	for _, m := range messages {
		pieces = m.AppendTo(pieces)
	}
	err = r.out.Write(append(pieces, arrow.Int32Traits.CastToBytes(ranks)))
	r.blocks, r.to = r.blocks+1, r.file.size
	return err
}

// seal ends the writing.
func (r *sortedRun) seal() {
	if r.encoder != nil {
		r.encoder.Release()
		r.encoder, r.out = nil, arrowipc.Gatherer{}
	}
}

func (r *sortedRun) read(context.Context) (*batch, []rank, error) {
	if r.blocks == 0 {
		return nil, nil, nil
	}
	r.blocks--
	b, ranks, err := r.readBlock()
	return b, ranks, r.file.blame(err)
}

func (r *sortedRun) readBlock() (_ *batch, ranks []rank, err error) {
	f := r.file.feed
	if r.in == nil {
		r.in = bufio.NewReader(io.NewSectionReader(r.file.storage, r.from, r.to-r.from))
		if r.decoder, err = f.job.readSchema(r.in); err != nil {
			return nil, nil, err
		}
	}
	record, err := f.job.readRecord(r.in, r.decoder)
	if err != nil {
		return nil, nil, err
	}
	defer record.Release()
	if r.ranked {
		ranks = make([]rank, record.NumRows())
		if _, err := io.ReadFull(r.in, arrow.Int32Traits.CastToBytes(ranks)); err != nil {
			return nil, nil, fmt.Errorf("a block is cut short: %w", err)
		}
	}
	b, err := f.prepare(record, 0)
	return b, ranks, err
}

func (r *sortedRun) close() {
	if r.file == nil {
		return
	}
	if r.seal(); r.decoder != nil {
		r.decoder.Release()
	}
	if r.file.open--; r.file.open == 0 {
		_ = r.file.storage.Close() // Nothing in it is needed any more.
	}
	r.file = nil
}
