package parquetio

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"

	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/apache/arrow/go/v15/parquet"
	"github.com/apache/arrow/go/v15/parquet/compress"
	"github.com/apache/arrow/go/v15/parquet/file"
	"github.com/apache/arrow/go/v15/parquet/metadata"
	"github.com/apache/arrow/go/v15/parquet/schema"
	"github.com/apache/thrift/lib/go/thrift"

	"github.com/braid-fabric/braid/internal/format/limit"
)

// pages is the file.PageReader of one column chunk. Unlike Arrow's own it bounds
// sizes, checks checksums, and reads LZ4, empty pages and every encoding.
type pages struct {
	source *thrift.StreamTransport
	walker walker
	room   int64 // the chunk's length
	left   int64 // values
	column *schema.Column
	codec  compress.Compression
	shared *inflater
	buffer []byte
	plain  []byte
	page   file.Page
	err    error
}

func (p *pages) open(source *io.SectionReader, chunk *metadata.ColumnChunkMetaData) error {
	if chunk.FilePath() != "" || chunk.CryptoMetadata() != nil {
		return fmt.Errorf("%w: its data is encrypted or lies in another file", ErrUnsupported)
	}
	start := chunk.DataPageOffset()
	if at := chunk.DictionaryPageOffset(); chunk.HasDictionaryPage() && at > 0 && (at < start || start == 0) {
		start = at
	}
	if start < 0 || start > source.Size() {
		return errors.New("its data lies outside the file")
	}
	// Old writers understate a chunk's length, so the count of values ends it.
	p.room, p.left, p.codec = source.Size()-start, chunk.NumValues(), chunk.Compression()
	p.source = thrift.NewStreamTransportR(io.NewSectionReader(source, start, p.room))
	p.walker = newWalker(p.source)
	return nil
}

func (p *pages) Page() file.Page          { return p.page }
func (p *pages) Err() error               { return p.err }
func (p *pages) SetMaxPageHeaderSize(int) {}

func (p *pages) Reset(parquet.BufferedReader, int64, compress.Compression, *file.CryptoContext) {}

func (p *pages) Next() bool {
	for p.page = nil; p.page == nil && p.left > 0 && p.err == nil; {
		p.page, p.err = p.read()
	}
	return p.page != nil
}

// read returns the next page, or nil if it is of no use.
func (p *pages) read() (file.Page, error) {
	h, err := p.walker.pageHeader()
	count := h.numbers[1]
	switch {
	case err != nil:
		return nil, fmt.Errorf("a page header is damaged: %w", err)
	case h.size > limit.Page:
		return nil, errVastPage()
	case h.size < 0 || h.stored < 0 || int64(h.stored) > p.room || count < 0:
		return nil, errors.New("a page header has impossible sizes")
	}
	stored := resize(&p.shared.stored, int(h.stored))
	if _, err := io.ReadFull(p.source, stored); err != nil {
		return nil, fmt.Errorf("a page is cut short: %w", err)
	}
	if h.hasChecksum && crc32.ChecksumIEEE(stored) != h.checksum {
		return nil, errors.New("a page fails its checksum")
	}
	switch {
	case h.kind == dictionaryPage:
		if int64(count) > 8*int64(h.size) {
			return nil, errors.New("a dictionary has more values than bits")
		}
		data := make([]byte, h.size) // its values outlive the page
		if err := p.shared.inflate(p.codec, data, stored); err != nil {
			return nil, err
		}
		for at := int64(0); p.column.PhysicalType() == parquet.Types.ByteArray && at+4 <= int64(len(data)); {
			length := int64(binary.LittleEndian.Uint32(data[at:]))
			p.shared.longest, at = max(p.shared.longest, length), at+4+length
		}
		return file.NewDictionaryPage(memory.NewBufferBytes(data), count, parquet.Encoding(h.numbers[2])), nil
	case count == 0 || (h.kind != dataPage && h.kind != dataPageV2):
		return nil, nil
	}
	p.left -= int64(count)
	if h.kind == dataPage {
		return p.version1(h, stored)
	}
	return p.version2(h, stored)
}

func resize(buffer *[]byte, n int) []byte {
	*buffer = slices.Grow((*buffer)[:0], n)[:n]
	return (*buffer)[:n:n]
}

func (p *pages) version1(h pageHeader, stored []byte) (file.Page, error) {
	data := resize(&p.buffer, int(h.size))
	if err := p.shared.inflate(p.codec, data, stored); err != nil {
		return nil, err
	}
	encoding, levels := parquet.Encoding(h.numbers[2]), 0
	for _, level := range []int16{p.column.MaxRepetitionLevel(), p.column.MaxDefinitionLevel()} {
		if level > 0 && rewritten(encoding) {
			levels += 4 + int(binary.LittleEndian.Uint32(data[levels:]))
		}
	}
	data, encoding, err := p.simplify(data, levels, encoding, h.numbers[1])
	if err != nil {
		return nil, err
	}
	return file.NewDataPageV1(memory.NewBufferBytes(data), h.numbers[1], encoding,
		parquet.Encoding(h.numbers[3]), parquet.Encoding(h.numbers[4]), int32(len(data))), nil
}

func (p *pages) version2(h pageHeader, stored []byte) (file.Page, error) {
	definitions, repetitions := h.numbers[5], h.numbers[6]
	levels := int64(definitions) + int64(repetitions)
	if definitions < 0 || repetitions < 0 || levels > int64(min(h.size, h.stored)) {
		return nil, errors.New("a page is shorter than its levels")
	}
	data, codec := resize(&p.buffer, int(h.size)), p.codec
	if h.uncompressed {
		codec = compress.Codecs.Uncompressed
	}
	copy(data, stored[:levels])
	if err := p.shared.inflate(codec, data[levels:], stored[levels:]); err != nil {
		return nil, err
	}
	data, encoding, err := p.simplify(data, int(levels), parquet.Encoding(h.numbers[4]), h.numbers[1])
	if err != nil {
		return nil, err
	}
	return file.NewDataPageV2(memory.NewBufferBytes(data), h.numbers[1], h.numbers[2], h.numbers[3], encoding,
		definitions, repetitions, int32(len(data)), false), nil
}

// simplify returns a page, whose values start at an offset, in an encoding that
// Arrow reads well.
func (p *pages) simplify(data []byte, values int, e parquet.Encoding, count int32) ([]byte, parquet.Encoding, error) {
	if !rewritten(e) {
		return data, e, nil
	}
	var err error
	p.plain, err = appendPlain(append(p.plain[:0], data[:values]...), data[values:], e, p.column, count)
	return slices.Clip(p.plain), parquet.Encodings.Plain, err
}
