package file

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector/file/internal/arrowfile"
	"github.com/braid-fabric/braid/connector/file/internal/follow"
	"github.com/braid-fabric/braid/connector/file/internal/parquetio"
	"github.com/braid-fabric/braid/connector/file/internal/text"
	"github.com/braid-fabric/braid/connector/file/internal/textfile"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

// noPassage is a burst that has no rows to give.
type noPassage struct{ used bool }

func (noPassage) source() batches           { return nil }
func (noPassage) progress() follow.Progress { return follow.Progress{} }
func (p noPassage) end() bool               { return p.used }

// A textPassage reads from a byte offset to the last whole row.
type textPassage struct {
	*textfile.Reader
	follower *follower
}

func followedText(burst *follow.Burst, content io.Reader) textfile.Input {
	return textfile.Input{Name: burst.Name(), Content: content, Live: true, Followed: true}
}

func (f *follower) openText(burst *follow.Burst) (passage, error) {
	progress, begun := burst.Progress()
	place := textfile.Place{Offset: progress.Offset, Line: progress.Count, Layout: progress.Layout, Clocks: progress.Note}
	var reader *textfile.Reader
	var content io.Reader
	err := f.understandText(burst)
	if err == nil {
		content, err = burst.Text(textfile.ErrCaughtUp)
	}
	if err == nil && begun {
		reader, err = f.understanding.Resume(f.ctx, followedText(burst, content), place)
	} else if err == nil {
		if reader, err = f.understanding.Continue(f.ctx, followedText(burst, content), cmp.Or(place, f.lastPlace)); err == nil {
			burst.RowsBegin(reader.Place().Offset)
		}
	}
	if errors.Is(err, textfile.ErrCaughtUp) || errors.Is(err, text.ErrEmpty) {
		return noPassage{used: errors.Is(err, text.ErrEmpty)}, nil
	}
	return textPassage{reader, f}, err
}

// understandText learns from the first text file of an input whose columns were fixed without one.
func (f *follower) understandText(burst *follow.Burst) error {
	if f.understood {
		return nil
	}
	f.text.Earlier = f.withoutFolders(cmp.Or(f.whole, f.schema))
	f.understanding = textfile.New(f.text)
	if err := f.sample(burst, 8<<20); err != nil {
		return err
	}
	return cmp.Or(f.understanding.Settle(), f.save(f.ctx, nil))
}

func (p textPassage) source() batches { return p }
func (p textPassage) end() bool       { return true }

func (p textPassage) Read() (arrow.Record, error) {
	record, err := p.Reader.Read()
	if errors.Is(err, textfile.ErrCaughtUp) {
		err = io.EOF
	}
	return record, err
}

func (p textPassage) progress() follow.Progress {
	place := p.Place()
	p.follower.lastPlace = place
	return follow.Progress{Offset: place.Offset, Count: place.Line, Layout: place.Layout, Note: place.Clocks}
}

func (f *follower) openTyped(burst *follow.Burst, format Format) (passage, error) {
	if format == ArrowStream {
		return f.openMessages(burst)
	}
	progress, begun := burst.Progress()
	if begun && !progress.Partial {
		return noPassage{used: true}, nil
	}
	ctx, cancel := context.WithCancel(f.ctx)
	p := &indexedPassage{cancel: cancel, skip: progress.Count, done: follow.Progress{Format: string(format), Count: progress.Count}}
	whole, err := burst.Whole(), error(nil)
	if whole == nil {
		whole, err = spool(ctx, burst.Bytes(0))
	}
	if err != nil || !hasFooter(whole) {
		cancel()
		return noPassage{}, err
	}
	p.done.Offset = whole.Size()
	file, err := f.openIndexed(ctx, format, whole, f.budget)
	if err == nil {
		file, err = f.skipping(file, f.budget)
	}
	if err != nil {
		cancel()
		return nil, err
	}
	p.batches = file.batches
	return p, nil
}

// hasFooter reports whether the writer of a Parquet or an Arrow file has finished it.
func hasFooter(file *io.SectionReader) bool {
	const least = 12
	end := make([]byte, len(arrowfile.Magic))
	n, _ := file.ReadAt(end, max(file.Size()-int64(len(end)), 0))
	return file.Size() >= least && (string(end[:n]) == arrowfile.Magic || strings.HasSuffix(string(end[:n]), parquetio.Magic) || strings.HasSuffix(string(end[:n]), "PARE"))
}

// An indexedPassage reads a finished Parquet or Arrow file, after the rows that an earlier run has given.
type indexedPassage struct {
	batches
	cancel context.CancelFunc
	skip   int64
	done   follow.Progress
	// ahead is the next batch, so that the progress with the last one says that the file is done.
	ahead *readResult
}

func (p *indexedPassage) source() batches           { return p }
func (p *indexedPassage) progress() follow.Progress { return p.done }
func (p *indexedPassage) Select(places []int) bool  { return selectFrom(p.batches, places) }

func (p *indexedPassage) end() bool {
	p.cancel()
	return true
}

func (p *indexedPassage) Read() (arrow.Record, error) {
	if p.ahead == nil {
		p.ahead = p.fetch()
	}
	next := p.ahead
	if next.err == nil {
		p.ahead, p.done.Count = p.fetch(), p.done.Count+next.record.NumRows()
	}
	p.done.Partial = !isEnd(p.ahead.err)
	return next.record, next.err
}

func (p *indexedPassage) fetch() *readResult {
	for {
		record, err := p.batches.Read()
		if err != nil || p.skip == 0 {
			return &readResult{record, err}
		}
		skip := min(p.skip, record.NumRows())
		rest := record.NewSlice(skip, record.NumRows())
		record.Release()
		if p.skip -= skip; rest.NumRows() > 0 {
			return &readResult{record: rest}
		}
		rest.Release()
	}
}

// streamState is an Arrow stream as far as it has been decoded. Without it, the stream's dictionaries are read again from its start.
type streamState struct {
	decoder *arrowipc.Decoder
	offset  int64
	pool    arrowipc.Pool
}

// A streamPassage reads the whole messages of an Arrow stream.
type streamPassage struct {
	*streamState
	typed   batches
	content *countingReader
	// given is the offset after the last batch that was given.
	given int64
	ended bool
}

type countingReader struct {
	io.Reader
	offset int64
	short  bool
}

func (r *countingReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	r.offset, r.short = r.offset+int64(n), isEnd(err)
	return n, err
}

func (f *follower) openMessages(burst *follow.Burst) (passage, error) {
	const mostStreams = 64
	progress, begun := burst.Progress()
	state := f.streams[burst.Number()]
	if state == nil || !begun {
		if state = new(streamState); len(f.streams) >= mostStreams {
			clear(f.streams)
		}
		f.streams[burst.Number()] = state
	}
	p := &streamPassage{streamState: state, given: progress.Offset}
	p.content = &countingReader{Reader: bufio.NewReader(burst.Bytes(state.offset)), offset: state.offset}
	if state.decoder == nil {
		metadata, _, err := arrowipc.ReadMessage(p.content, &state.pool)
		if err != nil && p.content.short {
			return noPassage{}, nil
		} else if err == nil {
			state.decoder, err = arrowipc.NewDecoder(metadata)
		}
		if state.offset = p.content.offset; err != nil {
			return nil, err
		}
	}
	var err error
	p.typed, err = retype(p, &f.text)
	return p, err
}

func (p *streamPassage) Schema() *arrow.Schema { return p.decoder.Schema() }
func (p *streamPassage) source() batches       { return p.typed }
func (p *streamPassage) end() bool             { return p.ended || p.offset == p.content.offset }

func (p *streamPassage) progress() follow.Progress {
	return follow.Progress{Offset: p.given, Format: string(ArrowStream)}
}

func (p *streamPassage) Read() (arrow.Record, error) {
	for !p.ended && !p.content.short {
		metadata, body, err := arrowipc.ReadMessage(p.content, &p.pool)
		if err != nil && (p.content.short || isEnd(err)) {
			p.ended = !p.content.short
			break
		} else if err != nil {
			return nil, err
		}
		record, err := p.decoder.Decode(metadata, body)
		body.Release()
		switch p.offset = p.content.offset; {
		case err != nil:
			return nil, err
		case record != nil && p.offset > p.given:
			p.given = p.offset
			return record, nil
		case record != nil:
			record.Release()
		}
	}
	return nil, io.EOF
}
