package parquetio

// A Reader uses the cores in two ways. Row groups that fit its memory are each
// decoded by a goroutine of their own, ahead of the caller. A larger row group is
// decoded a batch at a time, when the caller asks, with its columns in parallel.

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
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

// Reader reads a file's rows in order. Until the first Read it holds little but the schema.
type Reader struct {
	*projection
	aheadBytes int64
	filter     connector.Filter
	parent     context.Context
	progress
}

type progress struct {
	ctx    context.Context
	cancel context.CancelFunc
	// list is nil before the first Read, and selection also if there is no filter.
	list      *groupList
	selection *selection
	// waiting row groups have been taken from the list, and are not yet started.
	waiting  []*groupToRead
	queue    []started
	held     float64 // The memory of the queue.
	position int64
}

// A projection is the columns of a file that are read. It does not change, so row groups share it.
type projection struct {
	file    *io.SectionReader
	footer  *footer
	schema  *arrow.Schema
	columns []column
	leaves  []*leaf
	// usualBytes is the size of a batch of few columns, and batchBytes that of one of these.
	usualBytes, batchBytes int64
}

// A batch comes with the count of the file's rows up to its end.
type batch struct {
	record arrow.Record
	end    int64
}

// A started row group has a place in the queue.
type started struct {
	read   func() (batch, error)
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
	f, described, err := readFooter(file)
	if err != nil {
		return nil, err
	}
	stored, metadata := readPairs(described.Pairs)
	columns, err := planColumns(described.Schema, stored, int96IsUTC(f.createdBy, metadata))
	if err != nil {
		return nil, err
	}
	last := columns[len(columns)-1].leaves
	if leaves := last[len(last)-1].index + 1; f.rows > 0 && len(f.allIndexed) != leaves {
		return nil, fmt.Errorf("its row groups have %d of the %d columns", len(f.allIndexed), leaves)
	}
	fields := make([]arrow.Field, len(columns))
	for i, c := range columns {
		if l := c.leaves[0]; options.Dictionaries && c.children == nil && l.isPlainBytes() && (f.rows == 0 || f.allIndexed[l.index]) {
			l.keepsDictionary, l.field.Type = true, &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int32, ValueType: l.field.Type}
		}
		fields[i] = c.field
	}
	schema := arrow.NewSchema(fields, &metadata)
	if index := annotation.NamedIndex(schema); index != nil && index.Rows == f.rows {
		schema = index.Schema(schema)
		columns = append(columns, column{node: &node{field: schema.Field(len(columns))}, index: index})
	}
	whole := projection{file: file, footer: f, usualBytes: options.BatchBytes}
	return &Reader{projection: whole.with(schema, columns), aheadBytes: options.AheadBytes, parent: ctx}, nil
}

// isPlainBytes reports whether a leaf is text or binary that is read as it is stored.
func (l *leaf) isPlainBytes() bool {
	id := l.field.Type.ID()
	return (id == arrow.STRING || id == arrow.BINARY) && l.convert == nil && !l.exact && !isExtension(l.field)
}

func (p projection) with(schema *arrow.Schema, columns []column) *projection {
	p.schema, p.columns, p.leaves = schema, columns, nil
	for _, c := range columns {
		p.leaves = append(p.leaves, c.leaves...)
	}
	// Each array has a fixed cost, which is small beside this many bytes of values.
	const arrayBytes = 16 << 10
	p.batchBytes = min(max(p.usualBytes, arrayBytes*int64(len(p.leaves))), 4*p.usualBytes)
	return &p
}

func (p *projection) narrowed(places []int) *projection {
	columns := make([]column, len(places))
	for i, place := range places {
		columns[i] = p.columns[place]
	}
	return p.with(annotation.Select(p.schema, places), columns)
}

// Schema returns the schema of the batches.
func (r *Reader) Schema() *arrow.Schema { return r.schema }

// Select starts the file again with only the columns at some places of the schema. No others are read or decoded.
func (r *Reader) Select(places []int) bool {
	r.projection = r.narrowed(places)
	r.restart()
	return true
}

// Skip starts the file again without rows that a filter rules out. It uses those of
// the filter's columns that are selected, under their exact names.
func (r *Reader) Skip(filter connector.Filter) {
	r.filter = filter
	r.restart()
}

func (r *Reader) restart() {
	if r.cancel != nil {
		r.cancel()
	}
	r.progress = progress{}
}

// Position counts the file's rows up to the end of the last batch, also those that were skipped.
func (r *Reader) Position() int64 { return r.position }

// Read returns the next batch, which the caller releases, or io.EOF.
func (r *Reader) Read() (arrow.Record, error) {
	if r.list == nil {
		r.ctx, r.cancel = context.WithCancel(r.parent)
		if r.list = newGroupList(&compactReader{source: r.footer.groups, windowBytes: footerWindow}); r.filter != nil {
			r.selection = r.newSelection(r.filter)
			r.list.judged = r.selection.judged
		}
	}
	for {
		for r.start() {
		}
		if len(r.queue) == 0 {
			if r.cancel(); r.list.err != nil {
				return nil, invalid(fmt.Errorf("the footer cannot be read again: %w", r.list.err))
			}
			return nil, io.EOF
		}
		b, err := r.queue[0].read()
		if err == nil {
			r.position = b.end
			return b.record, nil
		} else if err != io.EOF { //nolint:errorlint // A wrapped EOF is a failure.
			return nil, err
		}
		r.held -= r.queue[0].memory
		r.queue = slices.Delete(r.queue, 0, 1)
	}
}

// peek returns the next row group that must be read, or nil.
func (r *Reader) peek() *groupToRead {
	// A filter is quicker on many row groups at once.
	const judgedChunks = 2048
	for more := true; more && len(r.waiting) == 0; {
		for len(r.waiting) == 0 || (r.filter != nil && len(r.waiting)*len(r.footer.allIndexed) < judgedChunks) {
			group := &groupToRead{chunks: make([]chunkToRead, 0, len(r.footer.allIndexed))}
			if more = r.list.next(group); more && len(group.chunks) != len(r.footer.allIndexed) {
				r.list.fail(errors.New("the file has changed"))
			}
			if more = more && r.list.err == nil; !more {
				break
			}
			r.waiting = append(r.waiting, group)
		}
		if r.filter != nil && len(r.waiting) > 0 {
			r.waiting = r.candidates(r.filter, r.waiting)
		}
	}
	if len(r.waiting) == 0 {
		return nil
	}
	return r.waiting[0]
}

// start adds the next row group to the queue, if there is one and there is room.
func (r *Reader) start() bool {
	cores := runtime.GOMAXPROCS(0)
	if len(r.queue) > cores {
		return false
	}
	group := r.peek()
	if group == nil {
		return false
	}
	batches := r.decodedSize(group)/float64(r.batchBytes) + 2
	s, room := started{memory: batches * float64(r.batchBytes)}, float64(r.aheadBytes)
	for _, l := range r.leaves {
		s.memory += float64(max(group.chunks[l.index].size, 0)) // The pages, at most.
	}
	if len(r.queue) > 0 && r.held+s.memory > room {
		return false
	}
	if together := min(int(room/s.memory), r.footer.groupCount); together > 1 {
		s.read = readAhead(r.ctx, r.reading(group, (cores+together-1)/together), int(batches))
	} else {
		s.read = r.reading(group, cores)
	}
	r.queue, r.held, r.waiting = append(r.queue, s), r.held+s.memory, r.waiting[1:]
	return true
}

// reading returns the function that gives a row group's batches, and then io.EOF.
func (r *Reader) reading(group *groupToRead, workers int) func() (batch, error) {
	if s := r.selection; s != nil && s.early != nil {
		return (&sieve{selection: s, schema: r.schema, early: s.early.newGroupReader(group, workers), late: s.late.newGroupReader(group, workers)}).read
	}
	g := r.newGroupReader(group, workers)
	return func() (batch, error) {
		record, err := g.readUpTo(mostRows)
		return batch{record, g.before}, err
	}
}

// readAhead calls read on a goroutine of its own, up to so many batches ahead of the function that it returns.
func readAhead(ctx context.Context, read func() (batch, error), batches int) func() (batch, error) {
	ready := make(chan batch, batches)
	var end error
	go func() {
		defer close(ready)
		for end == nil {
			var b batch
			if b, end = read(); end != nil {
				return
			}
			select {
			case ready <- b:
			case <-ctx.Done():
				end = context.Cause(ctx)
			}
		}
	}()
	return func() (batch, error) {
		if b, ok := <-ready; ok {
			return b, nil
		}
		return batch{}, end
	}
}
