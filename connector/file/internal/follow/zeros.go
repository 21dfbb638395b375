package follow

import (
	"bytes"
	"errors"
	"io"
)

const zeroChunk = 16 << 10

// findHole returns how many zero bytes a file starts with, if they are too many to be part of a character.
func findHole(file *io.SectionReader) (int64, error) {
	var start [4]byte
	if n, _ := file.ReadAt(start[:], 0); n < len(start) || start != [4]byte{} {
		return 0, nil
	}
	chunk := make([]byte, zeroChunk)
	for at := int64(0); ; {
		n, err := file.ReadAt(chunk, at)
		rest := bytes.TrimLeft(chunk[:n], "\x00")
		if at += int64(n - len(rest)); len(rest) == 0 && err == nil {
			continue
		}
		if err != nil && !errors.Is(err, io.EOF) {
			return 0, err
		}
		// A writer that fills a padded file from its start may have overtaken the search.
		if _, err := file.ReadAt(start[:], 0); err != nil || start != [4]byte{} {
			return 0, nil //nolint:nilerr // The file was cut, which reading it shows.
		}
		return at, nil
	}
}

// writtenEnd returns where the text ends in a file that its writer may have made at full size and filled with zeros.
func (tr *trail) writtenEnd(c *content) (int64, error) {
	size := c.raw.Size()
	tr.written = 0
	last, err := c.bytes(max(size-1, 0), size)
	if len(last) == 0 || last[0] != 0 {
		return size, err
	}
	end := tr.Offset
	for at := end; at < size; at += zeroChunk {
		chunk, err := c.bytes(at, at+zeroChunk)
		if err != nil {
			return 0, err
		}
		if text := bytes.TrimRight(chunk, "\x00"); len(text) > 0 {
			end = at + int64(len(text))
		} else if tr.searched == size { // A power cut leaves zeros with rows behind them, but then the file grows.
			break
		}
	}
	head, err := c.bytes(0, 4)
	unit := unitOf(head)
	if end, tr.searched = min((end+unit-1)/unit*unit, size), size; end < size {
		tr.written = end
	}
	return end, err
}

// unitOf returns the bytes in a unit of little-endian UTF-16 or UTF-32, whose characters may end in zeros, and else 1.
func unitOf(head []byte) int64 {
	switch {
	case len(head) < 4, head[1] != 0 && !bytes.HasPrefix(head, []byte("\xff\xfe")):
		return 1
	case head[2] == 0 && head[3] == 0:
		return 4
	}
	return 2
}
