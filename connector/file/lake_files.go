package file

// This file keeps the finished files of a partitioned output hidden, and then gives them their names.

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/connector/file/internal/hive"
	"github.com/braid-fabric/braid/connector/file/internal/partial"
	"github.com/braid-fabric/braid/internal/disk"
	"github.com/braid-fabric/braid/internal/text/suggest"
	"github.com/braid-fabric/braid/internal/text/template"
)

type lakeFiles struct {
	fsys           disk.FS
	template       template.Template
	layout         *hive.Layout
	extension, tag string
	// inside says that the hidden files lie inside the data set.
	inside bool

	finished  []*lakeFile
	published int64
	// stranded says that the finished files could not be given their names, and must not be removed.
	stranded bool
}

// hiding returns the folder of the hidden files. It lies beside the data set
// if it can, because Polars refuses a folder that has any other kind of file in it.
func (l *lakeFiles) hiding() string {
	if l.inside {
		return filepath.Join(l.template.Root, ".braid."+l.tag+".partial")
	}
	above, name := filepath.Split(l.template.DataSet())
	return filepath.Join(above, "."+strings.ToValidUTF8(name[:min(len(name), 200)], "")+"."+l.tag+".partial")
}

func (l *lakeFiles) hidden(serial int64) string {
	return filepath.Join(l.hiding(), strconv.FormatInt(serial, 10))
}

// chooseHiding tries whether a file can be moved in from beside the data set, which may be a disk of its own.
// It removes what a run that was killed before its first checkpoint has left in either place.
func (l *lakeFiles) chooseHiding() error {
	l.inside = true
	if err := l.makeHiding(); err != nil {
		return err
	}
	movable, target := false, l.hidden(0)
	if name := filepath.Base(l.template.DataSet()); name != "." && name != ".." && !os.IsPathSeparator(name[0]) {
		l.inside = false
		movable = l.moveProbe(target) == nil
		_, l.inside = l.sweep(), true // The folder may be out of reach.
	}
	err := l.sweep()
	l.inside = !movable
	return err
}

// moveProbe moves an empty file, which readers pass over.
func (l *lakeFiles) moveProbe(to string) error {
	if err := l.makeHiding(); err != nil {
		return err
	}
	file, err := partial.Create(l.fsys, l.hidden(0), 0o600)
	if err != nil {
		return err
	}
	file.Close()
	return l.fsys.Rename(l.hidden(0), to)
}

func (l *lakeFiles) makeHiding() error { return disk.MakeDir(l.fsys, l.hiding(), 0o777) }

// removeHiding removes the folder if it is empty.
func (l *lakeFiles) removeHiding() {
	if l.fsys.Remove(l.hiding()) == nil {
		_ = l.fsys.SyncDir(filepath.Dir(l.hiding())) // An empty folder does no harm.
	}
}

func (l *lakeFiles) discard(files []*lakeFile) {
	for _, f := range files {
		_ = l.fsys.Remove(l.hidden(f.Serial)) // The next start of a job with state removes what is left.
	}
}

// noteNames writes beside the finished files where each belongs, since the values in its path may be nowhere else.
func (l *lakeFiles) noteNames() {
	var lines []byte
	for _, f := range l.finished {
		folder := filepath.Join(l.template.Root, filepath.Join(l.layout.Folders(f.Values)...))
		lines = fmt.Appendf(lines, "%d\t%s\n", f.Serial, filepath.Join(folder, l.layout.Stem(f.Values)+l.extension))
	}
	_ = replaceFile(l.fsys, filepath.Join(l.hiding(), "names.txt"), lines) // The job has failed already.
}

// sweep removes the hidden files that are not among the finished ones.
func (l *lakeFiles) sweep() error {
	names, err := l.fsys.List(l.hiding())
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	wanted := map[string]bool{}
	for _, f := range l.finished {
		wanted[l.hidden(f.Serial)] = true
	}
	for _, name := range names {
		if path := filepath.Join(l.hiding(), name); !wanted[path] {
			err = errors.Join(err, l.fsys.Remove(path))
		}
	}
	l.removeHiding()
	return err
}

// publish names the first files. A hidden name goes in the same step, so a file that lacks it has been published.
func (l *lakeFiles) publish(count int) error {
	if count == 0 {
		return nil
	}
	l.stranded = true
	folders, err := l.makeFolders(l.finished[:count])
	if err != nil {
		return err
	}
	// A file must not lose its hidden name for one in a folder that a power cut could take away.
	if err := l.sync(folders.parents); err != nil {
		return err
	}
	for _, f := range l.finished[:count] {
		if err := folders.name(f); err != nil {
			return err
		}
		l.finished, l.published = l.finished[1:], l.published+1
	}
	if err := l.sync(folders.leaves()); err != nil {
		return err
	}
	err = l.fsys.SyncDir(l.hiding())
	l.stranded = false
	l.removeHiding()
	return err
}

func (l *lakeFiles) sync(folders map[string]bool) error {
	var syncing errgroup.Group
	syncing.SetLimit(atOnce)
	for _, folder := range slices.Sorted(maps.Keys(folders)) {
		syncing.Go(func() error { return l.fsys.SyncDir(folder) })
	}
	return syncing.Wait()
}

// recover takes the finished files of a checkpoint, of which the last run may have published some.
func (l *lakeFiles) recover(files []*lakeFile) error {
	if len(files) == 0 {
		return nil
	}
	folders, err := l.makeFolders(files)
	if err != nil {
		return err
	}
	for _, f := range files {
		info, err := l.fsys.Stat(l.hidden(f.Serial))
		if errors.Is(err, fs.ErrNotExist) || err == nil && folders.has(f, info) {
			l.published++
			continue
		} else if err != nil {
			return err
		}
		file, err := partial.Reopen(l.fsys, l.hidden(f.Serial), f.Data)
		if err != nil {
			return err
		}
		err = file.Verify(partial.Prefix{Size: info.Size(), Sum: f.Data.Sum})
		if file.Close(); err != nil {
			return err
		}
		l.finished = append(l.finished, f)
	}
	return l.sync(folders.leaves()) // That run may have been killed between a rename and its sync.
}

// lakeFolders are the folders of some files.
type lakeFolders struct {
	*lakeFiles
	of map[*lakeFile]string
	// made has the path that each wanted one was given, and parents the folders that hold those.
	made    map[string]string
	parents map[string]bool
	listed  map[string][]string
	// numbers has the last number that each path without one has had, and named those that have been given one here.
	numbers map[string]int
	named   map[string]bool
}

func (l *lakeFiles) makeFolders(files []*lakeFile) (*lakeFolders, error) {
	d := &lakeFolders{
		lakeFiles: l, of: map[*lakeFile]string{}, made: map[string]string{}, parents: map[string]bool{},
		listed: map[string][]string{}, numbers: map[string]int{}, named: map[string]bool{},
	}
	if err := disk.MakeDir(l.fsys, l.template.Root, 0o777); err != nil {
		return nil, err
	}
	for _, f := range files {
		path := l.template.Root
		for i, name := range l.layout.Folders(f.Values) {
			wanted := filepath.Join(path, name)
			if d.parents[path] = true; d.made[wanted] == "" {
				made, err := d.makeFolder(path, name, l.layout.Unfolded(i, f.Values))
				if err != nil {
					return nil, errorAt(wanted, err)
				}
				d.made[wanted] = made
			}
			path = d.made[wanted]
		}
		d.of[f] = path
		if _, err := d.list(path); err != nil {
			return nil, errorAt(path, err)
		}
	}
	return d, nil
}

func errorAt(path string, err error) error {
	return fmt.Errorf("%s: %s", suggest.Printable(path), withoutPaths(err).Error())
}

// makeFolder uses the other name, if there is one, where the file system takes the name for that of another
// folder. Some take North for north, which would give the rows of one value the other.
func (d *lakeFolders) makeFolder(parent, name, other string) (string, error) {
	path := filepath.Join(parent, name)
	err := d.fsys.Mkdir(path, 0o777)
	if !errors.Is(err, fs.ErrExist) {
		return path, err
	} else if other == "" {
		return path, nil
	}
	for range 2 { // Another job may have made it since the folder was listed.
		names, err := d.list(parent)
		if _, found := slices.BinarySearch(names, name); found || err != nil {
			return path, err
		}
		delete(d.listed, parent)
	}
	return d.makeFolder(parent, other, "")
}

// list also notes the numbers that are taken.
func (d *lakeFolders) list(folder string) (_ []string, err error) {
	names, known := d.listed[folder]
	if known {
		return names, nil
	} else if names, err = d.fsys.List(folder); err != nil {
		return nil, err
	}
	d.listed[folder] = names
	for _, name := range names {
		if stem, number, ok := d.splitNumber(name); ok {
			d.numbers[filepath.Join(folder, stem)] = max(d.numbers[filepath.Join(folder, stem)], number)
		}
	}
	return names, nil
}

// splitNumber returns a stem with its hyphen.
func (d *lakeFolders) splitNumber(name string) (stem string, number int, ok bool) {
	name, ok = strings.CutSuffix(name, d.extension)
	at := strings.LastIndexByte(name, '-') + 1
	n, err := strconv.ParseUint(name[at:], 10, 31)
	return name[:at], int(n), ok && at > 0 && len(name)-at >= 6 && err == nil
}

func (d *lakeFolders) leaves() map[string]bool {
	leaves := map[string]bool{}
	for _, folder := range d.of {
		leaves[folder] = true
	}
	return leaves
}

// name gives a file the next number that no other has.
func (d *lakeFolders) name(f *lakeFile) error {
	stem := filepath.Join(d.of[f], d.layout.Stem(f.Values)+"-")
	if d.named[stem] { // A power cut must not undo the file before and leave this one, which would change their order.
		if err := d.fsys.SyncDir(d.of[f]); err != nil {
			return err
		}
	}
	for d.named[stem] = true; ; {
		d.numbers[stem]++
		path := fmt.Sprintf("%s%06d%s", stem, d.numbers[stem], d.extension)
		if err := d.fsys.RenameNew(d.hidden(f.Serial), path); err == nil {
			return nil
		} else if !errors.Is(err, fs.ErrExist) {
			return errorAt(path, err)
		}
	}
}

// has finds a hidden file among the published ones. A kill can leave it
// under both names where a file system publishes by a link and a removal.
func (d *lakeFolders) has(f *lakeFile, hidden fs.FileInfo) bool {
	stem := d.layout.Stem(f.Values) + "-"
	return slices.ContainsFunc(d.listed[d.of[f]], func(name string) bool {
		if !strings.HasPrefix(name, stem) {
			return false
		}
		info, err := d.fsys.Stat(filepath.Join(d.of[f], name))
		return err == nil && os.SameFile(info, hidden)
	})
}
