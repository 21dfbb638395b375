// Package state keeps a job's state folder.
//
// The manifest is the only file that is ever replaced, and that atomically. All others are
// only appended to, and count only as far as the manifest says. So whatever a crash has left
// half-written lies beyond what the manifest names, and any fault within that is damage.
package state

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/braid-fabric/braid/internal/disk"
)

const (
	manifestName   = "manifest"
	draftName      = "manifest.new"
	lockName       = "lock"
	snapshotPrefix = "snapshot-"
	spoolPrefix    = "spool-"
	// lockPatience covers the moment in which a process that was killed still holds its lock.
	lockPatience = 2 * time.Second
)

// Why a folder is refused.
var (
	ErrDamaged = errors.New("it is damaged")
	ErrNewer   = errors.New("it is of a newer release")
	ErrForeign = errors.New("it is not a state folder")

	errChecksum = errors.New("its checksum is wrong")
)

// Damaged reports a fault in one of the folder's files, and says what can be done.
func Damaged(name string, fault error) error {
	return fmt.Errorf("%w, in %s: %w. Nothing was changed. Mend the disk, or move the folder away to start the job afresh; "+
		"its peers then need new state folders too, or `forget`", ErrDamaged, name, fault)
}

// A Folder is a state folder that this process has locked. It is for one goroutine at a time.
type Folder struct {
	FS  disk.FS
	Dir string

	lock io.Closer
	// saved is the manifest's file as it is on disk, which is nil in a new folder.
	saved []byte
	// broken is set once it is unknown which manifest a restart would find.
	broken error
}

// Read returns a folder's manifest without locking it. It fails with fs.ErrNotExist if there is none yet.
func Read(fsys disk.FS, dir string) (Manifest, error) {
	m, _, err := read(fsys, dir)
	return m, err
}

func read(fsys disk.FS, dir string) (m Manifest, file []byte, _ error) {
	names, err := fsys.List(dir)
	if err != nil {
		return m, nil, err
	}
	if !slices.Contains(names, manifestName) {
		return m, nil, whyNoManifest(names)
	}
	f, err := fsys.Open(filepath.Join(dir, manifestName), os.O_RDONLY, 0)
	if err != nil {
		return m, nil, err
	}
	defer f.Close()
	if file, err = io.ReadAll(io.NewSectionReader(f, 0, 1<<62)); err != nil {
		return m, nil, err
	}
	m, err = decode(file)
	return m, file, err
}

func whyNoManifest(names []string) error {
	others := slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		return name == lockName || name == draftName || name == "lost+found"
	})
	switch {
	case len(others) == 0:
		return fs.ErrNotExist
	case slices.Contains(names, lockName):
		return Damaged(manifestName, errors.New("it is missing"))
	}
	return fmt.Errorf("%w, since it has %q and no manifest; give `state` a folder that is new or empty", ErrForeign, others[0])
}

// Open locks a folder, which it makes if need be, and returns its manifest or that of a new job.
func Open(fsys disk.FS, dir string) (*Folder, Manifest, error) {
	// This first look keeps a lock file out of a folder that is not ours.
	if _, err := Read(fsys, dir); errors.Is(err, fs.ErrNotExist) {
		if err := disk.MakeDir(fsys, dir, 0o700); err != nil {
			return nil, Manifest{}, err
		}
	} else if err != nil {
		return nil, Manifest{}, err
	}
	lock, err := awaitLock(fsys, filepath.Join(dir, lockName))
	if err != nil {
		return nil, Manifest{}, err
	}
	m, file, err := read(fsys, dir)
	if errors.Is(err, fs.ErrNotExist) {
		m, err = Manifest{Job: strings.ToLower(rand.Text()), Phase: New}, nil
	} else if err == nil {
		// The last process may have died before its manifest was durable, and this one acts on it.
		err = fsys.SyncDir(dir)
	}
	if err != nil {
		return nil, m, errors.Join(err, lock.Close())
	}
	return &Folder{FS: fsys, Dir: dir, lock: lock, saved: file}, m, nil
}

func awaitLock(fsys disk.FS, path string) (io.Closer, error) {
	for end := time.Now().Add(lockPatience); ; time.Sleep(20 * time.Millisecond) {
		lock, err := fsys.Lock(path)
		if !errors.Is(err, disk.ErrLocked) {
			return lock, err
		}
		if time.Now().After(end) {
			return nil, fmt.Errorf("%w; stop that one, or give each process a `state` folder of its own", err)
		}
	}
}

// Path returns that of a file in the folder.
func (f *Folder) Path(name string) string { return filepath.Join(f.Dir, name) }

// Commit changes the manifest durably, and returns the new one. The files that
// it names must have been synced. It then removes those that it no longer names.
func (f *Folder) Commit(edit func(*Manifest)) (Manifest, error) {
	if f.broken != nil {
		return Manifest{}, f.broken
	}
	var before, m Manifest
	if f.saved != nil {
		before, _ = decode(f.saved) // It was decoded or encoded here before.
		m, _ = decode(f.saved)
	}
	edit(&m)
	m.Time = time.Now().UTC()
	file, err := m.encode()
	had, has := before.files(), m.files()
	if err == nil && slices.ContainsFunc(has, func(name string) bool { return !slices.Contains(had, name) }) {
		err = f.FS.SyncDir(f.Dir) // The new files' names must not be later than the manifest.
	}
	if err == nil {
		err = f.replace(file)
	}
	if err != nil {
		f.broken = err
		return m, err
	}
	f.saved = file
	for _, name := range had {
		if !slices.Contains(has, name) {
			_ = f.FS.Remove(f.Path(name)) // The next start tries again.
		}
	}
	return m, nil
}

func (f *Folder) replace(manifest []byte) error {
	draft, err := f.FS.Open(f.Path(draftName), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	if _, err = draft.WriteAt(manifest, 0); err == nil {
		err = draft.Sync()
	}
	if err = cmp.Or(err, draft.Close()); err != nil {
		return err
	}
	if err := f.FS.Rename(f.Path(draftName), f.Path(manifestName)); err != nil {
		return err
	}
	return f.FS.SyncDir(f.Dir)
}

// files returns the names of the files that belong to a manifest.
func (m *Manifest) files() (names []string) {
	if slices.ContainsFunc(m.sections(), func(s Section) bool { return len(s) > 0 }) {
		names = append(names, snapshotName(m.Snapshot))
	}
	for i, output := range m.Outputs {
		for _, segment := range output.Spool.Segments {
			names = append(names, SegmentName(i, segment.Number))
		}
	}
	return names
}

func snapshotName(number uint64) string { return fmt.Sprintf("%s%08d", snapshotPrefix, number) }

// SegmentName returns the name of a file in the spool of the output at a place.
func SegmentName(output int, number uint64) string {
	return fmt.Sprintf("%s%d-%08d", spoolPrefix, output+1, number)
}

// Sweep removes what a crash has left beside the files of m, which must just have been committed.
func (f *Folder) Sweep(m Manifest) error {
	names, err := f.FS.List(f.Dir)
	keep := m.files()
	for _, name := range names {
		if (strings.HasPrefix(name, snapshotPrefix) || strings.HasPrefix(name, spoolPrefix)) && !slices.Contains(keep, name) {
			err = cmp.Or(err, f.FS.Remove(f.Path(name)))
		}
	}
	return err
}

// Close unlocks the folder.
func (f *Folder) Close() error { return f.lock.Close() }
