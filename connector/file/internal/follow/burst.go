package follow

import (
	"bytes"
	"errors"
	"io"
	"path/filepath"
	"slices"
	"time"
	"unique"

	"github.com/braid-fabric/braid/connector/file/internal/listing"
)

// ErrChanged says that a file which is read by its index was rewritten meanwhile.
var ErrChanged = errors.New("it was rewritten while it was being read")

// unpackTime is allowed for each byte of a compressed file that is read again from its start because it has grown.
const unpackTime = 50 * time.Nanosecond

// A Burst is the part of a file that has not been read, as far as the file goes for now.
type Burst struct {
	tracker *Tracker
	trail   *trail
	content *content
	// final says that the writer is done with the file.
	final bool

	// held has the text that has been read, from base on. The marks are made from it and not
	// from the file, which may be truncated while the rows are on their way.
	held []byte
	base int64
	// end is where the text ends, once that is known.
	end       int64
	rowsBegin int64
	changed   bool
}

// begin returns nil if the file is not to be read now.
func (t *Tracker) begin(tr *trail) (*Burst, error) {
	if ok, err := t.reach(tr); !ok {
		t.rescan()
		return nil, err
	}
	if tr.isFresh() {
		if copied, err := t.holdCopy(tr); copied || err != nil {
			return nil, err
		}
		t.inherit(tr)
		var err error
		if tr.Hole, err = findHole(io.NewSectionReader(tr.file, 0, tr.Size)); err != nil {
			return nil, tr.fail(err)
		}
	}
	c := t.content(tr.file, tr.Hole, tr.Size)
	return &Burst{tracker: t, trail: tr, content: c, final: tr.isFinished(), end: -1}, nil
}

// holdCopy reports whether a fresh file repeats one that is being read. It may be the first step
// of a rotation, so it waits a moment to take over that trail. If it is named as a rotation, it waits for good.
func (t *Tracker) holdCopy(fresh *trail) (bool, error) {
	var originals []*trail
	for _, path := range listing.Originals(fresh.Path) {
		if other := t.byPath[path]; other != nil && !other.Lost && (!other.isFresh() || mayRepeat(fresh, other)) {
			originals = append(originals, other)
		}
	}
	named := len(originals)
	for _, other := range t.open {
		if fresh.quiet() < grace && !other.isFresh() && other.foundAt.Before(fresh.foundAt) && filepath.Dir(other.Path) == filepath.Dir(fresh.Path) {
			originals = append(originals, other)
		}
	}
	for i, other := range originals {
		if ok, err := t.reach(other); !ok {
			t.rescan()
			return true, err
		}
		t.keep(fresh)
		if copied, err := t.isCopy(fresh, other); err != nil {
			return false, err
		} else if copied && other.isFresh() {
			return true, nil // It is looked at again once the other has a trail to pass on.
		} else if copied {
			fresh.heldUntil, fresh.Drained = fresh.changedAt.Add(grace), i < named
			if t.touch(fresh); !fresh.Drained {
				t.round = nil
			}
			return true, nil
		}
	}
	// The original may have been truncated since the last scan.
	for _, other := range originals {
		if stamp, err := listing.StatOpen(other.file); err == nil {
			if same, err := t.confirm(other, stamp); err != nil || !same {
				t.rescan()
				return true, err
			}
		}
	}
	return false, nil
}

// mayRepeat reports whether, of two unread files that start alike, the one with the rotated
// name is a copy. If it is short and the older one, the log may just have said the same twice.
func mayRepeat(rotated, log *trail) bool {
	const short = 256
	return rotated.Size > short || rotated.Modified > log.Modified || listing.WithoutPacking(rotated.Path) == log.Path
}

// Name returns what messages call the file.
func (b *Burst) Name() string { return b.trail.name() }

// Number is the same for all the bursts of one content.
func (b *Burst) Number() int64 { return b.trail.Number }

// Keys returns the file's key=value folders.
func (b *Burst) Keys() []listing.Key { return b.tracker.keys(b.trail) }

// Progress returns how far the file has been read, and false if it has not been begun.
// It then has the Layout and the Note of the file that had its name before, if any.
func (b *Burst) Progress() (Progress, bool) { return b.trail.Progress, !b.trail.isFresh() }

// Bytes returns the content from an offset to its present end.
func (b *Burst) Bytes(from int64) io.Reader { return io.NewSectionReader(b.content, from, 1<<62) }

// Whole returns all of the content, or nil if it is compressed.
func (b *Burst) Whole() *io.SectionReader {
	if b.content.packed {
		return nil
	}
	return b.content.raw
}

// Text returns the unread content. It ends in io.EOF if the writer is done with the file, and else in caughtUp.
func (b *Burst) Text(caughtUp error) (io.Reader, error) {
	tr := b.trail
	var err error
	if !b.content.packed {
		if b.end, err = tr.writtenEnd(b.content); err != nil {
			return nil, err
		}
	}
	if b.held, err = b.content.before(tr.Offset); err != nil {
		return nil, err
	}
	b.base = tr.Offset - int64(len(b.held))
	b.changed = !tr.isFresh() && markOf(tr.Offset, b.held) != tr.Last
	return &textReader{b, caughtUp}, nil
}

type textReader struct {
	*Burst
	caughtUp error
}

func (r *textReader) Read(p []byte) (int, error) {
	at := r.base + int64(len(r.held))
	switch {
	case r.changed:
		return 0, r.caughtUp
	case at == r.end && (r.content.whole || (r.final && !r.content.packed)):
		return 0, io.EOF
	case at == r.end:
		return 0, r.caughtUp
	case r.end >= 0:
		p = p[:max(min(int64(len(p)), r.end-at), 0)]
	}
	n, err := r.content.ReadAt(p, at)
	if err != nil && !errors.Is(err, io.EOF) {
		return 0, err
	}
	if r.content.packed && err != nil {
		r.end = at + int64(n)
	} else if !r.content.packed {
		// This comes after the read, to show that what was read follows what came before.
		behind := r.held[max(len(r.held)-markBytes, 0):]
		again, _ := r.content.bytes(at-int64(len(behind)), at)
		if r.changed = n < len(p) || at > r.end || !bytes.Equal(again, behind); r.changed {
			return 0, r.caughtUp
		}
	}
	if r.held = append(r.held, p[:n]...); n == 0 && len(p) > 0 {
		return r.Read(p)
	}
	return n, nil
}

// RowsBegin says where the rows of a file that has not been begun do, after any header.
func (b *Burst) RowsBegin(offset int64) { b.rowsBegin = offset }

// Advance notes that rows have been given.
func (b *Burst) Advance(progress Progress) error {
	t, tr := b.tracker, b.trail
	summed := tr.Offset
	if progress.Format != "" && progress.Offset != tr.Offset {
		// The content is read in order, since a compressed file goes back only by starting again.
		last := max(progress.Offset-markBytes, tr.Offset)
		sum, err := b.content.sum(tr.Sum, tr.Offset, last)
		if err != nil {
			return err
		}
		before, err := b.content.before(progress.Offset)
		if before == nil {
			return errors.Join(ErrChanged, err)
		}
		b.held, b.base = before, progress.Offset-int64(len(before))
		tr.Sum, summed = sum, last
	}
	if progress.Offset != tr.Offset {
		read := b.held[:progress.Offset-b.base]
		tr.Last = markOf(progress.Offset, read)
		_, _ = tr.Sum.Write(read[summed-b.base:])
		if tr.isFresh() {
			t.Numbers++
			tr.Rank, tr.First, t.latest[tr.Origin] = t.Numbers, tr.Last, tr
			if line := bytes.IndexByte(read[min(b.rowsBegin, int64(len(read))):], '\n'); line >= 0 && progress.Format == "" {
				end := b.rowsBegin + int64(line) + 1
				tr.First = markOf(end, read[:end])
			}
		}
		drop := max(len(read)-markBytes, 0)
		b.held, b.base = b.held[drop:], b.base+int64(drop)
		if progress.Format == "" && progress.Offset == b.end && !b.content.packed && !endsLine(read) && tr.leftover {
			t.warn(tr, "has no line end after its last row, which is taken as whole since a later file has come")
		}
	}
	progress.Layout = unique.Make(progress.Layout).Value() // Files that are alike share it.
	tr.Progress = progress
	tr.Drained = !progress.Partial && !b.content.packed && (progress.Offset == b.end || progress.Offset == b.content.raw.Size())
	t.touch(tr)
	return nil
}

func endsLine(text []byte) bool {
	text = bytes.TrimRight(text, "\x00")
	return len(text) == 0 || slices.Contains([]byte("\r\n}]"), text[len(text)-1])
}

// End says that all the whole rows of the burst have been given. The caller says whether
// it has made sense of all the bytes. With Text that leaves aside an unfinished last line.
func (b *Burst) End(used bool) {
	t, tr := b.tracker, b.trail
	if b.changed {
		tr.Modified = 0 // So it is checked again, even if its time has not moved.
		t.rescan()
		return
	}
	if b.end >= 0 {
		rest := b.held[min(tr.Offset-b.base, int64(len(b.held))):]
		headerOnly := tr.isFresh() && endsLine(rest)
		used, tr.warned = len(bytes.Trim(rest, " \t\r\n\x00")) == 0 || (used && headerOnly), tr.warned || headerOnly
	}
	if b.content.packed {
		used, tr.heldUntil = used && b.content.whole, time.Now().Add(time.Duration(tr.Offset)*unpackTime)
	}
	tr.Drained, tr.leftover, tr.finished = used, !used, b.final
	t.touch(tr)
	if tr.isFinishing() {
		t.round = nil
	}
}

// Skip ends a burst that was only looked at. It is given again when the file changes, or after Rewind.
func (b *Burst) Skip() { b.trail.skipped = true }
