package parquetio

// Nearly all of a footer is its list of row groups, which can be larger than the memory
// for a whole job. So that list stays in the file. Opening passes over it once, and
// reading decodes it again, a row group at a time.

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/braid-fabric/braid/connector/file/internal/limit"
)

const footerWindow = 32 << 10

// A footer is what holds for a whole file.
type footer struct {
	// groups is the list of row groups, from its header on.
	groups     *io.SectionReader
	groupCount int
	rows       int64
	// allIndexed marks the leaves whose values are all in dictionaries that are small beside their rows.
	allIndexed []bool
	// orders has the member of the union ColumnOrder for each leaf. Old files have none.
	orders    []int64
	createdBy string
}

// A groupToRead is a row group.
type groupToRead struct {
	number int
	// before counts the file's rows before the group's.
	before, rows int64
	chunks       []chunkToRead
}

type chunkToRead struct {
	codec                                          format.CompressionCodec
	levels, size, storedSize, dataAt, dictionaryAt int64
	// elsewhere says that it is encrypted, or lies in another file.
	elsewhere            bool
	hasIndices, hasPlain bool
	// statistics is nil unless it was asked for.
	statistics *chunkStatistics
}

func findFooter(file *io.SectionReader) (*io.SectionReader, error) {
	var tail [8]byte
	end := file.Size() - int64(len(tail))
	if _, err := file.ReadAt(tail[:], max(end, 0)); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	length := int64(binary.LittleEndian.Uint32(tail[:]))
	switch {
	case string(tail[4:]) == "PARE":
		return nil, fmt.Errorf("%w: it is encrypted", ErrUnsupported)
	case string(tail[4:]) != Magic || length > end:
		return nil, fmt.Errorf("the file is truncated: it ends at byte %d with no footer", file.Size())
	case length > limit.Page:
		return nil, limit.Errorf("the footer is larger than %d MiB", limit.Page>>20)
	}
	return io.NewSectionReader(file, end-length, length), nil
}

// readFooter returns the metadata too, without its row groups.
func readFooter(file *io.SectionReader) (f *footer, metadata fileMetadata, err error) {
	section, err := findFooter(file)
	if err != nil {
		return nil, metadata, err
	}
	_, start, length := section.Outer()
	f = &footer{}
	if err = f.scan(section); err == nil {
		_, from, size := f.groups.Outer()
		noGroups := bytes.NewReader([]byte{byte(thrift.STRUCT)})
		rest := io.MultiReader(io.NewSectionReader(section, 0, from), noGroups, io.NewSectionReader(section, from+size, length))
		metadata, err = unmarshalFooter(bufio.NewReaderSize(rest, int(min(length-size, 64<<10))))
	}
	if err != nil {
		return nil, metadata, fmt.Errorf("the footer at byte %d is damaged: %w", start, err)
	}
	f.createdBy = metadata.CreatedBy
	return f, metadata, nil
}

// The numbers of the fields in this file are those of parquet.thrift.

func (f *footer) scan(section *io.SectionReader) error {
	const groupsField, ordersField = 4, 7
	c := &compactReader{source: section, windowBytes: footerWindow}
	for field := (compactField{}); c.next(&field); {
		switch start := c.offset(); {
		case field.id == groupsField && field.kind == thrift.LIST && f.groups == nil:
			f.scanGroups(c)
			f.groups = io.NewSectionReader(section, start, c.offset()-start)
		case field.id == ordersField:
			for n, element := c.list(field.kind); n > 0 && c.enter(element) && len(f.orders) <= limit.Columns; n-- {
				var member compactField
				for c.next(&member) {
					c.skip(member.kind)
				}
				f.orders = append(f.orders, member.id)
			}
		default:
			c.skip(field.kind)
		}
	}
	if c.err == nil && f.groups == nil {
		return errors.New("it has no list of row groups")
	}
	return c.err
}

func (f *footer) scanGroups(c *compactReader) {
	list := newGroupList(c)
	for group := (groupToRead{}); list.next(&group); f.groupCount++ {
		if f.allIndexed == nil {
			f.allIndexed = make([]bool, len(group.chunks))
			for i := range f.allIndexed {
				f.allIndexed[i] = true
			}
		} else if len(group.chunks) != len(f.allIndexed) {
			c.fail(fmt.Errorf("row group %d has %d columns, and the first has %d", group.number+1, len(group.chunks), len(f.allIndexed)))
			return
		}
		for i, chunk := range group.chunks {
			f.allIndexed[i] = f.allIndexed[i] && chunk.hasIndices && !chunk.hasPlain && chunk.size/4 <= chunk.levels
		}
	}
	f.rows = list.rows
}

// A groupList decodes row groups in order.
type groupList struct {
	*compactReader
	count, decoded int
	rows           int64
	// judged marks the leaves whose statistics are wanted.
	judged map[int]bool
}

func newGroupList(c *compactReader) *groupList {
	count, element := c.list(thrift.LIST)
	if count > 0 && element != thrift.STRUCT {
		c.fail(errNesting)
	}
	return &groupList{compactReader: c, count: int(count)}
}

// next decodes the next row group that has rows, in the memory of group, and reports whether there is one.
func (l *groupList) next(group *groupToRead) bool {
	const chunksField, rowsField = 1, 3
	c := l.compactReader
	for l.decoded < l.count && c.err == nil {
		*group = groupToRead{number: l.decoded, before: l.rows, rows: -1, chunks: group.chunks[:0]}
		for f := (compactField{}); c.next(&f); {
			switch f.id {
			case chunksField:
				for n, element := c.list(f.kind); n > 0 && c.enter(element) && c.err == nil; n-- {
					if group.chunks = append(group.chunks, l.chunk(l.judged[len(group.chunks)])); len(group.chunks) > limit.Columns {
						c.fail(limit.Errorf("a row group has more than %d columns", limit.Columns))
					}
				}
			case rowsField:
				group.rows, _ = c.integer(f.kind)
			default:
				c.skip(f.kind)
			}
		}
		if l.decoded++; group.rows < 0 || group.rows > math.MaxInt64-l.rows {
			c.fail(fmt.Errorf("row group %d has an impossible number of rows", l.decoded))
		} else if l.rows += group.rows; group.rows > 0 {
			return c.err == nil
		}
	}
	return false
}

func (c *compactReader) chunk(judged bool) (chunk chunkToRead) {
	const otherFileField, metadataField, encryptionField = 1, 3, 8
	for f := (compactField{}); c.next(&f); {
		switch f.id {
		case otherFileField:
			_, isEmpty := c.text(f.kind, 0)
			chunk.elsewhere = chunk.elsewhere || !isEmpty
		case metadataField:
			if c.enter(f.kind) {
				c.chunkMetadata(&chunk, judged)
			}
		default:
			chunk.elsewhere = chunk.elsewhere || f.id == encryptionField
			c.skip(f.kind)
		}
	}
	return chunk
}

func isIndices(encoding int64) bool {
	return encoding == int64(oldDictionary) || encoding == int64(format.RLEDictionary)
}

func (c *compactReader) chunkMetadata(chunk *chunkToRead, judged bool) {
	const (
		encodingsField, codecField, levelsField, sizeField, storedSizeField = 2, 4, 5, 6, 7
		dataAtField, dictionaryAtField, statisticsField, pageCountsField    = 9, 11, 12, 13
	)
	for f := (compactField{}); c.next(&f); {
		switch f.id {
		case encodingsField:
			for n, element := c.list(f.kind); n > 0 && c.err == nil; n-- {
				encoding, _ := c.integer(element)
				chunk.hasIndices = chunk.hasIndices || isIndices(encoding)
			}
		case codecField:
			codec, _ := c.integer(f.kind)
			chunk.codec = format.CompressionCodec(codec)
		case levelsField:
			chunk.levels, _ = c.integer(f.kind)
		case sizeField:
			chunk.size, _ = c.integer(f.kind)
		case storedSizeField:
			chunk.storedSize, _ = c.integer(f.kind)
		case dataAtField:
			chunk.dataAt, _ = c.integer(f.kind)
		case dictionaryAtField:
			chunk.dictionaryAt, _ = c.integer(f.kind)
		case statisticsField:
			if !judged {
				c.skip(f.kind)
			} else if c.enter(f.kind) {
				chunk.statistics = c.statistics()
			}
		case pageCountsField:
			for n, element := c.list(f.kind); n > 0 && c.enter(element) && c.err == nil; n-- {
				chunk.hasPlain = c.countsPlainPages() || chunk.hasPlain
			}
		default:
			c.skip(f.kind)
		}
	}
}

// countsPlainPages reads a PageEncodingStats, and reports whether its pages hold values and not indices.
func (c *compactReader) countsPlainPages() bool {
	const pageTypeField, encodingField = 1, 2
	var isDictionary, hasIndices bool
	for f := (compactField{}); c.next(&f); {
		switch n, _ := c.integer(f.kind); f.id {
		case pageTypeField:
			isDictionary = n == int64(format.DictionaryPage)
		case encodingField:
			hasIndices = isIndices(n)
		}
	}
	return !isDictionary && !hasIndices
}

// statistics leaves out a bound that is too long to be worth its memory.
func (c *compactReader) statistics() *chunkStatistics {
	const oldMaxField, oldMinField, nullsField, maxField, minField, nansField = 1, 2, 3, 5, 6, 9
	const longest = 4 << 10
	s := &chunkStatistics{}
	for f := (compactField{}); c.next(&f); {
		switch f.id {
		case oldMaxField:
			s.signed.max.V, s.signed.max.Valid = c.text(f.kind, longest)
		case oldMinField:
			s.signed.min.V, s.signed.min.Valid = c.text(f.kind, longest)
		case maxField:
			s.ordered.max.V, s.ordered.max.Valid = c.text(f.kind, longest)
		case minField:
			s.ordered.min.V, s.ordered.min.Valid = c.text(f.kind, longest)
		case nullsField:
			s.nulls.V, s.nulls.Valid = c.integer(f.kind)
		case nansField:
			s.nans.V, s.nans.Valid = c.integer(f.kind)
		default:
			c.skip(f.kind)
		}
	}
	return s
}
