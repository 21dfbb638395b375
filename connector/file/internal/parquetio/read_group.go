package parquetio

import (
	"errors"
	"fmt"
	"io"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

const (
	mostRows = 64 << 10
	// A batch may be this many times too large, when its rows are much larger than those before.
	swell = 32
	// parallelBytes is the least work that is worth waking another core for.
	parallelBytes = 64 << 10
)

// A groupReader reads the batches of one row group.
type groupReader struct {
	*projection
	group   *groupToRead
	workers int
	// before counts the file's rows before the next batch, and left the group's from there on.
	before, left int64

	chunks []chunkReader // Nil before the first batch, and after the last.
	// rowBytes is the expected size of a row, and worstBytes that of a row of each dictionary's longest value.
	rowBytes, worstBytes int64
}

func (p *projection) newGroupReader(group *groupToRead, workers int) *groupReader {
	return &groupReader{projection: p, group: group, workers: workers, before: group.before, left: group.rows}
}

// decodedSize estimates the bytes of a group's arrays. It knows nothing of the length of a dictionary's values.
func (p *projection) decodedSize(group *groupToRead) (size float64) {
	for _, l := range p.leaves {
		m := &group.chunks[l.index]
		if size += float64(max(m.levels, 0)) * float64(max(l.width, 4)); l.width == 0 && !l.keepsDictionary {
			size += float64(max(m.size, 0))
		}
	}
	return size
}

func (g *groupReader) blame(column string, err error) error {
	return fmt.Errorf("row group %d, column %s, from row %d: %w", g.group.number+1, suggest.Quote(column), g.before+1, invalid(err))
}

func (g *groupReader) eachChunk(work int64, task func(c *chunkReader, l *leaf) error) error {
	workers := min(int64(g.workers), 1+work/parallelBytes)
	return inParallel(len(g.leaves), int(workers), func(i int) (err error) {
		defer func() {
			if err != nil {
				err = g.blame(g.leaves[i].column, err)
			}
		}()
		defer guard(&err)
		return task(&g.chunks[i], g.leaves[i])
	})
}

// open reads each chunk up to the values after some rows, so that the dictionaries can size the first batch.
func (g *groupReader) open(skipped int64) error {
	g.chunks = make([]chunkReader, len(g.leaves))
	size := g.decodedSize(g.group)
	err := g.eachChunk(int64(min(size, 1<<40)), func(c *chunkReader, l *leaf) error {
		if err := c.open(g.file, l, &g.group.chunks[l.index]); err != nil {
			return err
		} else if err := c.skip(skipped); err != nil {
			return err
		}
		_, err := c.more()
		return err
	})
	if err != nil {
		return err
	}
	worst := size
	for i, l := range g.leaves {
		if d := g.chunks[i].dictionary; d != nil && l.width == 0 && d.len() > 0 {
			var longest int
			for entry := range d.len() {
				longest = max(longest, len(d.at(entry)))
			}
			levels := float64(max(g.group.chunks[l.index].levels, 0))
			if worst += levels * float64(longest); !l.keepsDictionary {
				size += levels * float64(len(d.data)/d.len())
			}
		}
	}
	perRow := func(size float64) int64 { return 1 + int64(min(size/float64(g.group.rows), 1<<40)) }
	g.rowBytes, g.worstBytes = perRow(size), perRow(worst)
	return nil
}

// skipTo passes over rows, until so many of the file's are behind it.
func (g *groupReader) skipTo(before int64) (err error) {
	rows := before - g.before
	if g.chunks == nil {
		err = g.open(rows)
	} else if rows > 0 {
		err = g.eachChunk(min(rows, mostRows)*g.rowBytes/8, func(c *chunkReader, _ *leaf) error { return c.skip(rows) })
	}
	g.before, g.left = before, g.left-rows
	return err
}

// batchRows divides what is left evenly, so that the group does not end with a small batch.
func (g *groupReader) batchRows() int64 {
	most := max(1, min(mostRows, g.batchBytes/g.rowBytes, swell*g.batchBytes/g.worstBytes))
	batches := (g.left-1)/most + 1
	rows := (g.left-1)/batches + 1
	if rows > 64 {
		rows += -rows & 7 // Packed runs are fastest in whole groups.
	}
	return min(rows, g.left)
}

// readUpTo returns the next batch, or io.EOF.
func (g *groupReader) readUpTo(most int64) (_ arrow.Record, err error) {
	defer func() {
		if err != nil || g.left == 0 {
			g.release()
		}
	}()
	if g.left == 0 {
		return nil, io.EOF
	} else if err := g.skipTo(g.before); err != nil {
		return nil, err
	}
	rows := min(g.batchRows(), most)
	if err := g.eachChunk(rows*g.rowBytes, func(c *chunkReader, _ *leaf) error { return c.read(int(rows)) }); err != nil {
		return nil, err
	}
	record, err := g.assemble(rows)
	if err != nil {
		return nil, err
	}
	g.before, g.left, g.rowBytes = g.before+rows, g.left-rows, 1+arrowipc.Size(record)/rows
	return record, nil
}

func (g *groupReader) assemble(rows int64) (_ arrow.Record, err error) {
	defer guard(&err)
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	arrays, chunks := make([]arrow.Array, 0, len(g.columns)), g.chunks
	defer func() {
		for _, a := range arrays {
			a.Release()
		}
	}()
	for _, c := range g.columns {
		if c.index != nil {
			arrays = append(arrays, c.index.Values(g.before, rows))
			continue
		}
		var data arrow.ArrayData
		if data, chunks, err = c.assemble(chunks, w); err != nil {
			return nil, g.blame(c.field.Name, err)
		}
		arrays = append(arrays, array.MakeFromData(data))
		length := int64(data.Len())
		if data.Release(); length != rows {
			return nil, g.blame(c.field.Name, errors.New("its levels do not match its rows"))
		}
	}
	return array.NewRecord(g.schema, arrays, rows), nil
}

func (g *groupReader) release() {
	for i := range g.chunks {
		g.chunks[i].release()
	}
	g.chunks = nil
}
