package parquetio

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/bits"

	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/parquet-go/parquet-go/format"

	"github.com/braid-fabric/braid/connector/file/internal/limit"
)

// A pageReader goes through the pages of one column chunk.
type pageReader struct {
	leaf   *leaf
	source compactReader // From the chunk's start to the file's end.
	codec  format.CompressionCodec
	// unread counts the levels in the pages after the current one.
	unread int64

	dictionary *values
	content    *memory.Buffer // The current page, decompressed.
	rewritten  []byte         // Its values, if they had to be made plain.

	// left counts the levels of the current page that are still to be read.
	left                     int
	repetitions, definitions hybridReader
	// The page's values are indices into the dictionary, or else plain.
	indexed bool
	indices hybridReader
	plain   []byte
}

// oldDictionary is how the first version of the format marks both a dictionary and its indices.
const oldDictionary = format.PlainDictionary //nolint:staticcheck // It is deprecated for writers, and DuckDB still writes it.

// booleans is the dictionary through which booleans are read, as both their encodings are forms of the hybrid.
var booleans = values{width: 1, data: []byte{0, 1}}

func (p *pageReader) open(file *io.SectionReader, l *leaf, chunk *chunkToRead) error {
	if chunk.elsewhere {
		return fmt.Errorf("%w: its data is encrypted or lies in another file", ErrUnsupported)
	}
	start := chunk.dataAt
	if chunk.dictionaryAt > 0 && (chunk.dictionaryAt < start || start == 0) {
		start = chunk.dictionaryAt
	}
	if start < 0 || start > file.Size() {
		return errors.New("its data lies outside the file")
	}
	// Old writers understate a chunk's length, so the count of levels ends it.
	*p = pageReader{leaf: l, codec: chunk.codec, unread: chunk.levels}
	p.source = compactReader{source: io.NewSectionReader(file, start, file.Size()-start), windowBytes: max(16, min(chunk.storedSize, 512))}
	if l.physical == format.Boolean {
		p.dictionary = &booleans
	}
	return nil
}

func (p *pageReader) release() {
	if p.content != nil {
		p.content.Release()
		p.content = nil
	}
}

// more moves to a page that has levels left, and reports whether there is one.
func (p *pageReader) more() (bool, error) {
	for p.left == 0 && p.unread > 0 {
		if _, err := p.next(0); err != nil {
			return false, err
		}
	}
	return p.left > 0, nil
}

// next moves to the next page. If that has no more levels than are unwanted, it passes over them and returns their number.
func (p *pageReader) next(unwanted int64) (skipped int, _ error) {
	h := p.source.pageHeader()
	switch {
	case p.source.err != nil:
		return 0, fmt.Errorf("a page header is damaged: %w", p.source.err)
	case h.Size > limit.Page:
		return 0, errVastPage()
	case h.Size < 0 || h.StoredSize < 0 || int64(h.StoredSize) > p.source.source.Size():
		return 0, errors.New("a page header has impossible sizes")
	case h.Kind == format.DataPage && h.Data != nil:
		skipped = int(h.Data.Levels)
	case h.Kind == format.DataPageV2 && h.DataV2 != nil:
		skipped = int(h.DataV2.NumValues)
	}
	if skipped <= 0 || int64(skipped) > unwanted {
		return 0, p.load(&h)
	}
	p.unread -= int64(skipped)
	p.source.discard(int64(h.StoredSize))
	return skipped, nil
}

func (p *pageReader) load(h *pageHeader) error {
	stored, err := buffers.Read(&p.source, int64(h.StoredSize))
	if err != nil {
		return fmt.Errorf("a page is cut short: %w", err)
	}
	defer stored.Release()
	if h.Checksum.Valid && crc32.ChecksumIEEE(stored.Bytes()) != uint32(h.Checksum.V) {
		return errors.New("a page fails its checksum")
	}
	p.release()
	p.content = buffers.Get(int(h.Size) + padding)
	content := p.content.Bytes()[:h.Size]
	switch {
	case h.Kind == format.DictionaryPage && h.Dictionary != nil:
		return p.readDictionary(h.Dictionary, content, stored.Bytes())
	case h.Kind == format.DataPage && h.Data != nil:
		return p.readVersion1(h.Data, content, stored.Bytes())
	case h.Kind == format.DataPageV2 && h.DataV2 != nil:
		return p.readVersion2(h.DataV2, content, stored.Bytes())
	case h.Kind == format.IndexPage:
		return nil
	}
	return fmt.Errorf("a page of kind %d lacks its header", h.Kind)
}

func (p *pageReader) readDictionary(h *format.DictionaryPageHeader, content, stored []byte) error {
	if p.dictionary != nil || h.NumValues < 0 {
		return errors.New("a dictionary page is out of place, or damaged")
	} else if h.Encoding != format.Plain && h.Encoding != oldDictionary {
		return fmt.Errorf("%w: a dictionary in encoding %d", ErrUnsupported, h.Encoding)
	}
	if err := inflate(p.codec, content, stored); err != nil {
		return err
	}
	p.dictionary = &values{}
	p.dictionary.reset(p.leaf.width)
	_, err := p.dictionary.decodePlain(content, int(h.NumValues))
	return err
}

func (p *pageReader) readVersion1(h *dataPageHeader, content, stored []byte) (err error) {
	if h.Levels == 0 {
		return nil
	}
	if err := inflate(p.codec, content, stored); err != nil {
		return err
	}
	if p.repetitions, content, err = cutLevels(content, h.RepetitionEncoding, p.leaf.repetition, int(h.Levels)); err != nil {
		return err
	}
	if p.definitions, content, err = cutLevels(content, h.DefinitionEncoding, p.leaf.definition, int(h.Levels)); err != nil {
		return err
	}
	return p.start(int(h.Levels), h.Encoding, content)
}

var errShortPage = errors.New("a page is shorter than its levels")

// cutLevels takes n levels, of which none is above most, from the front of a version 1 page.
func cutLevels(content []byte, e format.Encoding, most level, n int) (_ hybridReader, rest []byte, _ error) {
	width := bits.Len8(most)
	switch {
	case most == 0:
		return hybridReader{}, content, nil
	case e == format.BitPacked:
		return cutOldLevels(content, width, n)
	case e != format.RLE:
		return hybridReader{}, nil, fmt.Errorf("%w: levels in encoding %d", ErrUnsupported, e)
	}
	return cutHybrid(content, width)
}

func cutHybrid(content []byte, width int) (_ hybridReader, rest []byte, _ error) {
	if len(content) < 4 || int(binary.LittleEndian.Uint32(content)) > len(content)-4 {
		return hybridReader{}, nil, errShortPage
	}
	end := 4 + int(binary.LittleEndian.Uint32(content))
	return hybridReader{rest: content[4:end], width: width}, content[end:], nil
}

// cutOldLevels takes levels in the deprecated BIT_PACKED encoding, which fills each byte from its top bit.
func cutOldLevels(content []byte, width, n int) (_ hybridReader, rest []byte, _ error) {
	size := (n*width + 7) / 8
	if n < 0 || size > len(content) {
		return hybridReader{}, nil, errShortPage
	}
	levels := make([]byte, n, n+padding)
	for at := range n * width {
		levels[at/width] = levels[at/width]<<1 | content[at/8]>>(7-at%8)&1
	}
	return bitPacked(levels, 8), content[size:], nil
}

func (p *pageReader) readVersion2(h *format.DataPageHeaderV2, content, stored []byte) error {
	middle := int(h.RepetitionLevelsByteLength)
	end := middle + int(h.DefinitionLevelsByteLength)
	if middle < 0 || end < middle || end > min(len(content), len(stored)) {
		return errShortPage
	}
	codec := p.codec
	if h.IsCompressed.Valid && !h.IsCompressed.V {
		codec = format.Uncompressed
	}
	copy(content, stored[:end])
	if err := inflate(codec, content[end:], stored[end:]); err != nil {
		return err
	}
	p.repetitions = hybridReader{rest: content[:middle], width: bits.Len8(p.leaf.repetition)}
	p.definitions = hybridReader{rest: content[middle:end], width: bits.Len8(p.leaf.definition)}
	return p.start(int(h.NumValues), h.Encoding, content[end:])
}

// start gets ready to read the values of a page that has n levels.
func (p *pageReader) start(n int, e format.Encoding, encoded []byte) (err error) {
	if n < 0 {
		return errors.New("a page header has impossible sizes")
	}
	p.left, p.unread, p.indexed, p.indices = n, p.unread-int64(n), true, hybridReader{}
	switch isBoolean := p.leaf.physical == format.Boolean; {
	case len(encoded) == 0: // The page holds only nulls.
	case isBoolean && e == format.Plain:
		p.indices = bitPacked(encoded, 1)
	case isBoolean && e == format.RLE:
		p.indices, _, err = cutHybrid(encoded, 1)
	case e == oldDictionary || e == format.RLEDictionary:
		if p.dictionary == nil || encoded[0] > 32 {
			return errors.New("a page lacks its dictionary, or has impossible indices")
		}
		p.indices = hybridReader{rest: encoded[1:], width: int(encoded[0])}
	case e == format.Plain:
		p.indexed, p.plain = false, encoded
	default:
		p.rewritten, err = toPlain(p.rewritten[:0], encoded, e, p.leaf.width, n)
		p.indexed, p.plain = false, p.rewritten
	}
	return err
}
