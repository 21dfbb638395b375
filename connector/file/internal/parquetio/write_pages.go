package parquetio

import (
	"bytes"
	"hash/crc32"
	"math/bits"
	"sync"

	"github.com/klauspost/compress/s2"
	"github.com/parquet-go/bitpack/unsafecast"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/braid-fabric/braid/connector/file/internal/limit"
)

// pageBytes is about the most that a page holds before it is compressed. A reader holds one page of each column.
const pageBytes = 1 << 20

// Pages of about pageRows let a reader with a filter pass over most of a row group.
// Below smallPageBytes that would save less than their headers and their worse compression cost.
const pageRows, smallPageBytes = 16 << 10, 16 << 10

// A pageWriter encodes the pages of one chunk.
type pageWriter struct {
	chunk *chunkWriter
	// plain is the chunk's values, which may be expanded from its dictionary.
	plain *values
	out   []byte
	// size is that of the pages if they were not compressed.
	size int

	expanded            values
	content, compressed []byte
	wide                []int32
}

var pageWriters = sync.Pool{New: func() any { return &pageWriter{} }}

// encode makes the chunk's pages, and its metadata as if they started the file.
func (c *chunkWriter) encode() error {
	p := pageWriters.Get().(*pageWriter)
	defer func() {
		p.chunk, p.plain = nil, nil
		pageWriters.Put(p)
	}()
	p.chunk, p.plain, c.encoded = c, &c.plain, c.encoded[:0]
	distinct, present := &c.plain, c.plain.len()+len(c.indices)
	if c.indexed {
		distinct = &c.dictionary.entries
	}
	var bounds statistics
	if c.order != nil && present > 0 {
		bounds = c.order(distinct)
	}
	bounds.Nulls = int64(len(c.definitions) - present)
	err := p.encodeBest(distinct.len(), present)
	c.metadata.Statistics = bounds
	return err
}

// encodeBest uses the dictionary if values repeat often, and does not if they seldom do. In between it tries both.
func (p *pageWriter) encodeBest(distinct, present int) error {
	c := p.chunk
	if c.indexed && present > 0 {
		p.expanded.reset(c.width)
		p.plain = &p.expanded
		// Values that are too large together can be written only through their dictionary.
		if distinct <= present/8 || p.expanded.gather(&c.dictionary.entries, c.indices) != nil {
			return p.encode(format.RLEDictionary)
		} else if distinct <= present*2/3 {
			if err := p.encode(format.RLEDictionary); err != nil {
				return err
			}
		}
	}
	if p.deltasPay() {
		return p.encode(format.DeltaBinaryPacked)
	}
	return p.encode(format.Plain)
}

// deltasPay tries a sample. PLAIN is the more widely read, so it needs only to come close.
func (p *pageWriter) deltasPay() bool {
	const sample = 2048
	n := p.plain.len()
	if !p.chunk.allowsDeltas || n < sample/8 {
		return false
	}
	size := func(encoding format.Encoding) int {
		p.content = p.content[:0]
		p.appendValues(encoding, max(n-sample, 0)/2, min(n+sample, 2*n)/2)
		return len(p.compress())
	}
	return size(format.DeltaBinaryPacked) < size(format.Plain)*4/5
}

// encode writes the chunk in one encoding, and makes that its result if it has none that is smaller.
func (p *pageWriter) encode(encoding format.Encoding) error {
	c := p.chunk
	p.out, p.size = p.out[:0], 0
	m := chunkMetadata{Physical: c.physical, Path: c.path, Codec: format.Snappy, Levels: int64(len(c.definitions))}
	m.Encodings = []format.Encoding{encoding, format.RLE}
	size := p.plain.plainSize()
	if encoding == format.RLEDictionary {
		entries := &c.dictionary.entries
		p.content = entries.appendPlain(p.content[:0])
		h := pageHeader{Kind: format.DictionaryPage, Dictionary: &format.DictionaryPageHeader{NumValues: int32(entries.len()), Encoding: format.Plain}}
		if err := p.flush(h); err != nil {
			return err
		}
		size, m.DataAt, m.Encodings = 2*len(c.indices), int64(len(p.out)), append(m.Encodings, format.Plain)
		m.PageCounts = []format.PageEncodingStats{{PageType: format.DictionaryPage, Encoding: format.Plain, Count: 1}}
	}
	pages, err := p.dataPages(encoding, size)
	m.PageCounts = append(m.PageCounts, format.PageEncodingStats{PageType: format.DataPage, Encoding: encoding, Count: pages})
	if m.Size, m.StoredSize = int64(p.size), int64(len(p.out)); len(c.encoded) == 0 || len(p.out) < len(c.encoded) {
		c.encoded, c.metadata = append(c.encoded[:0], p.out...), m
	}
	return err
}

// dataPages cuts values of about that size into pages, each of whole rows.
func (p *pageWriter) dataPages(encoding format.Encoding, size int) (pages int32, _ error) {
	c := p.chunk
	pageCount := max(size-1, 0)/pageBytes + 1
	if c.repetition == 0 { // A reader cannot pass over the pages of a list.
		pageCount = max(pageCount, min(len(c.definitions)/pageRows, size/smallPageBytes))
	}
	stride := len(c.definitions)/pageCount + 1
	for from, first := 0, 0; from < len(c.definitions); pages++ {
		to := min(from+stride, len(c.definitions))
		p.content = p.content[:0]
		if c.repetition > 0 {
			if rest := bytes.IndexByte(c.repetitions[to:], 0); rest >= 0 {
				to += rest
			} else {
				to = len(c.definitions)
			}
			p.content = appendLevels(p.content, c.repetitions[from:to], c.repetition, &p.wide)
		}
		p.content = appendLevels(p.content, c.definitions[from:to], c.definition, &p.wide)
		end := first + countLevel(c.definitions[from:to], c.definition)
		p.appendValues(encoding, first, end)
		if err := p.flush(pageHeader{Kind: format.DataPage, Data: &dataPageHeader{int32(to - from), encoding, format.RLE, format.RLE}}); err != nil {
			return 0, err
		}
		from, first = to, end
	}
	return pages, nil
}

func (p *pageWriter) appendValues(encoding format.Encoding, from, to int) {
	c := p.chunk
	if encoding == format.RLEDictionary {
		width := max(1, bits.Len(uint(c.dictionary.entries.len()-1)))
		p.content = appendHybrid(append(p.content, byte(width)), c.indices[from:to], width)
		return
	}
	switch some := p.plain.slice(from, to); {
	case c.physical == format.Boolean:
		packAtLeast(extend(&p.content, (to-from+7)/8), some.data, 1)
	case encoding == format.Plain:
		p.content = some.appendPlain(p.content)
	case c.physical == format.Int32:
		p.content = appendDeltas(p.content, unsafecast.Slice[int32](some.data))
	default:
		p.content = appendDeltas(p.content, unsafecast.Slice[int64](some.data))
	}
}

func (p *pageWriter) compress() []byte {
	return s2.EncodeSnappy(resize(&p.compressed, s2.MaxEncodedLen(len(p.content))), p.content)
}

// flush compresses the content, and adds it to the output as a page.
func (p *pageWriter) flush(h pageHeader) error {
	if len(p.content) > limit.Page {
		return errVastPage()
	}
	stored := p.compress()
	h.Size, h.StoredSize, h.Checksum = int32(len(p.content)), int32(len(stored)), thrift.New(int32(crc32.ChecksumIEEE(stored)))
	header, err := marshal(&h)
	p.out, p.size = append(append(p.out, header...), stored...), p.size+len(header)+len(p.content)
	return err
}
