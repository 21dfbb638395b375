package file

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
	"time"
)

const (
	pollEvery = 10 * time.Millisecond
	// So many bytes are compared to see that a file is still the same one.
	tailBytes = 64
	// A longer first line is not compared with the next file's.
	firstLineBytes = 64 << 10
)

var (
	errTruncated = errors.New("the followed file was truncated or rewritten, so rows may have been missed; rotate it by renaming it, not by copying")
	errHalfRow   = errors.New("the followed file was replaced in the middle of a row")
	errNewHeader = errors.New("the followed file was replaced by one with another first line, so its columns may differ; send it anew")
)

// follower reads a file that grows, and goes on to the file that takes its name.
// Polling works on every file system, network ones included.
type follower struct {
	ctx context.Context
	// intake ends when no more is to be read, and ctx when the files may be closed.
	intake   context.Context
	path     string
	file     *os.File
	headless bool
	offset   int64
	tail     []byte      // the last bytes read
	release  func() bool // stops ctx from closing file
}

// Read waits for more bytes, and never returns io.EOF.
func (f *follower) Read(p []byte) (int, error) {
	for f.intake.Err() == nil {
		if n, err := f.readMore(p); n > 0 || err != nil {
			return n, err
		}
		if next := f.successor(); next != nil {
			// The writer has moved on, so one more read empties the old file.
			if n, err := f.readMore(p); n > 0 || err != nil {
				return n, errors.Join(err, next.Close())
			}
			if err := f.rotate(next); err != nil {
				return 0, errors.Join(err, next.Close())
			}
			continue
		}
		select {
		case <-time.After(pollEvery):
		case <-f.intake.Done():
		}
	}
	return 0, context.Cause(f.intake)
}

func (f *follower) readMore(p []byte) (int, error) {
	n, err := f.file.ReadAt(p, f.offset)
	if err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	// Checked after the read, so that what was read follows what came before.
	var check [tailBytes]byte
	if got, _ := f.file.ReadAt(check[:len(f.tail)], f.offset-int64(len(f.tail))); !bytes.Equal(check[:got], f.tail) {
		return 0, errTruncated
	}
	f.advance(p[:n])
	return n, nil
}

func (f *follower) advance(read []byte) {
	f.offset += int64(len(read))
	f.tail = append(f.tail, read[max(0, len(read)-tailBytes):]...)
	f.tail = f.tail[:copy(f.tail, f.tail[max(0, len(f.tail)-tailBytes):])]
}

// successor returns the file that now has the name, once it has a whole line.
func (f *follower) successor() *os.File {
	named, err := os.Stat(f.path)
	if err != nil || named.Size() == 0 || !named.Mode().IsRegular() {
		return nil
	}
	if open, err := f.file.Stat(); err != nil || os.SameFile(named, open) {
		return nil
	}
	next, err := os.Open(f.path)
	if err != nil {
		return nil
	}
	if line := firstLine(next); len(line) < firstLineBytes && !bytes.HasSuffix(line, []byte{'\n'}) {
		_ = next.Close()
		return nil
	}
	return next
}

func firstLine(file *os.File) []byte {
	head := make([]byte, firstLineBytes)
	n, _ := file.ReadAt(head, 0) // a failure shows at the next read
	if end := bytes.IndexByte(head[:n], '\n'); end >= 0 {
		n = end + 1
	}
	return head[:n]
}

func (f *follower) rotate(next *os.File) error {
	old, line := firstLine(f.file), firstLine(next)
	isJSON := bytes.HasPrefix(old, []byte{'{'}) && bytes.HasPrefix(line, []byte{'{'})
	var header []byte
	switch {
	case f.offset == 0:
	case !bytes.HasSuffix(f.tail, []byte{'\n'}):
		return errHalfRow
	case isJSON || f.headless:
	case !bytes.Equal(old, line):
		return errNewHeader
	default:
		header = line
	}
	if f.release != nil {
		f.release()
	}
	_ = f.file.Close() // it was only read
	f.file, f.offset, f.tail = next, 0, nil
	f.release = context.AfterFunc(f.ctx, func() { _ = next.Close() })
	f.advance(header)
	return nil
}
