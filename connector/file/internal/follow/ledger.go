package follow

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/braid-fabric/braid/internal/disk"
)

// A bookmark must be small, and a folder may have many files. So the trails are written to a
// ledger, which is only added to, and a bookmark has the ledger's length and the few trails that
// have changed since. A ledger that is mostly out of date gives way to a new one.

const (
	version = 1
	// mostChanges is the most trails in a bookmark.
	mostChanges  = 16
	ledgerPrefix = "ledger-"
	// ledgerSlack is how many records beyond twice the trails a ledger may have.
	ledgerSlack = 1024
)

type bookmark struct {
	Version int `json:"version"`
	extent
	counters
	Changes []record `json:"changes,omitempty"`
}

// An extent is the start of a ledger.
type extent struct {
	Ledger   int64  `json:"ledger"`
	Length   int64  `json:"length"`
	Checksum uint32 `json:"checksum"`
}

// A record is a line of a ledger. It has a trail, the number of one that is gone, or a layout.
type record struct {
	Trail *entry `json:"trail,omitempty"`
	Gone  int64  `json:"gone,omitempty"`
	// Key stands for the trail's layout, or for the one in Layout.
	Key    uint64 `json:"key,string,omitempty"`
	Layout []byte `json:"layout,omitempty"`
}

// Store says where the ledgers are kept.
type Store struct {
	Disk disk.FS
	Dir  string
	// Durable, if it is not nil, returns the oldest bookmark that may still be gone on from, or nil.
	Durable func() []byte
}

type ledger struct {
	Store
	extent
	records int
	// layouts has those that the ledger holds.
	layouts map[uint64]bool
}

// Resume makes the tracker give bookmarks, and go on after a saved one unless that is nil. It must come first.
func (t *Tracker) Resume(store Store, saved []byte) error {
	t.ledger, t.changed = &ledger{Store: store}, map[int64]*trail{}
	var from bookmark
	if saved != nil {
		var err error
		if from, err = parseBookmark(saved); err != nil {
			return err
		}
		if err := t.restore(from); err != nil {
			return fmt.Errorf("%s is damaged, so it is not known which rows have been read; mend the disk, or move the state folder away to start the job afresh: %w",
				t.ledger.path(from.Ledger), err)
		}
	}
	// Later ledgers are of a run whose progress was not kept.
	t.ledger.Ledger = from.Ledger
	return t.ledger.tidy(func(number int64) bool { return number != from.Ledger })
}

func parseBookmark(data []byte) (b bookmark, err error) {
	if err = json.Unmarshal(data, &b); b.Version > version {
		return b, fmt.Errorf("the place in the followed files was saved by a later release, in version %d; run that release", b.Version)
	} else if err != nil || b.Version != version || b.Length < 0 {
		return b, errors.New("the saved place in the followed files is damaged, or is that of another kind of input; mend the disk, or move the state folder away to start the job afresh")
	}
	return b, nil
}

func (t *Tracker) restore(from bookmark) error {
	records, err := t.ledger.read(from.extent)
	if err != nil {
		return err
	}
	entries, layouts := map[int64]*entry{}, map[uint64]string{}
	for _, r := range append(records, from.Changes...) {
		switch {
		case r.Trail != nil && (r.Trail.Input < 0 || r.Trail.Input >= len(t.inputs) || r.Trail.Offset < 0):
			return errors.New("it is of other inputs")
		case r.Trail != nil:
			r.Trail.Layout, entries[r.Trail.Number] = layouts[r.Key], r.Trail
		case r.Gone != 0:
			delete(entries, r.Gone)
		default:
			layouts[r.Key] = string(r.Layout)
		}
	}
	now := time.Now()
	for _, number := range slices.Sorted(maps.Keys(entries)) {
		t.trails = append(t.trails, &trail{entry: *entries[number], foundAt: now, changedAt: now, lostAt: now})
	}
	t.counters = from.counters
	return nil
}

// Bookmark returns all that Resume needs to go on after the rows that have been given. What it refers to is on disk.
func (t *Tracker) Bookmark() ([]byte, error) {
	l := t.ledger
	var err error
	switch {
	case l.layouts == nil || l.records > 2*len(t.trails)+ledgerSlack:
		err = l.renew(t.trails)
		clear(t.changed)
	case len(t.changed) > mostChanges || !l.hasLayouts(t.changed):
		err = l.add(l.describe(t.changed))
		t.changed = map[int64]*trail{}
	}
	if err != nil {
		return nil, fmt.Errorf("saving the place in the followed files: %w", err)
	}
	return json.Marshal(bookmark{version, l.extent, t.counters, l.describe(t.changed)})
}

func layoutKey(layout string) uint64 { return xxh3.HashString(layout) }

func (l *ledger) hasLayouts(trails map[int64]*trail) bool {
	for _, tr := range trails {
		if tr != nil && tr.Layout != "" && !l.layouts[layoutKey(tr.Layout)] {
			return false
		}
	}
	return true
}

// describe returns the records of some trails, each after that of its layout if the ledger lacks it.
func (l *ledger) describe(trails map[int64]*trail) (records []record) {
	for _, number := range slices.Sorted(maps.Keys(trails)) {
		tr := trails[number]
		if tr == nil {
			records = append(records, record{Gone: number})
			continue
		}
		var key uint64
		if tr.Layout != "" {
			if key = layoutKey(tr.Layout); !l.layouts[key] {
				records, l.layouts[key] = append(records, record{Key: key, Layout: []byte(tr.Layout)}), true
			}
		}
		records = append(records, record{Trail: &tr.entry, Key: key})
	}
	return records
}

func (l *ledger) path(number int64) string {
	return filepath.Join(l.Dir, ledgerPrefix+strconv.FormatInt(number, 10))
}

// renew starts the next ledger, and removes those that no bookmark needs any more.
func (l *ledger) renew(trails []*trail) error {
	l.extent, l.records, l.layouts = extent{Ledger: l.Ledger + 1}, 0, map[uint64]bool{}
	all := make(map[int64]*trail, len(trails))
	for _, tr := range trails {
		all[tr.Number] = tr
	}
	if err := cmp.Or(l.add(l.describe(all)), l.Disk.SyncDir(l.Dir)); err != nil || l.Durable == nil {
		return err
	}
	oldest, _ := parseBookmark(l.Durable()) // Without one, every ledger is kept.
	return l.tidy(func(number int64) bool { return number < oldest.Ledger })
}

func (l *ledger) add(records []record) (err error) {
	var lines bytes.Buffer
	for _, r := range records {
		if err := json.NewEncoder(&lines).Encode(r); err != nil {
			return err
		}
	}
	file, err := l.Disk.Open(l.path(l.Ledger), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	if _, err := file.WriteAt(lines.Bytes(), l.Length); err != nil {
		return err
	}
	l.Length, l.Checksum, l.records = l.Length+int64(lines.Len()), crc32.Update(l.Checksum, crc32.IEEETable, lines.Bytes()), l.records+len(records)
	return file.Sync()
}

func (l *ledger) read(e extent) (records []record, _ error) {
	file, err := l.Disk.Open(l.path(e.Ledger), os.O_RDONLY, 0)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.NewSectionReader(file, 0, e.Length))
	if err != nil {
		return nil, err
	}
	if int64(len(data)) != e.Length || crc32.ChecksumIEEE(data) != e.Checksum {
		return nil, errors.New("its checksum is wrong")
	}
	for line := range bytes.Lines(data) {
		var r record
		if err := json.Unmarshal(line, &r); err != nil {
			return nil, err
		}
		records = append(records, r)
	}
	return records, nil
}

// tidy removes some ledgers.
func (l *ledger) tidy(needless func(number int64) bool) error {
	if err := disk.MakeDir(l.Disk, l.Dir, 0o700); err != nil {
		return err
	}
	names, err := l.Disk.List(l.Dir)
	for _, name := range names {
		digits, ok := strings.CutPrefix(name, ledgerPrefix)
		if number, parseErr := strconv.ParseInt(digits, 10, 64); ok && parseErr == nil && needless(number) {
			err = errors.Join(err, l.Disk.Remove(filepath.Join(l.Dir, name)))
		}
	}
	return err
}
