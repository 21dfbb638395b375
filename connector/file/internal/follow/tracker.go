// Package follow keeps track of files that grow, rotate, appear and vanish, so that each
// of their bytes is read once. It knows nothing of formats.
//
// Each file has a trail, which says how far it has been read. A trail belongs to content,
// not to a name. It stays with its file through a rename, because it knows the file's ID.
// It also has hashes of the first row and of the last bytes read, which show when the file
// has been rewritten. The trail is then lost, and passes to any new file that has those
// bytes: the copy that logrotate made, the compressed log, or the longer file from rsync.
// A file that takes over no trail is read from its start.
//
// The files are polled, since that works on every file system, network ones included.
package follow

import (
	"bufio"
	"context"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector/file/internal/listing"
)

const (
	// The pause between polls is a share of the time since the last change, within these bounds.
	shortestPause, longestPause = 10 * time.Millisecond, 250 * time.Millisecond
	pauseShare                  = 20
	// The time between scans grows by this with each file, which keeps them to a few hundredths of a core.
	pausePerFile = 200 * time.Microsecond

	// mostOpen bounds the descriptors. An open file can be read to its end after it has been removed.
	mostOpen = 32

	// grace is how long a rotation may take over its steps.
	grace = time.Second
	// settle is how long a file that has a successor must be quiet for its unfinished last line to count as a row.
	settle = 3 * time.Second
	// linger is how long a quiet file stays open, in case its writer has not yet turned to the next.
	linger = time.Minute
	// forgetAfter is how long a quiet file is watched after it has left the followed names.
	forgetAfter = time.Hour
)

// Options say what to follow.
type Options struct {
	// Paths name files, folders or patterns.
	Paths []string
	// Unpack undoes compression, and reports whether there was any.
	Unpack func(io.Reader) (*bufio.Reader, bool, error)
	Logger *zap.Logger
}

// An input is one of the paths.
type input struct {
	path  string
	set   listing.Set
	isSet bool
}

// names are the calls that go by a file's name. A log may be rotated between any two, so tests rotate there.
type names struct {
	stat    func(path string) (listing.Stamp, error)
	readDir func(path string) ([]fs.DirEntry, error)
	open    func(path string) (*os.File, error)
}

// A Tracker follows files, for one goroutine at a time.
type Tracker struct {
	Options
	inputs []input
	names  names
	state
	ledger *ledger // Nil unless bookmarks are wanted.

	byPath map[string]*trail
	latest map[string]*trail // The last that was begun of each origin.
	open   []*trail          // The least recently read come first.
	round  []*trail          // Those that are still to be read before the next poll.

	scans     int64
	nextScan  time.Time
	changedAt time.Time
	absent    bool // A followed folder is not there.
	outrun    bool // A name has passed to another file during the present look.
}

// state is what a bookmark stands for.
type state struct {
	// trails are in the order of reading: those that had been begun at the last scan, and then the others.
	trails []*trail
	counters
	// changed has the trails that differ from the ledger's, and nil for those that are gone.
	changed map[int64]*trail
}

type counters struct {
	// Numbers is the last that was given to a trail, as its number or its rank.
	Numbers int64 `json:"numbers"`
	// Since is the time of the newest rotated file that is not to be read: one that
	// was there before the first start, or one that has been forgotten.
	Since int64 `json:"since"`
}

// New returns a tracker that starts at the beginning of every file.
func New(options Options) *Tracker {
	t := &Tracker{Options: options, byPath: map[string]*trail{}, latest: map[string]*trail{}, changedAt: time.Now()}
	t.names = names{listing.Stat, os.ReadDir, listing.Open}
	for _, path := range options.Paths {
		set, isSet := listing.Parse(path)
		t.inputs = append(t.inputs, input{filepath.Clean(path), set, isSet})
	}
	return t
}

// Next returns the unread part of a file, or nil if all have been read to their end for now.
// The caller ends each burst before it asks for the next.
func (t *Tracker) Next() (*Burst, error) {
	for planned := false; ; {
		if len(t.round) == 0 {
			if planned {
				return nil, nil
			}
			if err := t.plan(); err != nil || len(t.round) == 0 {
				return nil, err
			}
			planned = true
		}
		next := t.round[0]
		t.round = t.round[1:]
		if burst, err := t.begin(next); burst != nil || err != nil {
			return burst, err
		}
	}
}

// plan chooses the files to read, each as far as it goes now.
func (t *Tracker) plan() error {
	if !time.Now().Before(t.nextScan) {
		if err := t.scan(); err != nil {
			return err
		}
	}
	// An older file is measured after a newer one, so that what a writer put there before it moved on is read first.
	for _, tr := range slices.Backward(t.trails) {
		if tr.file == nil || tr.isFresh() {
			continue
		}
		stamp, err := listing.StatOpen(tr.file)
		if err != nil {
			continue // A network file system has dropped it, which the next scan shows.
		}
		if same, err := t.confirm(tr, stamp); err != nil || !same {
			t.rescan()
			return err
		}
	}
	// The later files of a log wait for one that is held back, which may turn out to be no copy.
	now, waiting, held := time.Now(), false, map[string]bool{}
	for _, tr := range t.trails {
		switch {
		case tr.Lost, tr.isFresh() && (waiting || held[tr.Origin]):
		case now.Before(tr.heldUntil):
			held[tr.Origin] = held[tr.Origin] || (tr.isFresh() && !tr.Drained)
		case tr.hasNews():
			t.round = append(t.round, tr)
		case tr.isFinishing():
			waiting = true
		case tr.leftover && !tr.warned && tr.quiet() > linger:
			tr.warned = true
			t.warn(tr, "has ended in an unfinished row or without its footer for a minute; that part is read once it is whole")
		}
	}
	return nil
}

// rescan drops the plan, since a file is not what it was.
func (t *Tracker) rescan() { t.round, t.nextScan = nil, time.Time{} }

// Wait pauses until the files are worth another look.
func (t *Tracker) Wait(ctx context.Context) error {
	pause := shortestPause
	for share := time.Since(t.changedAt) / pauseShare; pause < longestPause && 5*pause <= share; {
		pause *= 5
	}
	// Trackers that pause alike wake together, which costs the process one wake-up.
	timer := time.NewTimer(time.Until(time.Now().Truncate(pause).Add(pause)))
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// Rewind makes Next give again the files whose bursts were skipped.
func (t *Tracker) Rewind() {
	t.round = nil
	for _, tr := range t.trails {
		tr.skipped = false
	}
}

// Files returns how many are known.
func (t *Tracker) Files() int { return len(t.trails) }

// Folders returns the key=value folders of each file that is known.
func (t *Tracker) Folders() (keys [][]listing.Key) {
	for _, tr := range t.trails {
		keys = append(keys, t.keys(tr))
	}
	return keys
}

func (t *Tracker) keys(tr *trail) []listing.Key {
	if in := t.inputs[tr.Input]; in.isSet {
		return in.set.Keys(filepath.Dir(tr.Origin))
	}
	return nil
}

// Close closes the files.
func (t *Tracker) Close() {
	for len(t.open) > 0 {
		t.shut(t.open[0])
	}
}

// keep makes a trail's file the most recently used, and closes another if too many are open.
func (t *Tracker) keep(tr *trail) {
	t.open = append(slices.DeleteFunc(t.open, func(other *trail) bool { return other == tr }), tr)
	if len(t.open) > mostOpen {
		// One that has no name can be reached only while it is open.
		t.shut(t.open[max(slices.IndexFunc(t.open[:mostOpen], func(other *trail) bool { return !other.adrift }), 0)])
	}
}

func (t *Tracker) shut(tr *trail) {
	if tr.file != nil {
		_ = tr.file.Close() // It was only read.
		tr.file, t.open = nil, slices.DeleteFunc(t.open, func(other *trail) bool { return other == tr })
	}
}

// inherit gives a fresh trail the layout of the file that had its name before.
func (t *Tracker) inherit(tr *trail) {
	if earlier := t.latest[tr.Origin]; earlier != nil && tr.isFresh() && earlier.Rank >= tr.Donor &&
		(earlier.Rank > tr.Donor || tr.Layout != earlier.Layout || tr.Note != earlier.Note) {
		tr.Layout, tr.Note, tr.Donor = earlier.Layout, earlier.Note, earlier.Rank
		t.touch(tr)
	}
}

// touch notes that a trail must go into the next bookmark.
func (t *Tracker) touch(tr *trail) {
	if t.changed != nil {
		t.changed[tr.Number] = tr
	}
}

func (t *Tracker) warn(tr *trail, what string) { t.Logger.Warn(tr.name() + " " + what) }
