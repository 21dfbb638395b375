package parquetio

import (
	"bytes"
	"errors"
	"math/bits"
	"slices"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/bitutil"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/parquet-go/bitpack/unsafecast"

	"github.com/braid-fabric/braid/connector/file/internal/limit"
)

// A chunkReader turns one leaf of one row group into arrays, a batch at a time.
type chunkReader struct {
	pageReader
	// ahead holds repetition levels that were decoded in search of a row's end, and belong to later rows.
	ahead, window []level
	// kept is the dictionary as an array, once a batch has referred to it.
	kept arrow.ArrayData

	// These are the last batch.
	batchRepetitions, batchDefinitions []level
	batch                              arrow.ArrayData
	// room is recycled memory for batchDefinitions, which may outgrow it.
	room *memory.Buffer
}

func (c *chunkReader) release() {
	if c.pageReader.release(); c.room != nil {
		c.room.Release()
		c.room, c.batchDefinitions = nil, nil
	}
}

// A workspace is the scratch memory of one core.
type workspace struct {
	values, converted values
	indices           []int32
	slots             []level
}

var workspaces = sync.Pool{New: func() any { return &workspace{} }}

var errRowCount = errors.New("it does not have as many rows as its row group")

// read makes the next batch.
func (c *chunkReader) read(rows int) error {
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	if c.room == nil {
		c.room = buffers.Get(rows)
		c.batchDefinitions = c.room.Bytes()
	}
	w.values.reset(c.leaf.width)
	w.indices, c.batchRepetitions, c.batchDefinitions = w.indices[:0], c.batchRepetitions[:0], c.batchDefinitions[:0]
	// A row of a list ends only where the next one starts, which may be in a later page.
	for open := c.leaf.repetition > 0; rows > 0 || open; {
		more, err := c.more()
		if err != nil {
			return err
		} else if !more {
			break
		}
		n := min(rows, c.left)
		if c.leaf.repetition == 0 {
			rows -= n
		} else if n, open, err = c.readRepetitions(&rows); err != nil {
			return err
		}
		if err := c.readValues(n, w); err != nil {
			return err
		}
	}
	if rows > 0 || (len(c.batchRepetitions) > 0 && c.batchRepetitions[0] != 0) {
		return errRowCount
	}
	return c.makeArray(w)
}

// skip passes over rows. It does not read a page that holds no others, unless it is of
// a list: only its levels tell how many rows that has.
func (c *chunkReader) skip(rows int64) error {
	const step = 4096
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	for rows > 0 {
		n, err := int(min(rows, step)), error(nil)
		switch {
		case c.leaf.repetition > 0:
			if err = c.read(n); err == nil {
				c.batch.Release()
			}
		case c.left == 0 && c.unread <= 0:
			return errRowCount
		case c.left == 0:
			n, err = c.next(rows)
		case int64(c.left) <= rows:
			n, c.left = c.left, 0
		default:
			w.values.reset(c.leaf.width)
			w.indices, c.batchDefinitions = w.indices[:0], c.batchDefinitions[:0]
			err = c.readValues(n, w)
		}
		if err != nil {
			return err
		}
		rows -= int64(n)
	}
	return nil
}

// readRepetitions takes n levels of the page, and counts the rows that they
// start off those wanted. Open says that the last row may go on after them.
func (c *chunkReader) readRepetitions(rows *int) (n int, open bool, err error) {
	if len(c.ahead) == 0 {
		c.ahead = resize(&c.window, min(c.left, 4096))
		if err := c.repetitions.readLevels(c.ahead); err != nil {
			return 0, false, err
		}
	}
	if starts := countLevel(c.ahead, 0); starts <= *rows {
		n, open, *rows = len(c.ahead), true, *rows-starts
	} else {
		for n = bytes.IndexByte(c.ahead, 0); *rows > 0; *rows-- {
			n += 1 + bytes.IndexByte(c.ahead[n+1:], 0)
		}
	}
	if len(c.batchRepetitions) > limit.Page/8 {
		return 0, false, errVastPage()
	}
	c.batchRepetitions, c.ahead = append(c.batchRepetitions, c.ahead[:n]...), c.ahead[n:]
	return n, open, nil
}

// readValues reads n definition levels of the page, and the values that they call for.
func (c *chunkReader) readValues(n int, w *workspace) (err error) {
	c.left -= n
	definitions := extend(&c.batchDefinitions, n)
	if c.leaf.definition == 0 {
		clear(definitions)
	} else if err := c.definitions.readLevels(definitions); err != nil {
		return err
	}
	present := countLevel(definitions, c.leaf.definition)
	if c.indexed {
		return c.indices.readIndices(extend(&w.indices, present))
	}
	if err = c.lookUp(w); err == nil {
		c.plain, err = w.values.decodePlain(c.plain, present)
	}
	return err
}

// lookUp replaces the indices that were read so far by their values.
func (c *chunkReader) lookUp(w *workspace) error {
	indices := w.indices
	if w.indices = indices[:0]; len(indices) == 0 {
		return nil
	}
	return w.values.gather(c.dictionary, indices)
}

func (c *chunkReader) makeArray(w *workspace) error {
	l := c.leaf
	if l.keepsDictionary {
		return c.makeDictionaryArray(w)
	}
	if n := len(w.indices); c.isPlainlyIndexed(w) && n*l.width <= limit.Page {
		buffer := buffers.Get(n * l.width)
		defer buffer.Release()
		err := (&values{width: l.width, data: buffer.Bytes()[:0]}).gather(c.dictionary, w.indices)
		if err == nil {
			c.batch = array.NewData(l.field.Type, n, []*memory.Buffer{nil, buffer}, nil, 0, 0)
		}
		return err
	}
	if err := c.lookUp(w); err != nil {
		return err
	}
	present := &w.values
	if l.convert != nil {
		present = &w.converted
		if err := l.convert(present, &w.values); err != nil {
			return err
		}
	}
	return c.spread(l.field.Type, present, w, nil)
}

// isPlainlyIndexed reports whether each row is an index of a number that needs no conversion, and so can go straight into the array.
func (c *chunkReader) isPlainlyIndexed(w *workspace) bool {
	l := c.leaf
	return (l.width == 4 || l.width == 8) && l.convert == nil && l.repetition == 0 && l.field.Type.ID() != arrow.NULL &&
		len(w.indices) > 0 && len(w.indices) == len(c.batchDefinitions)
}

func (c *chunkReader) makeDictionaryArray(w *workspace) error {
	t := c.leaf.field.Type.(*arrow.DictionaryType)
	dictionary := c.kept
	switch {
	case w.values.len() > 0 || c.dictionary == nil:
		// The footer promised indices alone. These values become their own dictionary.
		if err := c.lookUp(w); err != nil {
			return err
		}
		for i := range extend(&w.indices, w.values.len()) {
			w.indices[i] = int32(i)
		}
		dictionary = textArray(t.ValueType, &values{data: slices.Clone(w.values.data), offsets: slices.Clone(w.values.offsets)})
	case !allBelow(w.indices, c.dictionary.len()):
		return errIndex
	case dictionary == nil:
		c.kept = textArray(t.ValueType, c.dictionary)
		dictionary = c.kept
	}
	return c.spread(t, &values{width: 4, data: unsafecast.Slice[byte](w.indices)}, w, dictionary)
}

func textArray(t arrow.DataType, v *values) arrow.ArrayData {
	offsets := memory.NewBufferBytes(unsafecast.Slice[byte](v.offsets))
	return array.NewData(t, v.len(), []*memory.Buffer{nil, offsets, memory.NewBufferBytes(v.data)}, nil, 0, 0)
}

// spread makes the batch, with a gap for each null between the values that are present.
func (c *chunkReader) spread(t arrow.DataType, present *values, w *workspace, dictionary arrow.ArrayData) error {
	slots := c.leaf.slots(c, &w.slots)
	n := len(slots)
	if t.ID() == arrow.NULL {
		c.batch = array.NewData(t, n, []*memory.Buffer{nil}, nil, n, 0)
		return nil
	} else if n*present.width > limit.Page {
		return errVastPage()
	}
	validity, nulls := validityOf(slots, c.leaf.definition)
	parts := []*memory.Buffer{validity, nil}
	defer func() { memory.ReleaseBuffers(parts) }()
	switch {
	case n-nulls != present.len():
		return errors.New("a definition level is too high")
	case t.ID() == arrow.LARGE_STRING || t.ID() == arrow.LARGE_BINARY:
		parts = append(parts[:1], spreadOffsets[int64](present.offsets, validity, n), copyOf(present.data))
	case present.width == 0:
		parts = append(parts[:1], spreadOffsets[int32](present.offsets, validity, n), copyOf(present.data))
	case nulls == 0:
		parts[1] = copyOf(present.data)
	default:
		parts[1] = spreadFixed(present, validity.Bytes(), n)
	}
	if t.ID() == arrow.BOOL {
		packed := buffers.Get((n + 7) / 8)
		packAtLeast(packed.Bytes(), parts[1].Bytes(), 1)
		parts[1].Release()
		parts[1] = packed
	}
	data := array.NewData(t, n, parts, nil, nulls, 0)
	if dictionary != nil {
		data.SetDictionary(dictionary)
	}
	c.batch = data
	return nil
}

// validityOf returns the bitmap of the slots that reach a definition level, or nil if all do.
func validityOf(slots []level, definition level) (_ *memory.Buffer, nulls int) {
	if definition == 0 || countLevel(slots, definition) == len(slots) {
		return nil, 0
	}
	bitmap := buffers.Get((len(slots) + 7) / 8)
	packAtLeast(bitmap.Bytes(), slots, definition)
	return bitmap, len(slots) - bitutil.CountSetBits(bitmap.Bytes(), 0, len(slots))
}

func copyOf(data []byte) *memory.Buffer {
	buffer := buffers.Get(len(data))
	copy(buffer.Bytes(), data)
	return buffer
}

func spreadOffsets[T int32 | int64](present []int32, validity *memory.Buffer, n int) *memory.Buffer {
	buffer := buffers.Get((n + 1) * widthOf[T]())
	out := unsafecast.Slice[T](buffer.Bytes())
	if validity == nil {
		for i, offset := range present {
			out[i] = T(offset)
		}
		return buffer
	}
	out[0] = 0
	bitmap, seen := validity.Bytes(), 0
	for i := range n {
		seen += int(bitmap[i>>3] >> (i & 7) & 1)
		out[i+1] = T(present[seen])
	}
	return buffer
}

func spreadFixed(present *values, bitmap []byte, n int) *memory.Buffer {
	buffer := buffers.Get(n * present.width)
	out := buffer.Bytes()
	switch clear(out); present.width {
	case 4:
		spreadAs[uint32](out, present.data, bitmap)
	case 8:
		spreadAs[uint64](out, present.data, bitmap)
	default:
		for i, seen := 0, 0; i < n; i++ {
			if bitutil.BitIsSet(bitmap, i) {
				copy(out[i*present.width:], present.at(seen))
				seen++
			}
		}
	}
	return buffer
}

func spreadAs[T uint32 | uint64](outBytes, presentBytes, bitmap []byte) {
	out, present := unsafecast.Slice[T](outBytes), unsafecast.Slice[T](presentBytes)
	for from := 0; from < len(out); from += 64 {
		word, seen := wordAt(bitmap, from/8), 0
		if word == 1<<64-1 {
			word, seen = 0, copy(out[from:], present[:64])
		}
		for ; word != 0; word, seen = word&(word-1), seen+1 {
			out[from+bits.TrailingZeros64(word)] = present[seen]
		}
		present = present[seen:]
	}
}
