// Package text drives the readers of text formats.
//
// A file is read twice: once to settle every column's type from all of its
// values, and once to build batches. A stream is read once, and its types are
// settled from the rows that are at hand when it starts. Either way the text is
// cut into blocks of whole rows, and a few are parsed while the next is read.
package text

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector/file/internal/limit"
)

const (
	headBytes   = 64 << 10 // shows the dialect
	sampleBytes = 8 << 20  // the most of a stream that settles its types

	// A stream's first row waits for others for sampleWait. Rows that come in
	// bulk, with no lull between them, may stretch that to bulkWait.
	sampleWait = 30 * time.Millisecond
	bulkWait   = 80 * time.Millisecond
	bulkBytes  = 64 << 10
	lull       = 20 * time.Millisecond
)

// ErrMore is a Syntax's request to see more of the text before it decides.
var ErrMore = errors.New("more text is needed")

// ErrEmpty marks text with nothing in it to name the columns.
var ErrEmpty = errors.New("it is empty: there is no header or row to name the columns")

// Syntax is one text format, for one input.
type Syntax interface {
	// Start looks at the head of the text, and returns where the rows begin.
	// It may be called again with more. If final, there is no more.
	Start(head []byte, final bool) (offset int, err error)
	// Newline returns the byte that ends lines.
	Newline() byte
	// Cut returns the length of the whole rows at the start of data.
	Cut(data []byte) int
	// End checks the last byte of the text that is not a space.
	End(last byte) error
	// Survey returns the task of taking in the next block, which leaves its bytes as they are.
	Survey(block Block) Task
	// Resolve settles the schema; partial says that rows went unsurveyed.
	Resolve(partial bool) (*arrow.Schema, error)
	// KeepText changes a resolved column to text, and returns the new schema.
	KeepText(column int) *arrow.Schema
	// Select keeps only the resolved columns at some places, and returns the new schema, or nil if it cannot.
	Select(places []int) *arrow.Schema
	// Build returns a block's rows, and is safe for concurrent use. With an
	// error, it may return the rows before the fault.
	Build(block Block) (arrow.Record, error)
}

// Input is UTF-8 text.
type Input struct {
	Text io.Reader
	// Again returns the text anew. It is nil for a stream.
	Again func() (io.Reader, error)
	// Backlog is how many bytes of a stream are known to be waiting.
	Backlog int64
}

// Reader reads one input's batches.
type Reader struct {
	again  func() (io.Reader, error)
	blocks blocks
	offset int
	schema *arrow.Schema
	builds pipeline
	built  arrow.Record // the next batch
	err    error
}

// Open settles the input's schema. Each batch holds about size bytes of text.
func Open(ctx context.Context, in Input, syntax Syntax, size int) (*Reader, error) {
	r := &Reader{again: in.Again, blocks: blocks{source: in.Text, syntax: syntax, size: size, valid: parallelism(), line: 1}}
	b := &r.blocks
	r.builds = pipeline{blocks: b, begin: r.build}
	if in.Again == nil {
		b.feed = NewFeed(ctx, ctx, in.Text)
		b.source = b.feed
	}
	if err := r.start(); err != nil {
		return nil, err
	}
	if b.feed != nil {
		r.sample(in.Backlog)
		if err := r.start(); err != nil {
			return nil, err
		}
	}
	b.take(r.offset)
	survey := *b
	partial := b.feed != nil && !b.final()
	if partial {
		survey.err = errSampled
	}
	for surveys := (pipeline{blocks: &survey, begin: syntax.Survey}); ; {
		err := surveys.step()
		if errors.Is(err, errSampled) || (errors.Is(err, io.EOF) && survey.final()) {
			break
		}
		if err = cmp.Or(err, context.Cause(ctx)); err != nil {
			return nil, err
		}
	}
	if b.feed == nil {
		b.drop()
	}
	var err error
	r.schema, err = syntax.Resolve(partial)
	return r, err
}

var errSampled = errors.New("the end of the sample")

// start reads until the syntax knows where the rows begin.
func (r *Reader) start() (err error) {
	b := &r.blocks
	if len(b.buffer) == 0 {
		b.fill(headBytes)
	}
	for window := headBytes; ; {
		head := b.buffer[:min(window, len(b.buffer))]
		all := len(head) == len(b.buffer)
		if r.offset, err = b.syntax.Start(head, all && b.final()); !errors.Is(err, ErrMore) {
			return err
		}
		switch {
		case len(head) > limit.Row:
			return rowTooLong(1)
		case len(head) == window:
			window = min(4*window, limit.Row+1)
		case b.err != nil:
			return b.err
		}
		b.fill(window)
	}
}

// sample gathers the rows of a stream that will settle its types.
func (r *Reader) sample(backlog int64) {
	b := &r.blocks
	for began := time.Now(); len(b.buffer) < sampleBytes && b.err == nil; b.fill(sampleBytes) {
		elapsed := time.Since(began)
		wait := sampleWait - elapsed
		if int64(len(b.buffer)) < backlog {
			wait = time.Second // it is on its way from the disk
		} else if len(b.buffer) >= bulkBytes*int(1+elapsed/lull) && elapsed < bulkWait {
			wait = max(wait, min(lull, bulkWait-elapsed))
		}
		if !b.feed.Ready(wait) {
			return
		}
	}
}

// Schema returns the schema of the batches.
func (r *Reader) Schema() *arrow.Schema { return r.schema }

// KeepText makes a column text. It must come before the first Read.
func (r *Reader) KeepText(column int) { r.schema = r.blocks.syntax.KeepText(column) }

// Select keeps only the columns at some places, if the syntax can. It must come before the first Read.
func (r *Reader) Select(places []int) bool {
	schema := r.blocks.syntax.Select(places)
	r.schema = cmp.Or(schema, r.schema)
	return schema != nil
}

// Read returns the next batch, which the caller releases, or io.EOF.
func (r *Reader) Read() (arrow.Record, error) {
	if r.again != nil && r.err == nil {
		r.err = r.rewind()
	}
	for r.built == nil {
		if r.err != nil {
			r.blocks.drop()
			return nil, r.err
		}
		r.err = r.builds.step()
	}
	record := r.built
	r.built = nil
	return record, nil
}

func (r *Reader) build(block Block) Task {
	var record arrow.Record
	var err error
	return Task{
		Work: func() { record, err = r.blocks.syntax.Build(block) },
		Finish: func() error {
			if record != nil && record.NumRows() > 0 {
				r.built = record
			}
			return err
		},
	}
}

func (r *Reader) rewind() error {
	source, err := r.again()
	if err != nil {
		return err
	}
	r.again, r.blocks.source, r.blocks.err = nil, source, nil
	_, err = io.CopyN(io.Discard, source, int64(r.offset))
	if errors.Is(err, io.EOF) {
		return errors.New("the file changed while it was being read")
	}
	return err
}
