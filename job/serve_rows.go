package job

// This file has the last links of a served sink's chain.

import (
	"context"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// filesPerShare is how many files each share must get for whole files to divide the rows evenly enough.
const filesPerShare = 4

// divide returns one share of rows that have no key. Whole files go to the shares in turn
// if there are many, so that each is read once in all. Otherwise single rows do.
func divide(ctx context.Context, rows connector.Reader, share Partition, memory int64) connector.Reader {
	if list := rows.Info().Parts; list != nil {
		files := &someParts{Reader: rows, life: ctx, memory: memory, parts: list()}
		if all := files.parts; len(all) >= filesPerShare*share.Count {
			files.parts = nil
			for i := share.Index; i < len(all); i += share.Count {
				files.parts = append(files.parts, all[i])
			}
			return files
		}
		rows = files
	}
	return &everyNthRow{Reader: rows, step: int64(share.Count), next: int64(share.Index)}
}

type everyNthRow struct {
	connector.Reader
	// next is the row to keep, counted from the start of the next batch.
	next, step int64
}

func (r *everyNthRow) Next(ctx context.Context) (connector.Event, error) {
	event, err := r.Reader.Next(ctx)
	if err != nil || event.Kind != connector.Batch {
		return event, err
	}
	whole := event.Record
	defer whole.Release()
	var rows []int32
	for ; r.next < whole.NumRows(); r.next += r.step {
		rows = append(rows, int32(r.next))
	}
	r.next -= whole.NumRows()
	event.Record, err = take.Rows(memory.DefaultAllocator, whole, rows)
	return event, err
}

// someParts reads some of a reader's parts, one after another.
type someParts struct {
	connector.Reader
	life    context.Context
	memory  int64
	parts   []connector.Part
	current connector.Reader
}

func (r *someParts) Next(ctx context.Context) (event connector.Event, err error) {
	for ; len(r.parts) > 0; r.parts = r.parts[1:] {
		if r.current == nil {
			if r.current, err = r.parts[0].Open(r.life, r.memory); err != nil {
				return event, err
			}
		}
		if event, err = r.current.Next(ctx); err != nil || event.Kind != connector.End || event.Cut {
			return event, err
		}
		_ = r.current.Close(errOver) // Only a commit can fail.
		r.current = nil
	}
	return connector.Event{Kind: connector.End}, nil
}

func (r *someParts) Close(failure error) error {
	if r.current != nil {
		_ = r.current.Close(failure) // Only a commit can fail.
	}
	return r.Reader.Close(failure)
}

// smallBatches are copies of a reader's rows, which keep none of its larger batches in memory.
type smallBatches struct {
	connector.Reader
	// whole is the reader's batch, of which so many rows are done. The others go in batches that end at ends.
	whole arrow.Record
	done  int64
	ends  []int64
}

func (r *smallBatches) Next(ctx context.Context) (connector.Event, error) {
	if r.whole == nil {
		event, err := r.Reader.Next(ctx)
		if err != nil || event.Kind != connector.Batch {
			return event, err
		}
		if event.Record.NumRows() == 0 {
			return event, nil
		}
		r.whole, r.done = event.Record, 0
		for _, end := range arrowipc.Cut(r.whole, frugalBatch) {
			r.ends = append(r.ends, end)
		}
	}
	var rows []int32
	for ; r.done < r.ends[0]; r.done++ {
		rows = append(rows, int32(r.done))
	}
	record, err := take.Rows(memory.DefaultAllocator, r.whole, rows)
	if r.ends = r.ends[1:]; len(r.ends) == 0 {
		r.whole.Release()
		r.whole = nil
	}
	return connector.Event{Kind: connector.Batch, Record: record}, err
}

func (r *smallBatches) Close(failure error) error {
	connector.Event{Record: r.whole}.Release()
	return r.Reader.Close(failure)
}
