package chaos

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"time"
)

// An instrument gives lines of CSV at a steady pace, and can give them again from any row.
type instrument struct {
	header string
	line   func(row int64) string
	rows   int64
	began  time.Time
	period time.Duration
}

// emit writes the rows from one up to another as they fall due, and returns the first that it has not written.
func (in instrument) emit(ctx context.Context, to io.Writer, from, end int64) (int64, error) {
	const atomicWrite = 400 // With one more line, a pipe still takes it whole.
	for from < end {
		due := min(end, int64(time.Since(in.began)/in.period))
		var text []byte
		next := from
		for ; next < due && len(text) < atomicWrite; next++ {
			text = append(append(text, in.line(next)...), '\n')
		}
		if next == from {
			if !wait(ctx, 20*time.Millisecond) {
				return from, ctx.Err()
			}
		} else if _, err := to.Write(text); err != nil {
			return from, err
		}
		from = next
	}
	return from, nil
}

// log writes all rows to a file, and rotates that after every so many, as logrotate does. It keeps
// the last few old files. Until the log has a reader, as isRead says, it is not rotated.
func (in instrument) log(ctx context.Context, path string, every int64, isRead func() bool) error {
	const kept = 8
	for from := int64(0); ; {
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
		if err != nil {
			return err
		}
		if _, err = file.WriteString(in.header + "\n"); err == nil {
			from, err = in.emit(ctx, file, from, min(in.rows, from+every))
		}
		if err = errors.Join(err, file.Close()); err != nil || from == in.rows {
			return err
		}
		for !isRead() {
			if !wait(ctx, 20*time.Millisecond) {
				return ctx.Err()
			}
		}
		for age := kept - 1; age > 0; age-- {
			if err := os.Rename(fmt.Sprint(path, ".", age), fmt.Sprint(path, ".", age+1)); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
		if err := os.Rename(path, path+".1"); err != nil {
			return err
		}
	}
}

// A feed is the pipe from an instrument to one run of a source.
type feed struct {
	reader, writer *os.File
	cancel         context.CancelFunc
	from           int64
	written        chan int64
}

func (in instrument) pipe(ctx context.Context, from int64) (f *feed, err error) {
	f = &feed{from: from, written: make(chan int64, 1)}
	if f.reader, f.writer, err = os.Pipe(); err != nil {
		return nil, err
	}
	ctx, f.cancel = context.WithCancel(ctx)
	go func() {
		_, err := f.writer.WriteString(in.header + "\n")
		if err == nil {
			from, _ = in.emit(ctx, f.writer, from, in.rows) // It fails only when the feed is closed.
		}
		_ = f.writer.Close()
		f.written <- from
	}()
	return f, nil
}

// close ends the feed of a process that has ended, and returns the first row that this had not read.
func (f *feed) close() int64 {
	f.cancel()
	_ = f.writer.Close()
	written := <-f.written
	unread, _ := io.ReadAll(f.reader)
	_ = f.reader.Close()
	return max(f.from, written-int64(bytes.Count(unread, []byte{'\n'})))
}
