package file

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector/file/internal/arrowfile"
	"github.com/braid-fabric/braid/connector/file/internal/parquetio"
	"github.com/braid-fabric/braid/connector/file/internal/text"
	"github.com/braid-fabric/braid/connector/file/internal/textfile"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// batches is a file in some format.
type batches interface {
	Schema() *arrow.Schema
	// Read returns the next batch, which the caller releases, or io.EOF.
	Read() (arrow.Record, error)
}

// A selector is a file that saves work if it need not give all of its columns.
type selector interface {
	// Select starts the file again with only the columns at some places, and reports whether it could.
	Select(places []int) bool
}

func selectFrom(file batches, places []int) bool {
	s, ok := file.(selector)
	return ok && s.Select(places)
}

// An opening is what the inputs of one reader share.
type opening struct {
	settings *settings
	// intake ends when pipes and followed files are to take in no more.
	intake        context.Context
	understanding *textfile.Understanding
	digest        *digest // Nil unless one is wanted.
}

// input is one file or pipe.
type input struct {
	batches
	opening
	name    string
	content *io.SectionReader // of a regular file, as long as it was when opened
	text    *textfile.File
}

// open opens a path. What it opens is closed when ctx is done.
func (o opening) open(ctx context.Context, path string, follow bool) (*input, error) {
	in := &input{opening: o, name: suggest.Printable(path)}
	if path == "-" {
		in.name = "stdin"
	}
	err := in.open(ctx, path, follow)
	if o.digest != nil {
		err = cmp.Or(err, o.digest.finish(err == nil))
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", in.name, withoutPath(err))
	}
	return in, nil
}

// withoutPath strips the operation and the path that package os puts in errors.
func withoutPath(err error) error {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		return path.Err
	}
	return err
}

func (in *input) open(ctx context.Context, path string, follow bool) error {
	source := in.settings.Stdin
	if path != "-" {
		file, err := openFile(ctx, path)
		if err != nil {
			return err
		}
		source = file
	} else if source == nil {
		source = os.Stdin
	}
	if file, ok := source.(*os.File); ok {
		info, err := file.Stat()
		switch {
		case err != nil:
			return err
		case info.IsDir():
			return errors.New("it is a folder; name the files in it, as in FOLDER/*.parquet")
		case info.Mode().IsRegular() && follow && path != "-":
			return in.decode(ctx, &follower{ctx: ctx, intake: in.intake, path: path, file: file, headless: in.settings.NoHeader}, true)
		case info.Mode().IsRegular() && info.Size() > 0: // files in /proc claim no size
			at, err := file.Seek(0, io.SeekCurrent)
			if err != nil {
				return err
			}
			in.content = io.NewSectionReader(steadyFile{file}, at, info.Size()-at)
			if in.digest != nil {
				return in.decode(ctx, in.digest.begin(in.content), false)
			}
			return in.decode(ctx, in.fromStart(), false)
		}
	}
	return in.decode(ctx, text.NewFeed(ctx, in.intake, source), false)
}

// openFile can be cancelled, since opening a named pipe waits for its writer.
func openFile(ctx context.Context, path string) (*os.File, error) {
	var file *os.File
	opened := make(chan error, 1)
	go func() {
		var err error
		if file, err = os.Open(path); err == nil {
			context.AfterFunc(ctx, func() { _ = file.Close() })
		}
		opened <- err
	}()
	select {
	case err := <-opened:
		return file, err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

// steadyFile is read only within the size that it had, so it must not end.
type steadyFile struct{ *os.File }

func (f steadyFile) ReadAt(p []byte, at int64) (int, error) {
	n, err := f.File.ReadAt(p, at)
	if errors.Is(err, io.EOF) {
		err = errors.New("the file shrank while it was being read")
	}
	return n, err
}

func (in *input) fromStart() io.Reader { return io.NewSectionReader(in.content, 0, in.content.Size()) }

// decode finds the format of source and reads its schema.
func (in *input) decode(ctx context.Context, source io.Reader, followed bool) error {
	content, packed, err := unpack(source)
	if err != nil {
		return err
	}
	format, err := sniff(content)
	switch {
	case err != nil:
		return err
	case format == someText:
		in.text, err = in.understanding.Learn(ctx, textfile.Input{Name: in.name, Content: content, Live: in.content == nil})
		return err
	case format == ArrowStream:
		in.batches, err = newStream(content)
	case followed:
		return usagef("`follow` needs text or an Arrow stream, and this is a finished %s file", format)
	default:
		whole := in.content
		if whole == nil || packed {
			if whole, err = spool(ctx, content); err != nil {
				return err
			}
		}
		if format == Parquet {
			s := in.settings
			options := parquetio.ReadOptions{BatchBytes: 2 * int64(s.batchBytes), AheadBytes: s.Memory, Dictionaries: s.Dictionaries && len(s.Types) == 0}
			in.batches, err = parquetio.NewReader(ctx, whole, options)
		} else {
			in.batches, err = arrowfile.NewReader(whole)
		}
	}
	if err == nil {
		in.batches, err = retype(&cutter{batches: in.batches, limit: 8 * int64(in.settings.batchBytes)}, &in.settings.text)
	}
	return err
}

// spool copies a pipe to a temporary file, for formats that are read from the end.
func spool(ctx context.Context, source io.Reader) (*io.SectionReader, error) {
	const doing = "a Parquet or Arrow file that is piped or compressed is first copied to $TMPDIR"
	file, err := os.CreateTemp("", "braid-input-*")
	if err != nil {
		return nil, fmt.Errorf("%s: %s", doing, err.Error())
	}
	gone := os.Remove(file.Name()) == nil // Windows refuses while it is open
	context.AfterFunc(ctx, func() {
		if _ = file.Close(); !gone {
			_ = os.Remove(file.Name())
		}
	})
	size, err := io.Copy(file, source)
	if err != nil {
		return nil, fmt.Errorf("%s: %s", doing, err.Error())
	}
	return io.NewSectionReader(file, 0, size), nil
}
