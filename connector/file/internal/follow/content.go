package follow

import (
	"bufio"
	"bytes"
	"errors"
	"hash/crc32"
	"io"
	"os"

	"github.com/zeebo/xxh3"
)

// markBytes is how many bytes a mark covers.
const markBytes = 1 << 10

// A mark is a hash of the bytes before an offset.
type mark struct {
	Offset int64  `json:"offset"`
	Hash   uint64 `json:"hash,string"`
}

// content is a file's bytes as far as some size, decompressed. A read that comes up short gives io.EOF.
type content struct {
	raw    *io.SectionReader
	unpack func(io.Reader) (*bufio.Reader, bool, error)
	packed bool

	// A compressed file is read in order, and from its start again to go back.
	source *endWatcher
	stream io.Reader
	at     int64
	// whole says that the compressed data has come to a proper end.
	whole bool
}

// endWatcher tells compressed data that is cut short from data that is damaged.
type endWatcher struct {
	io.Reader
	ended bool
}

func (w *endWatcher) Read(p []byte) (int, error) {
	n, err := w.Reader.Read(p)
	w.ended = n == 0 && errors.Is(err, io.EOF)
	return n, err
}

func (t *Tracker) content(file *os.File, hole, size int64) *content {
	c := &content{raw: io.NewSectionReader(file, hole, max(size-hole, 0)), unpack: t.Unpack}
	_, c.packed, _ = t.Unpack(io.NewSectionReader(c.raw, 0, 10)) // The first bytes are enough to tell.
	return c
}

func (c *content) ReadAt(p []byte, at int64) (n int, err error) {
	if !c.packed {
		return c.raw.ReadAt(p, at)
	}
	if c.stream == nil || at < c.at {
		c.source, c.stream, c.at = &endWatcher{Reader: io.NewSectionReader(c.raw, 0, c.raw.Size())}, nil, 0
		var stream *bufio.Reader
		if stream, _, err = c.unpack(c.source); err == nil {
			c.stream = stream
		}
	}
	if err == nil && at > c.at {
		var skipped int64
		skipped, err = io.CopyN(io.Discard, c.stream, at-c.at)
		c.at += skipped
	}
	for err == nil && n < len(p) {
		var got int
		got, err = c.stream.Read(p[n:])
		n, c.at = n+got, c.at+int64(got)
	}
	c.whole = c.whole || err == io.EOF //nolint:errorlint // A wrapped EOF is a failure.
	if err != nil && c.source.ended {
		err = io.EOF
	}
	return n, err
}

// bytes returns those from one offset to another, or fewer if the content ends.
func (c *content) bytes(from, to int64) ([]byte, error) {
	data := make([]byte, to-from)
	n, err := c.ReadAt(data, from)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return data[:n], err
}

// before returns the bytes that a mark at an offset covers, or nil if the content is shorter.
func (c *content) before(offset int64) ([]byte, error) {
	data, err := c.bytes(max(offset-markBytes, 0), offset)
	if int64(len(data)) < min(offset, markBytes) {
		return nil, err
	}
	return data, err
}

// size returns the length of the content.
func (c *content) size() (int64, error) {
	if !c.packed {
		return c.raw.Size(), nil
	}
	return io.Copy(io.Discard, io.NewSectionReader(c, 0, 1<<62))
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checksum is a CRC-32C that can go on from a saved value.
type checksum uint32

func (c *checksum) Write(p []byte) (int, error) {
	*c = checksum(crc32.Update(uint32(*c), castagnoli, p))
	return len(p), nil
}

// sum extends a checksum by the bytes from one offset to another.
func (c *content) sum(sum checksum, from, to int64) (checksum, error) {
	_, err := io.Copy(&sum, io.NewSectionReader(c, from, to-from))
	return sum, err
}

func markOf(offset int64, before []byte) mark {
	return mark{offset, xxh3.Hash(before[max(len(before)-markBytes, 0):])}
}

// kinship is what a file has of the content that a trail has read.
type kinship int

const (
	unrelated kinship = iota
	// diverges means that it has the first row, and later differs.
	diverges
	// begins means that it has the first row, but ends before the trail does.
	begins
	// continues means that it has all that was read.
	continues
)

// compare holds the open file of one trail, at some size, against the marks of another or of the same.
func (t *Tracker) compare(marked, holder *trail, size int64) (kinship, error) {
	c := t.content(holder.file, marked.Hole, size)
	first, err := c.before(marked.First.Offset)
	if first == nil || markOf(marked.First.Offset, first) != marked.First {
		return unrelated, holder.fail(err)
	}
	switch last, err := c.before(marked.Last.Offset); {
	case last == nil:
		return begins, holder.fail(err)
	case markOf(marked.Last.Offset, last) == marked.Last:
		return continues, nil
	}
	return diverges, nil
}

// isIntact reports whether the open file of one trail has every byte that another, or the same, has read.
// The marks miss an edit between them, as to one value of a table. This finds it, at the cost of a pass over the file.
func (t *Tracker) isIntact(marked, holder *trail, size int64) (bool, error) {
	sum, err := t.content(holder.file, marked.Hole, size).sum(0, 0, marked.Offset)
	return err == nil && sum == marked.Sum, holder.fail(err)
}

// isCopy reports whether one trail's file is all or the start of another's. Both are open.
func (t *Tracker) isCopy(fresh, other *trail) (bool, error) {
	const headBytes = 16 << 10
	part, whole := t.content(fresh.file, 0, fresh.Size), t.content(other.file, 0, 1<<62)
	spans := [][2]int64{{0, headBytes}}
	if !part.packed && fresh.Size > headBytes {
		spans = append(spans, [2]int64{fresh.Size - markBytes, fresh.Size})
	}
	for _, span := range spans {
		own, err := part.bytes(span[0], span[1])
		if err != nil || len(own) == 0 {
			return false, fresh.fail(err)
		}
		if others, err := whole.bytes(span[0], span[0]+int64(len(own))); err != nil || !bytes.Equal(own, others) {
			return false, other.fail(err)
		}
	}
	return true, nil
}
