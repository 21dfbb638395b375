package parquetio

// A Reader uses the cores in two ways. Row groups that fit its memory are each
// decoded by a goroutine of their own, ahead of the caller. A larger row group is
// decoded a batch at a time, when the caller asks, with its columns in parallel.

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/parquet-go/parquet-go/format"

	"github.com/braid-fabric/braid/connector/file/internal/limit"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
)

// ReadOptions say how a file is read.
type ReadOptions struct {
	// BatchBytes is about the size of a batch. A table of many columns gets up to four times as much.
	BatchBytes int64
	// AheadBytes is the memory for row groups that are decoded before they are asked for.
	AheadBytes int64
	// Dictionaries gives text and binary columns as dictionary arrays, where the whole file has them so.
	Dictionaries bool
}

// Reader reads a file's rows in order.
type Reader struct {
	*projection
	options ReadOptions
	groups  []rowGroup[chunkToRead]
	parent  context.Context

	// The rest is the progress of the reading.
	ctx    context.Context
	cancel context.CancelFunc
	next   int   // The first row group that has not been started.
	before int64 // The rows before that one.
	queue  []started
	held   float64 // The memory of the queue.
}

// A projection is the columns of a file that are read. It does not change, so row groups share it.
type projection struct {
	file       *io.SectionReader
	schema     *arrow.Schema
	columns    []column
	leaves     []*leaf
	batchBytes int64
}

// A started row group has a place in the queue.
type started struct {
	read   func() (arrow.Record, error)
	memory float64
}

// NewReader reads a file's footer. Cancelling ctx ends the reading ahead.
func NewReader(ctx context.Context, file *io.SectionReader, options ReadOptions) (_ *Reader, err error) {
	defer func() {
		if err != nil {
			err = invalid(err)
		}
	}()
	defer guard(&err)
	footer, err := readFooter(file)
	if err != nil {
		return nil, err
	}
	stored, metadata := readPairs(footer.Pairs)
	columns, err := planColumns(footer.Schema, stored)
	if err != nil {
		return nil, err
	}
	last := columns[len(columns)-1].leaves
	for i, group := range footer.Groups {
		if leaves := last[len(last)-1].index + 1; group.Rows < 0 || (group.Rows > 0 && len(group.Chunks) != leaves) {
			return nil, fmt.Errorf("row group %d has %d rows, and %d of the %d columns", i+1, group.Rows, len(group.Chunks), leaves)
		}
	}
	r := &Reader{options: options, groups: footer.Groups, parent: ctx}
	fields := make([]arrow.Field, len(columns))
	for i, c := range columns {
		if l := c.leaves[0]; options.Dictionaries && c.children == nil && r.isAllIndexed(l) {
			l.keepsDictionary, l.field.Type = true, &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int32, ValueType: l.field.Type}
		}
		fields[i] = c.field
	}
	r.restart(file, arrow.NewSchema(fields, &metadata), columns)
	return r, nil
}

func readFooter(file *io.SectionReader) (footer fileMetadata[chunkToRead], err error) {
	var tail [8]byte
	end := file.Size() - int64(len(tail))
	if _, err := file.ReadAt(tail[:], max(end, 0)); err != nil && !errors.Is(err, io.EOF) {
		return footer, err
	}
	length := int64(binary.LittleEndian.Uint32(tail[:]))
	switch {
	case string(tail[4:]) == "PARE":
		return footer, fmt.Errorf("%w: it is encrypted", ErrUnsupported)
	case string(tail[4:]) != Magic || length > end:
		return footer, fmt.Errorf("the file is truncated: it ends at byte %d with no footer", file.Size())
	case length > limit.Page:
		return footer, limit.Errorf("the footer is larger than %d MiB", limit.Page>>20)
	}
	source := bufio.NewReaderSize(io.NewSectionReader(file, end-length, length), int(min(length, 64<<10)))
	if footer, err = unmarshal[fileMetadata[chunkToRead]](source); err != nil {
		return footer, fmt.Errorf("the footer at byte %d is damaged: %w", end-length, err)
	}
	return footer, nil
}

// isAllIndexed reports whether a leaf is plain text or binary, all in dictionaries that are small beside their rows.
func (r *Reader) isAllIndexed(l *leaf) bool {
	if id := l.field.Type.ID(); (id != arrow.STRING && id != arrow.BINARY) || l.convert != nil || l.exact || isExtension(l.field) {
		return false
	}
	isIndex := func(e format.Encoding) bool { return e == oldDictionary || e == format.RLEDictionary }
	hasValues := func(c format.PageEncodingStats) bool {
		return c.PageType != format.DictionaryPage && !isIndex(c.Encoding)
	}
	return !slices.ContainsFunc(r.groups, func(group rowGroup[chunkToRead]) bool {
		if group.Rows == 0 {
			return false
		}
		m := &group.Chunks[l.index].Metadata
		return !slices.ContainsFunc(m.Encodings, isIndex) || slices.ContainsFunc(m.PageCounts, hasValues) || m.Size/4 > m.Levels
	})
}

// Schema returns the schema of the batches.
func (r *Reader) Schema() *arrow.Schema { return r.schema }

// Select starts the file again with only the columns at some places of the schema. No others are read or decoded.
func (r *Reader) Select(places []int) bool {
	columns := make([]column, len(places))
	for i, place := range places {
		columns[i] = r.columns[place]
	}
	r.cancel()
	r.restart(r.file, annotation.Select(r.schema, places), columns)
	return true
}

func (r *Reader) restart(file *io.SectionReader, schema *arrow.Schema, columns []column) {
	p := &projection{file: file, schema: schema, columns: columns}
	for _, c := range columns {
		p.leaves = append(p.leaves, c.leaves...)
	}
	// Each array has a fixed cost, which is small beside this many bytes of values.
	const arrayBytes = 16 << 10
	p.batchBytes = min(max(r.options.BatchBytes, arrayBytes*int64(len(p.leaves))), 4*r.options.BatchBytes)
	r.projection, r.next, r.before, r.queue, r.held = p, 0, 0, nil, 0
	r.ctx, r.cancel = context.WithCancel(r.parent)
}

// Read returns the next batch, which the caller releases, or io.EOF.
func (r *Reader) Read() (arrow.Record, error) {
	for {
		for r.start() {
		}
		if len(r.queue) == 0 {
			r.cancel()
			return nil, io.EOF
		}
		record, err := r.queue[0].read()
		if err != io.EOF { //nolint:errorlint // A wrapped EOF is a failure.
			return record, err
		}
		r.held -= r.queue[0].memory
		r.queue = slices.Delete(r.queue, 0, 1)
	}
}

// start adds the next row group to the queue, if there is one and there is room.
func (r *Reader) start() bool {
	cores := runtime.GOMAXPROCS(0)
	for r.next < len(r.groups) && r.groups[r.next].Rows == 0 {
		r.next++
	}
	if r.next == len(r.groups) || len(r.queue) > cores {
		return false
	}
	group := &r.groups[r.next]
	g := &groupReader{projection: r.projection, group: group, number: r.next, workers: cores, before: r.before, left: group.Rows}
	batches := g.decodedSize()/float64(r.batchBytes) + 2
	s, room := started{g.read, batches * float64(r.batchBytes)}, float64(r.options.AheadBytes)
	for _, l := range r.leaves {
		s.memory += float64(max(group.Chunks[l.index].Metadata.Size, 0)) // The pages, at most.
	}
	if len(r.queue) > 0 && r.held+s.memory > room {
		return false
	}
	if together := min(int(room/s.memory), len(r.groups)); together > 1 {
		g.workers = (cores + together - 1) / together
		s.read = readAhead(r.ctx, g.read, int(batches))
	}
	r.queue, r.held, r.next, r.before = append(r.queue, s), r.held+s.memory, r.next+1, r.before+group.Rows
	return true
}

// readAhead calls read on a goroutine of its own, up to so many batches ahead of the function that it returns.
func readAhead(ctx context.Context, read func() (arrow.Record, error), batches int) func() (arrow.Record, error) {
	ready := make(chan arrow.Record, batches)
	var end error
	go func() {
		defer close(ready)
		for end == nil {
			var record arrow.Record
			if record, end = read(); end != nil {
				return
			}
			select {
			case ready <- record:
			case <-ctx.Done():
				end = context.Cause(ctx)
			}
		}
	}()
	return func() (arrow.Record, error) {
		if record, ok := <-ready; ok {
			return record, nil
		}
		return nil, end
	}
}
