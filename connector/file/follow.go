package file

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file/internal/follow"
	"github.com/braid-fabric/braid/connector/file/internal/listing"
	"github.com/braid-fabric/braid/connector/file/internal/text"
	"github.com/braid-fabric/braid/connector/file/internal/textfile"
	"github.com/braid-fabric/braid/internal/disk"
)

// A follower turns what the tracker finds in the followed files into rows.
type follower struct {
	*table
	ctx context.Context

	mu      sync.Mutex // Held through next, which Close may overtake.
	tracker *follow.Tracker
	// single says that the path names one file, so that the end of an Arrow stream is that of the input.
	single bool

	burst   *follow.Burst
	passage passage
	rows    *rows
	idle    bool

	// lastPlace is that of the text that was read last, whose header a file without one takes.
	lastPlace textfile.Place
	// streams has the state of the Arrow streams that are being read, by their files' numbers.
	streams map[int64]*streamState
}

// A passage is the reading of one burst.
type passage interface {
	// source returns nil if the burst has no rows. It gives io.EOF at the end of the burst.
	source() batches
	// progress covers the batches that have been given.
	progress() follow.Progress
	// end reports whether sense was made of all the bytes, and releases what the passage holds.
	end() (used bool)
}

func newFollower(ctx context.Context, t *table, paths []string, saved savedTable) (*follower, error) {
	_, isSet := listing.Parse(paths[0])
	f := &follower{
		table: t, ctx: ctx, tracker: follow.New(follow.Options{Paths: paths, Unpack: unpack, Logger: t.Logger}),
		single: len(paths) == 1 && !isSet, streams: map[int64]*streamState{},
	}
	if t.Resumption == nil {
		return f, nil
	}
	bookmark := t.Resumption.Saved
	if bookmark == nil {
		bookmark = saved.Start
	}
	return f, f.tracker.Resume(follow.Store{Disk: disk.From(ctx), Dir: t.Resumption.Dir, Durable: t.Resumption.Durable}, bookmark)
}

func burstError(burst *follow.Burst, err error) error {
	return fmt.Errorf("%s: %w", burst.Name(), withoutPath(err))
}

// formatOf tells a file's format from its start, unless it is known.
func formatOf(burst *follow.Burst) (Format, error) {
	if progress, begun := burst.Progress(); begun {
		return Format(progress.Format), nil
	}
	return sniff(bufio.NewReader(burst.Bytes(0)))
}

// survey adds the start of each file to the table. It waits until one has a row.
func (f *follower) survey(ctx context.Context) error {
	const sampleBytes, leastSample = 8 << 20, 64 << 10
	seen := map[int64]bool{}
	for {
		burst, err := f.tracker.Next()
		if err != nil {
			return err
		}
		if burst != nil {
			if burst.Skip(); seen[burst.Number()] {
				continue
			}
			// Until one file has shown its columns there is no limit, as a first row may be long.
			limit := max(sampleBytes/int64(f.tracker.Files()), leastSample)
			err := f.sample(burst, limit)
			if errors.Is(err, textfile.ErrCaughtUp) && len(seen) == 0 {
				err = f.sample(burst, 16*sampleBytes)
			}
			if err == nil {
				seen[burst.Number()] = true
			} else if !errors.Is(err, textfile.ErrCaughtUp) && !errors.Is(err, text.ErrEmpty) {
				return burstError(burst, err)
			}
			if ctx.Err() == nil {
				continue
			}
		} else if len(f.shapes) > 0 {
			f.tracker.Rewind()
			f.folders = f.folderFields(f.tracker.Folders())
			return nil
		}
		if err := f.tracker.Wait(ctx); err != nil {
			return err
		}
	}
}

// sample returns textfile.ErrCaughtUp if a file does not yet show its columns.
func (f *follower) sample(burst *follow.Burst, limit int64) error {
	format, err := formatOf(burst)
	if err != nil {
		return err
	}
	if format == someText {
		content, err := burst.Text(textfile.ErrCaughtUp)
		if err == nil {
			_, err = f.learn(f.ctx, followedText(burst, &sampleReader{content, limit}), burst.Keys())
		}
		return err
	}
	p, err := f.openTyped(burst, format)
	if err != nil {
		return err
	}
	defer p.end()
	if p.source() == nil {
		return textfile.ErrCaughtUp
	}
	f.add(burst.Name(), format, p.source().Schema(), burst.Keys())
	return nil
}

// sampleReader has caught up after so many bytes.
type sampleReader struct {
	io.Reader
	left int64
}

func (r *sampleReader) Read(p []byte) (int, error) {
	if r.left == 0 {
		return 0, textfile.ErrCaughtUp
	}
	n, err := r.Reader.Read(p[:min(int64(len(p)), r.left)])
	r.left -= int64(n)
	return n, err
}

// next gives Idle once whenever it has read all that there is. The files keep their rows, so a stop leaves none to give.
func (f *follower) next(ctx context.Context) (connector.Event, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for ctx.Err() == nil {
		if f.burst == nil {
			var err error
			if f.burst, err = f.tracker.Next(); err != nil {
				return connector.Event{}, err
			}
		}
		if f.burst == nil && !f.idle {
			f.idle = true
			return connector.Event{Kind: connector.Idle}, nil
		} else if f.burst == nil {
			_ = f.tracker.Wait(ctx) // The loop ends with the context.
			continue
		}
		burst := f.burst
		switch record, err := f.step(); {
		case errors.Is(err, errStreamEnded):
			return connector.Event{Kind: connector.End}, nil
		case err != nil:
			return connector.Event{}, burstError(burst, err)
		case record != nil:
			return f.give(record)
		}
	}
	return connector.Event{}, context.Cause(ctx)
}

func (f *follower) give(record arrow.Record) (event connector.Event, err error) {
	f.idle = false
	if f.Resumption != nil {
		if event.Bookmark, err = f.tracker.Bookmark(); err != nil {
			record.Release()
			return event, err
		}
	}
	event.Kind, event.Record = connector.Batch, record
	return event, nil
}

var errStreamEnded = errors.New("the stream has ended")

// step returns the next batch of the burst, or ends it and returns nil.
func (f *follower) step() (record arrow.Record, err error) {
	if f.passage == nil {
		if err := f.enter(); err != nil {
			return nil, err
		}
	}
	_, begun := f.burst.Progress()
	rejected := f.rejects.total()
	if err = io.EOF; f.rows != nil {
		record, err = f.rows.read()
	}
	if err != nil && !isEnd(err) {
		return nil, err
	}
	// A file that has shown only its header is looked at afresh when it grows.
	if f.rows != nil && (record != nil || begun || f.rejects.total() > rejected) {
		if err := f.burst.Advance(f.passage.progress()); err != nil {
			return nil, err
		}
	}
	if record != nil {
		return record, nil
	}
	stream, isStream := f.passage.(*streamPassage)
	f.burst.End(f.passage.end())
	if f.burst, f.passage, f.rows = nil, nil, nil; isStream && stream.ended && f.single {
		return nil, errStreamEnded
	}
	return nil, nil
}

// enter starts the reading of the burst.
func (f *follower) enter() error {
	keys := f.burst.Keys()
	if !f.wants(keys) {
		f.passage = noPassage{used: true}
		return nil
	}
	format, err := formatOf(f.burst)
	if err == nil && format == someText {
		f.passage, err = f.openText(f.burst)
	} else if err == nil {
		f.passage, err = f.openTyped(f.burst, format)
	}
	if err != nil || f.passage.source() == nil {
		return err
	}
	if _, begun := f.burst.Progress(); !begun {
		if err := f.fits(f.burst.Name(), f.passage.source().Schema(), keys); err != nil {
			return err
		}
	}
	f.rows = f.table.rows(f.passage.source(), keys)
	return nil
}

func (f *follower) close() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.tracker.Close()
}
