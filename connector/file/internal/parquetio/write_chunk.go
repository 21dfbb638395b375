package parquetio

import (
	"github.com/apache/arrow/go/v15/arrow"
	"github.com/parquet-go/parquet-go/format"

	"github.com/braid-fabric/braid/connector/file/internal/limit"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// A chunkWriter collects one leaf's share of a row group. It keeps the values as
// indices into a dictionary until that fills up, and from then on as they are.
type chunkWriter struct {
	*target
	definitions, repetitions []level
	indexed                  bool
	dictionary               dictionary
	indices                  []int32
	plain                    values
	// pause counts the row groups before a dictionary is tried again.
	pause int

	// source is the dictionary of the last batch that had one. For each of its entries
	// that has been seen, renumbered has the number in this chunk's, and else -1.
	source     arrow.ArrayData
	renumbered []int32

	// These are the result of encode.
	encoded  []byte
	metadata chunkMetadata
}

func (c *chunkWriter) reset() {
	c.definitions, c.repetitions, c.indices = c.definitions[:0], c.repetitions[:0], c.indices[:0]
	// A dictionary that did not pay is not built for the next few row groups.
	const pause = 3
	if c.pause > 0 {
		c.pause--
	} else if c.metadata.Levels > c.metadata.Statistics.Nulls && c.metadata.DataAt == 0 {
		c.pause, c.dictionary = pause, dictionary{}
	}
	c.indexed = c.physical != format.Boolean && c.pause == 0
	c.dictionary.reset(c.width)
	c.plain.reset(c.width)
	c.useSource(nil)
}

// size is about the memory that the chunk takes.
func (c *chunkWriter) size() int {
	return len(c.definitions) + len(c.repetitions) + 4*len(c.indices) + c.dictionary.size() + c.plain.plainSize()
}

// add takes the leaf's share of a batch's column.
func (c *chunkWriter) add(column arrow.ArrayData) error {
	s := shredders.Get().(*shredder)
	defer s.release()
	if err := s.follow(column, &c.route); err != nil {
		return err
	}
	c.definitions, c.repetitions = append(c.definitions, s.definitions...), append(c.repetitions, s.repetitions...)
	if s.count() == 0 {
		return nil
	}
	data, rows := s.data, s.rows
	if s.whole {
		rows = nil
	}
	if t, ok := take.Storage(data.DataType()).(*arrow.DictionaryType); ok {
		data, rows = data.Dictionary(), s.entries(t, rows)
		if done, err := c.addEntries(s, data, rows); done || err != nil {
			return err
		}
	}
	v, err := s.physical(&c.layout, data, rows)
	if err != nil {
		return err
	}
	if n := len(c.indices); c.indexed {
		if c.hasRoom(v) && c.dictionary.number(extend(&c.indices, v.len()), v, &s.keys) {
			return nil
		}
		if err := c.giveUpDictionary(n); err != nil {
			return err
		}
	}
	return c.plain.addAll(v)
}

// hasRoom reports whether the dictionary would still fit a page if all of v were new.
func (c *chunkWriter) hasRoom(v *values) bool {
	return c.dictionary.entries.plainSize()+v.plainSize() <= limit.Page
}

// giveUpDictionary turns the first n indices into values.
func (c *chunkWriter) giveUpDictionary(n int) error {
	err := c.plain.gather(&c.dictionary.entries, c.indices[:n])
	c.indexed, c.indices = false, c.indices[:0]
	c.dictionary = dictionary{}
	return err
}

// entries returns the dictionary index of each of some rows of data, or of all if there is no list of them.
func (s *shredder) entries(t *arrow.DictionaryType, rows []int32) []int32 {
	if rows == nil && t.IndexType.ID() == arrow.INT32 {
		return take.Buffer[int32](s.data, 1)[:s.data.Len()]
	}
	at, entries := take.Integers(t.IndexType, s.data), resize(&s.indices, s.count())
	for i, row := range s.listRows() {
		entries[i] = int32(at(int(row)))
	}
	return entries
}

// addEntries takes values that are given as entries of another dictionary, and
// looks at each distinct one only once. It reports false if it could not.
func (c *chunkWriter) addEntries(s *shredder, source arrow.ArrayData, entries []int32) (bool, error) {
	if !c.indexed {
		return false, nil
	}
	c.useSource(source)
	const pending = -2
	s.unknown = s.unknown[:0]
	for _, entry := range entries {
		if c.renumbered[entry] == -1 {
			c.renumbered[entry], s.unknown = pending, append(s.unknown, entry)
		}
	}
	if len(s.unknown) > 0 {
		v, err := s.physical(&c.layout, source, s.unknown)
		if err != nil {
			return false, err
		}
		numbers := resize(&s.spare.rows, v.len())
		if !c.hasRoom(v) || !c.dictionary.number(numbers, v, &s.keys) {
			return false, c.giveUpDictionary(len(c.indices))
		}
		for i, entry := range s.unknown {
			c.renumbered[entry] = numbers[i]
		}
	}
	indices := extend(&c.indices, len(entries))[:len(entries)]
	for i, entry := range entries {
		indices[i] = c.renumbered[entry]
	}
	return true, nil
}

// useSource retains the dictionary, so that no other can be mistaken for it.
func (c *chunkWriter) useSource(source arrow.ArrayData) {
	if c.source == source {
		return
	} else if c.source != nil {
		c.source.Release()
	}
	if c.source = source; source != nil {
		source.Retain()
		fill(resize(&c.renumbered, source.Len()), -1)
	}
}
