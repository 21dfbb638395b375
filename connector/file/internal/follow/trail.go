package follow

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/braid-fabric/braid/connector/file/internal/listing"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// Progress says how far the rows of a file have been given.
type Progress struct {
	// Offset counts bytes of the content, once it is decompressed.
	Offset int64 `json:"offset,omitempty"`
	// Count is the caller's, for lines or rows.
	Count int64 `json:"count,omitempty"`
	// Format is empty for text.
	Format string `json:"format,omitempty"`
	// Partial says that rows remain before Offset, as in a file that is read by its index.
	Partial bool `json:"partial,omitempty"`
	// Note is the caller's.
	Note string `json:"note,omitempty"`
	// Layout is the caller's too. One that several files share is stored once.
	Layout string `json:"-"`
}

// An entry is the part of a trail that outlives the process.
type entry struct {
	Number int64 `json:"number"`
	// Rank orders the files by when their first rows were given, and is 0 until then.
	Rank  int64 `json:"rank,omitempty"`
	Input int   `json:"input,omitempty"`
	// Origin is the followed name that the file had before any rotation, and Path is its name now.
	Origin string `json:"origin,omitempty"`
	Path   string `json:"path,omitempty"`

	Device   uint64 `json:"device,omitempty"`
	Inode    uint64 `json:"inode,omitempty"`
	Size     int64  `json:"size,omitempty"`
	Modified int64  `json:"modified,omitempty"`
	// Drained says that the file, at that size and time, has nothing more to give.
	Drained bool `json:"drained,omitempty"`
	// Lost says that no file is known to have the content. Rewritten adds that the file was still there.
	Lost      bool `json:"lost,omitempty"`
	Rewritten bool `json:"rewritten,omitempty"`

	Progress
	// Donor is the rank of the trail whose Layout and Note a fresh one has.
	Donor int64 `json:"donor,omitempty"`
	// Hole counts the zero bytes before the content, which a writer leaves if it goes on at its old place after a truncation.
	Hole int64 `json:"hole,omitempty"`
	// First is at the end of the first row, and Last at Offset.
	First mark `json:"first,omitzero"`
	Last  mark `json:"last,omitzero"`
	// Sum is the CRC-32C of all that is before Offset.
	Sum checksum `json:"sum,omitempty"`
}

// A trail is the reading of one file.
type trail struct {
	entry
	file *os.File

	// listed says that the file has one of the followed names, and adrift that it has no name that is known.
	listed, adrift, removed bool
	// overtaken says that a later file has appeared since this one last changed.
	overtaken bool
	// leftover says that the file has been read as it is, but ends in something unfinished.
	leftover bool
	// finished says that its last burst ended in io.EOF.
	finished        bool
	skipped, warned bool
	// repeats says that it is an edited copy of a file that was read, which has been warned of.
	repeats bool
	// replaced says that another trail has taken over its file.
	replaced bool

	// written is where the data ends in a file that is padded with zeros, and else 0.
	// searched is the size at which the padding was last searched for more.
	written, searched int64

	foundAt, changedAt, heldUntil time.Time
	lostAt                        time.Time
	lostInScan                    int64
}

func (tr *trail) name() string { return suggest.Printable(tr.Path) }

func (tr *trail) isFresh() bool { return tr.Rank == 0 }

func (tr *trail) stamp() listing.Stamp {
	return listing.Stamp{ID: listing.ID{Device: tr.Device, Number: tr.Inode}, Size: tr.Size, Modified: tr.Modified}
}

// quiet returns how long the file has not changed. Its own time counts only where no clock could be that wrong.
func (tr *trail) quiet() time.Duration {
	if age := tr.stamp().Age(); tr.changedAt.Equal(tr.foundAt) && age > forgetAfter {
		return age
	}
	return time.Since(tr.changedAt)
}

func (tr *trail) isRotated() bool { return tr.adrift || tr.Path != tr.Origin }

// isBuffered reports whether the file ends where a writer's buffer would, and so in the middle of a row.
func (tr *trail) isBuffered() bool { return tr.Size%4096 == 0 }

// isFinished reports whether the writer seems to be done with the file.
func (tr *trail) isFinished() bool {
	if tr.isBuffered() {
		return tr.isRotated() && tr.quiet() >= linger
	}
	return (tr.isRotated() || tr.overtaken) && tr.quiet() >= settle
}

// isFinishing reports whether the file's unfinished last line is about to count as a row, for which later files wait.
func (tr *trail) isFinishing() bool {
	return tr.leftover && !tr.finished && !tr.isBuffered() && (tr.isRotated() || tr.overtaken)
}

func (tr *trail) hasNews() bool {
	if tr.skipped {
		return false
	}
	if tr.written > 0 && tr.file != nil { // Writing over padding need not change the file's time.
		var next [4]byte
		if _, _ = tr.file.ReadAt(next[:], tr.Hole+tr.written); next != [4]byte{} {
			return true
		}
	}
	if tr.leftover {
		return !tr.finished && tr.isFinished()
	}
	return !tr.Drained
}

// see takes in the file's present stamp.
func (t *Tracker) see(tr *trail, stamp listing.Stamp) {
	tr.removed = stamp.Removed
	if tr.stamp().Same(stamp) {
		return
	}
	tr.Device, tr.Inode, tr.Size, tr.Modified = stamp.ID.Device, stamp.ID.Number, stamp.Size, stamp.Modified
	tr.Drained, tr.leftover, tr.skipped, tr.overtaken = false, false, false, false
	t.changedAt = time.Now()
	tr.changedAt = t.changedAt
	t.touch(tr)
}

// confirm reports whether a trail's file, which now has that stamp, still holds what was read of it.
func (t *Tracker) confirm(tr *trail, stamp listing.Stamp) (bool, error) {
	if !tr.isFresh() && !tr.stamp().Same(stamp) {
		if ok, err := t.reach(tr); !ok {
			return err == nil, err // It has moved again, so the next scan decides.
		}
		if kinship, err := t.compare(tr, tr, stamp.Size); err != nil || kinship != continues {
			return false, err
		}
		// A file that has changed and not grown may have been edited, unless it is one that is written over zeros.
		if stamp.Size <= tr.Size && tr.written == 0 {
			if intact, err := t.isIntact(tr, tr, stamp.Size); !intact {
				return false, err
			}
		}
	}
	t.see(tr, stamp)
	return true, nil
}

// reach opens a trail's file, and reports false if its name has passed to another.
func (t *Tracker) reach(tr *trail) (bool, error) {
	if tr.file == nil {
		file, err := t.names.open(tr.Path)
		if errors.Is(err, fs.ErrNotExist) {
			t.outrun = true
			return false, nil
		} else if err != nil {
			return false, tr.fail(err)
		}
		if stamp, err := listing.StatOpen(file); err != nil || stamp.ID != tr.stamp().ID {
			_ = file.Close()
			t.outrun = true
			return false, tr.fail(err)
		}
		tr.file = file
	}
	t.keep(tr)
	return true, nil
}

// fail puts the file's name before an error, if there is one.
func (tr *trail) fail(err error) error {
	if path, ok := errors.AsType[*fs.PathError](err); ok {
		err = path.Err
	}
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", tr.name(), err)
}
