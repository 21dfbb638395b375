package parquetio

import (
	"bytes"
	"hash/crc32"
	"math/bits"
	"sync"

	"github.com/klauspost/compress/s2"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/braid-fabric/braid/internal/format/limit"
)

// pageBytes is about the most that a page holds before it is compressed. A reader holds one page of each column.
const pageBytes = 1 << 20

// A pageWriter encodes the pages of one chunk.
type pageWriter struct {
	chunk *chunkWriter
	out   []byte
	// size is that of the pages if they were not compressed, and dictionarySize what the dictionary page takes of out.
	size, dictionarySize int
	pages                int32

	content, compressed []byte
	wide                []int32
}

var pageWriters = sync.Pool{New: func() any { return &pageWriter{} }}

// encode makes the chunk's pages, and its metadata as if they started the file.
func (c *chunkWriter) encode() error {
	p := pageWriters.Get().(*pageWriter)
	defer pageWriters.Put(p)
	defer func() { p.chunk, p.out = nil, nil }()
	p.chunk = c
	distinct, present := &c.plain, c.plain.len()+len(c.indices)
	if c.indexed {
		distinct = &c.dictionary.entries
	}
	var bounds statistics
	if c.order != nil && present > 0 {
		bounds = c.order(distinct)
	}
	bounds.Nulls = int64(len(c.definitions) - present)
	c.encoded, c.metadata = c.encoded[:0], chunkMetadata{}
	// A dictionary surely pays if its values repeat often. Otherwise both forms are tried.
	sure := c.indexed && present > 0 && distinct.len() <= present/8
	if c.indexed && distinct.len() < present {
		if err := p.encode(c.encoded, true); err != nil {
			return err
		}
	}
	if !sure && distinct.plainSize()/max(distinct.len(), 1)*present <= limit.Page/2 || len(c.encoded) == 0 {
		if c.indexed {
			if err := c.giveUpDictionary(present); err != nil {
				return err
			}
		}
		if err := p.encode(c.encoded[len(c.encoded):], false); err != nil {
			return err
		}
	}
	c.metadata.Statistics = bounds
	return nil
}

// encode writes the chunk in one form, and makes that its result if it has none that is smaller.
func (p *pageWriter) encode(out []byte, indexed bool) error {
	c := p.chunk
	p.out, p.size, p.dictionarySize, p.pages = out, 0, 0, 0
	m := chunkMetadata{Physical: c.physical, Path: c.path, Codec: format.Snappy, Levels: int64(len(c.definitions))}
	m.Encodings = []format.Encoding{format.Plain, format.RLE}
	encoding, size := format.Plain, c.plain.plainSize()
	if indexed {
		entries := &c.dictionary.entries
		p.content = entries.appendPlain(p.content[:0])
		h := pageHeader{Kind: format.DictionaryPage, Dictionary: &format.DictionaryPageHeader{NumValues: int32(entries.len()), Encoding: format.Plain}}
		if err := p.flush(h); err != nil {
			return err
		}
		encoding, size, p.dictionarySize = format.RLEDictionary, 2*len(c.indices), len(p.out)
		m.Encodings = append(m.Encodings, encoding)
		m.PageCounts = []format.PageEncodingStats{{PageType: format.DictionaryPage, Encoding: format.Plain, Count: 1}}
	}
	if err := p.dataPages(encoding, size); err != nil {
		return err
	}
	m.PageCounts = append(m.PageCounts, format.PageEncodingStats{PageType: format.DataPage, Encoding: encoding, Count: p.pages})
	m.Size, m.StoredSize, m.DataAt = int64(p.size), int64(len(p.out)), int64(p.dictionarySize)
	if len(c.encoded) == 0 || len(p.out) < len(c.encoded) {
		c.encoded, c.metadata = p.out, m
	}
	return nil
}

// dataPages cuts values of about that size into pages, each of whole rows.
func (p *pageWriter) dataPages(encoding format.Encoding, size int) error {
	c := p.chunk
	stride := len(c.definitions)/(max(size-1, 0)/pageBytes+1) + 1
	for from, first := 0, 0; from < len(c.definitions); p.pages++ {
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
			return err
		}
		from, first = to, end
	}
	return nil
}

func (p *pageWriter) appendValues(encoding format.Encoding, from, to int) {
	switch c := p.chunk; {
	case encoding == format.RLEDictionary:
		width := max(1, bits.Len(uint(c.dictionary.entries.len()-1)))
		p.content = appendHybrid(append(p.content, byte(width)), c.indices[from:to], width)
	case c.physical == format.Boolean:
		packAtLeast(extend(&p.content, (to-from+7)/8), c.plain.data[from:to], 1)
	default:
		some := c.plain.slice(from, to)
		p.content = some.appendPlain(p.content)
	}
}

// flush compresses the content, and adds it to the output as a page.
func (p *pageWriter) flush(h pageHeader) error {
	if len(p.content) > limit.Page {
		return errVastPage()
	}
	stored := s2.EncodeSnappy(resize(&p.compressed, s2.MaxEncodedLen(len(p.content))), p.content)
	h.Size, h.StoredSize, h.Checksum = int32(len(p.content)), int32(len(stored)), thrift.New(int32(crc32.ChecksumIEEE(stored)))
	header, err := marshal(&h)
	p.out, p.size = append(append(p.out, header...), stored...), p.size+len(header)+len(p.content)
	return err
}
