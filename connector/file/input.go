package file

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/braid-fabric/braid/connector/file/internal/listing"
	"github.com/braid-fabric/braid/connector/file/internal/text"
	"github.com/braid-fabric/braid/connector/file/internal/textfile"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A member is a file or a pipe that is read once, to its end.
type member struct {
	path string
	keys []listing.Key
	// stamp is that of a regular file when it was first opened.
	stamp listing.Stamp
	live  bool
	text  *textfile.File
	// held is set while it stays open between the settling of the schema and its reading.
	held *input
}

func (m *member) name() string {
	if m.path == "-" {
		return "stdin"
	}
	return suggest.Printable(m.path)
}

func (m *member) fail(err error) error { return fmt.Errorf("%s: %w", m.name(), withoutPath(err)) }

// withoutPath strips the operation and the path that package os puts in errors.
func withoutPath(err error) error {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		return path.Err
	}
	return err
}

// An input is an open member.
type input struct {
	// ctx ends when it is closed.
	ctx   context.Context
	close func()
	// Either whole or pipe is set. Whole is as long as the file was at first.
	whole *io.SectionReader
	pipe  *pipe
	// typed is set once a format other than text has been opened.
	typed *typedFile
}

// open opens a member for the first time or again. Intake ends when a pipe is to take in no more.
func (t *table) open(ctx, intake context.Context, m *member) (_ *input, err error) {
	ctx, cancel := context.WithCancel(ctx)
	in := &input{ctx: ctx, close: cancel}
	defer func() {
		if err != nil {
			in.close()
		}
	}()
	source := cmp.Or[io.Reader](t.Stdin, os.Stdin)
	if m.path != "-" {
		file, err := openFile(ctx, m.path, m.stamp != listing.Stamp{})
		if err != nil {
			return nil, err
		}
		context.AfterFunc(ctx, func() { _ = file.Close() })
		source, in.close = file, func() { _ = file.Close(); cancel() } // The descriptor is free at once.
	}
	if file, ok := source.(*os.File); ok {
		if in.whole, err = m.measure(file); err != nil || in.whole != nil {
			return in, err
		}
	}
	in.pipe, m.live = newPipe(ctx, intake, source, t.Resumption != nil), true
	return in, nil
}

// isPipe reports, without opening it, whether a member exists and is no regular file.
func (t *table) isPipe(m *member) bool {
	if m.stamp != (listing.Stamp{}) {
		return false
	}
	var stamp listing.Stamp
	var err error
	if m.path != "-" {
		stamp, err = listing.Stat(m.path)
	} else if file, ok := cmp.Or[io.Reader](t.Stdin, os.Stdin).(*os.File); ok {
		stamp, err = listing.StatOpen(file)
	} else {
		return true
	}
	return err == nil && !stamp.Kind.IsRegular() && !stamp.Kind.IsDir()
}

var errReplaced = errors.New("the file was changed or replaced while the job ran; run the job again")

// measure returns the content of a regular file, and else nil.
func (m *member) measure(file *os.File) (*io.SectionReader, error) {
	stamp, err := listing.StatOpen(file)
	switch {
	case err != nil:
		return nil, err
	case stamp.Kind.IsDir():
		return nil, errors.New("it is a folder; name it as the input")
	case !stamp.Kind.IsRegular():
		return nil, nil
	case m.stamp != listing.Stamp{}:
		if grown := stamp.ID == m.stamp.ID && stamp.Size > m.stamp.Size; !grown && !stamp.Alike(m.stamp) {
			return nil, errReplaced
		}
		stamp = m.stamp
	case stamp.Size == 0:
		if n, _ := file.ReadAt(make([]byte, 1), 0); n > 0 { // Files in /proc claim no size.
			return nil, nil
		}
	}
	at, err := file.Seek(0, io.SeekCurrent)
	m.stamp = stamp
	return io.NewSectionReader(steadyFile{file}, at, max(stamp.Size-at, 0)), err
}

// checkUnchanged reports a file that has rows which were not read. One that is gone has none.
func (m *member) checkUnchanged() error {
	if m.live || m.path == "-" {
		return nil
	}
	switch stamp, err := listing.Stat(m.path); {
	case err != nil || stamp.Alike(m.stamp):
		return nil //nolint:nilerr // See above.
	case stamp.Size > m.stamp.Size:
		return m.fail(fmt.Errorf("the file grew by %d bytes while the job ran, and the result lacks those rows; run the job again, or pass `follow`", stamp.Size-m.stamp.Size))
	}
	return m.fail(errReplaced)
}

// openFile can be cancelled, since opening a named pipe waits for its writer.
func openFile(ctx context.Context, path string, regular bool) (*os.File, error) {
	if regular {
		return listing.Open(path)
	}
	var file *os.File
	opened := make(chan error)
	go func() {
		var err error
		file, err = os.Open(path)
		select {
		case opened <- err:
		case <-ctx.Done():
			_ = file.Close() // It takes nil.
		}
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

func (in *input) markSampled() {
	if in.pipe != nil {
		in.pipe.sampled.Store(true)
	}
}

func (in *input) fromStart() io.Reader {
	if in.pipe != nil {
		return in.pipe
	}
	return io.NewSectionReader(in.whole, 0, in.whole.Size())
}

// decode tells the format of source, which is the input from its start. It returns the content of text, and opens any other format.
func (t *table) decode(in *input, source io.Reader, b budget) (_ *bufio.Reader, format Format, err error) {
	content, packed, err := unpack(source)
	if err == nil {
		format, err = sniff(content)
	}
	switch {
	case err != nil:
	case format == someText:
		return content, format, nil
	case format == ArrowStream:
		in.typed, err = t.openStream(in, content, b)
	default:
		whole := in.whole
		if whole == nil || packed {
			if whole, err = spool(in.ctx, content); err != nil {
				return nil, format, err
			}
		}
		in.typed, err = t.openIndexed(in.ctx, format, whole, b)
	}
	return nil, format, err
}

func (t *table) openStream(in *input, content io.Reader, b budget) (*typedFile, error) {
	var again func() (batches, error)
	if in.whole != nil {
		again = func() (batches, error) {
			content, _, err := unpack(in.fromStart())
			if err != nil {
				return nil, err
			}
			return newStream(content)
		}
	}
	raw, err := newStream(content)
	if err != nil {
		return nil, err
	}
	source, err := withIndex(raw, again, func(note string) { t.Logger.Warn(note) })
	if err != nil {
		return nil, err
	}
	return t.typed(source, b)
}

func (t *table) textInput(m *member, content io.Reader) textfile.Input {
	return textfile.Input{Name: m.name(), Content: content, Live: m.live, Frugal: m.live && t.Resumption != nil}
}

// survey adds an open member's columns to the table, and returns text.ErrEmpty if it has none.
func (t *table) survey(m *member, in *input, d *digest) (err error) {
	source := in.fromStart()
	if d != nil && !m.live {
		source = d.begin(in.whole)
		defer func() { err = cmp.Or(err, d.finish(m, err == nil)) }()
	}
	content, format, err := t.decode(in, source, t.budget)
	switch {
	case err != nil:
	case content != nil:
		m.text, err = t.learn(in.ctx, t.textInput(m, content), m.keys)
		in.markSampled()
	default:
		t.add(m.name(), format, in.typed.Schema(), m.keys)
	}
	return err
}

// read starts the reading of an open member.
func (t *table) read(m *member, in *input, b budget) (*rows, error) {
	var content io.Reader
	if in.typed == nil && (m.text == nil || !m.live) {
		text, _, err := t.decode(in, in.fromStart(), b)
		if content = text; err != nil {
			return nil, err
		}
	}
	var source batches
	var err error
	switch {
	case in.typed != nil:
		if in.typed, err = t.skipping(in.typed, b); err == nil {
			source = in.typed.batches
		}
	case m.text != nil:
		source, err = m.text.InBatchesOf(b.batchBytes).Open(in.ctx, content)
	case !m.live:
		err = errReplaced
	default:
		source, err = t.rejoin(in.ctx, t.textInput(m, content))
		in.markSampled()
	}
	if err == nil && m.live && t.Schema != nil {
		err = t.fits(m.name(), source.Schema(), m.keys)
	}
	if errors.Is(err, text.ErrEmpty) {
		return nil, io.EOF
	} else if err != nil {
		return nil, err
	}
	return t.rows(source, m.keys), nil
}

// rejoin reads a pipe whose columns were fixed in an earlier run.
func (t *table) rejoin(ctx context.Context, in textfile.Input) (*textfile.Reader, error) {
	if t.understood {
		return t.understanding.Continue(ctx, in, textfile.Place{})
	}
	file, err := t.learn(ctx, in, nil)
	if err == nil {
		err = cmp.Or(t.understanding.Settle(), t.save(ctx, nil))
	}
	if err != nil {
		return nil, err
	}
	return file.Open(ctx, nil)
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
