package parquetio

// A Writer works on three things at once, the last two with the columns in parallel:
//
//	the caller makes the next batch
//	the last batch is shredded into the chunks of the open row group
//	the row group before that is cut into pages, and compressed
//
// Only the caller's goroutine writes to the sink, and the others end by
// themselves, so a Writer can be dropped at any time.

import (
	"encoding/binary"
	"fmt"
	"io"
	"runtime"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/parquet-go/parquet-go/format"
	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// groupRows is large enough for dictionaries to pay, and small enough for readers to skip and to share out.
const groupRows = 128 << 10

// The footer keeps a few hundred bytes for each chunk until the end. In a table of more
// than wideLeaves columns, chunks below leastChunkBytes would so cost more memory than they save.
const wideLeaves, leastChunkBytes = 100, 4 << 10

// WriteOptions say how a file is written.
type WriteOptions struct {
	// GroupBytes is the most memory for one row group. The writer holds two.
	GroupBytes int64
	// TimeUnit, if it is set, is that of all timestamps. It is not the second.
	TimeUnit *arrow.TimeUnit
	// NoDeltas keeps to the PLAIN and dictionary encodings, which every reader has.
	NoDeltas bool
	// Rounded is told of each column that loses digits to TimeUnit, on any goroutine.
	Rounded func(column string)
}

// Writer writes a file from front to back, so a pipe will do as its sink. An
// error in one batch may be reported by a later call.
type Writer struct {
	sink       io.Writer
	written    int64
	stored     *arrow.Schema
	groupBytes int64
	footer     fileMetadata
	open, full *groupWriter
	// indexed counts the row groups that WriteIndex has written.
	indexed int
}

// A groupWriter is a row group in memory.
type groupWriter struct {
	chunks []chunkWriter
	rows   int64
	// work is what is being done to the chunks. Nothing else may touch them meanwhile.
	work errgroup.Group
}

// NewWriter starts a file.
func NewWriter(sink io.Writer, schema *arrow.Schema, options WriteOptions) (*Writer, error) {
	m, err := newMapping(schema, &options)
	if err != nil {
		return nil, err
	}
	w := &Writer{sink: sink, stored: m.stored, groupBytes: options.GroupBytes, open: newGroupWriter(m.targets), full: newGroupWriter(m.targets)}
	if leaves := int64(len(m.targets)); leaves > wideLeaves {
		w.groupBytes = max(w.groupBytes, leaves*leastChunkBytes)
	}
	w.footer = fileMetadata{
		Version: 2, Schema: m.elements, Groups: []rowGroup{}, CreatedBy: "braid version 1",
		Orders: slices.Repeat([]format.ColumnOrder{{Value: &format.TypeDefinedOrder{}}}, len(m.targets)),
	}
	return w, w.write([]byte(Magic))
}

func newGroupWriter(targets []*target) *groupWriter {
	g := &groupWriter{chunks: make([]chunkWriter, len(targets))}
	for i, t := range targets {
		g.chunks[i].target = t
		g.chunks[i].reset()
	}
	return g
}

func (g *groupWriter) size() (size int64) {
	for i := range g.chunks {
		size += int64(g.chunks[i].size())
	}
	return size
}

// start begins a task for each chunk, about so many bytes in all, and calls done after the last.
func (g *groupWriter) start(bytes int64, task func(*chunkWriter) error, done func()) {
	workers := int(min(int64(runtime.GOMAXPROCS(0)), 1+bytes/parallelBytes))
	g.work.Go(func() error {
		defer done()
		return inParallel(len(g.chunks), workers, func(i int) error {
			if err := task(&g.chunks[i]); err != nil {
				return fmt.Errorf("column %s: %w", suggest.Quote(g.chunks[i].path[0]), err)
			}
			return nil
		})
	})
}

func (w *Writer) write(p []byte) error {
	n, err := w.sink.Write(p)
	w.written += int64(n)
	return err
}

// Write adds a batch, which it may retain for a while.
func (w *Writer) Write(record arrow.Record) error {
	// Small steps keep a row group near its size, however large the batches are.
	for from, end := range arrowipc.Cut(record, w.groupBytes/4) {
		for from < end {
			if err := w.open.work.Wait(); err != nil {
				return err
			}
			if w.open.rows == groupRows || (w.open.rows > 0 && w.open.size() >= w.groupBytes) {
				if err := w.closeGroup(); err != nil {
					return err
				}
			}
			part := record.NewSlice(from, min(end, from+groupRows-w.open.rows))
			from, w.open.rows = from+part.NumRows(), w.open.rows+part.NumRows()
			w.open.start(arrowipc.Size(part), func(c *chunkWriter) error { return c.add(part.Column(c.column).Data()) }, part.Release)
		}
	}
	return nil
}

// closeGroup starts to encode the open row group, and opens another in the memory of the one before.
func (w *Writer) closeGroup() error {
	if w.open.rows > 0 {
		w.open.start(w.open.size(), (*chunkWriter).encode, func() {})
	}
	w.open, w.full = w.full, w.open
	return w.writeGroup(w.open)
}

// writeGroup waits until a row group is encoded, writes it and empties it.
func (w *Writer) writeGroup(g *groupWriter) error {
	if err := g.work.Wait(); err != nil || g.rows == 0 {
		return err
	}
	group := rowGroup{Chunks: make([]chunkToWrite, len(g.chunks)), Rows: g.rows, Start: w.written}
	for i := range g.chunks {
		c := &g.chunks[i]
		m := c.metadata
		if m.DataAt > 0 {
			m.DictionaryAt = w.written
		}
		m.DataAt += w.written
		group.Chunks[i].Metadata, group.Size, group.StoredSize = m, group.Size+m.Size, group.StoredSize+m.StoredSize
		if err := w.write(c.encoded); err != nil {
			return err
		}
		c.reset()
	}
	w.footer.Groups, w.footer.Rows, g.rows = append(w.footer.Groups, group), w.footer.Rows+g.rows, 0
	return nil
}

// Close writes the last rows and the footer. It does not close the sink.
func (w *Writer) Close() (err error) {
	if _, err := w.Settle(true); err != nil {
		return err
	}
	if w.footer.Pairs, err = writePairs(w.stored, w.footer.Rows); err != nil {
		return err
	}
	footer, err := marshal(&w.footer)
	if err != nil {
		return err
	}
	return w.write(append(binary.LittleEndian.AppendUint32(footer, uint32(len(footer))), Magic...))
}
