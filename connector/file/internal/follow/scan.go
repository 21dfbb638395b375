package follow

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/braid-fabric/braid/connector/file/internal/listing"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// An identity is a file's ID, or its path on a file system that has no IDs.
type identity struct {
	id   listing.ID
	path string
}

func identify(path string, stamp listing.Stamp) identity {
	if stamp.ID == (listing.ID{}) {
		return identity{path: path}
	}
	return identity{id: stamp.ID}
}

// A sighting is a file under one of the followed names.
type sighting struct {
	listing.File
	input int
}

// A scan is one look at the names, which brings the trails up to date.
type scan struct {
	*Tracker
	now       time.Time
	sightings []sighting
	sighted   map[identity]sighting
	// followed has the names that have a file now, or had one that is still known.
	followed map[string]bool
	claimed  map[identity]bool
	folders  map[string][]fs.DirEntry
	// rotationNames has, for a folder and the name of a log, the names there that are rotations of it.
	rotationNames map[string]map[string][]string
	// rotated has the trails near which files may have been rotated out of sight.
	rotated []*trail
	// observed has the file that each name had when it was looked at.
	observed map[string]listing.ID
	// repeating has the fresh trails that are edited copies of files that were read.
	repeating []*trail
}

// match finds the file of each trail, and gives the other files fresh ones. It can be undone.
func (s *scan) match() error {
	t := s.Tracker
	if err := s.list(); err != nil || t.absent {
		return err
	}
	if t.scans++; t.Numbers == 0 && t.scans == 1 {
		s.passOverRotated()
	}
	for _, tr := range t.trails {
		if err := s.locate(tr); err != nil {
			return err
		}
	}
	for _, seen := range s.sightings {
		if tr := s.add(seen.File, seen.input); tr != nil {
			tr.listed, tr.Origin = true, s.origin(seen.Path)
			s.rotated = append(s.rotated, tr)
		}
	}
	for _, tr := range s.rotated {
		s.addRotated(tr)
	}
	for _, tr := range t.trails {
		if err := s.succeed(tr); err != nil {
			return err
		}
	}
	return nil
}

// conclude acts on what match has found.
func (s *scan) conclude() {
	for _, tr := range s.repeating {
		s.warn(tr, "has changed in the part that was read, and is read again from its start, so rows may come twice")
	}
	s.arrange()
	s.trails = slices.DeleteFunc(s.trails, s.retire)
	s.nextScan = s.now.Add(time.Duration(len(s.trails)) * pausePerFile)
}

// list finds the files that have the followed names. A name may lack one for a while. To go on after
// a failure, or without a folder, would lose the trails of its files and read those again when they are back.
func (s *scan) list() error {
	wasAbsent := s.absent
	s.absent = false
	for i := range s.inputs {
		files, err := s.inputs[i].list(s)
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		if len(files) == 0 && s.isAbsent(i) {
			if s.absent = true; !wasAbsent {
				s.Logger.Warn(suggest.Printable(s.inputs[i].path) + ": the folder is gone, so the reading waits for it")
			}
		}
		s.followed[s.inputs[i].path] = true
		for _, file := range files {
			s.observe(file.Path, file.ID)
			if id := identify(file.Path, file.Stamp); s.sighted[id].Path == "" {
				s.sightings, s.sighted[id], s.followed[file.Path] = append(s.sightings, sighting{file, i}), sighting{file, i}, true
			}
		}
	}
	for _, tr := range s.trails {
		s.followed[tr.Origin] = true
	}
	return nil
}

func (in *input) list(s *scan) ([]listing.File, error) {
	if !in.isSet {
		stamp, err := s.stat(in.path)
		if err != nil {
			return nil, err
		} else if stamp.Kind.IsRegular() {
			return []listing.File{{Path: in.path, Stamp: stamp}}, nil
		}
		if in.set, in.isSet = listing.Parse(in.path); !in.isSet { // A folder may have been missing at the start.
			return nil, nil
		}
	}
	return in.set.List()
}

// isAbsent reports whether the folder is missing in which an input had files, as it is when a disk is not mounted.
func (s *scan) isAbsent(input int) bool {
	in := s.inputs[input]
	at := slices.IndexFunc(s.trails, func(tr *trail) bool { return tr.Input == input })
	if at < 0 {
		return false
	}
	folder := in.path
	if in.isSet {
		folder = in.set.Root()
	} else if s.trails[at].Origin == in.path {
		folder = filepath.Dir(in.path)
	}
	_, err := os.Stat(folder)
	return err != nil
}

func (s *scan) folder(path string) []fs.DirEntry {
	entries, ok := s.folders[path]
	if !ok {
		entries, _ = s.names.readDir(path) // A log may be readable in a folder that is not.
		s.folders[path] = entries
	}
	return entries
}

// files returns those in a folder whose names are wanted.
func (s *scan) files(folder string, wanted func(name string) bool) []listing.File {
	var names []string
	for _, entry := range s.folder(folder) {
		if !entry.IsDir() && wanted(entry.Name()) {
			names = append(names, entry.Name())
		}
	}
	return s.statAll(folder, names)
}

func (s *scan) statAll(folder string, names []string) (files []listing.File) {
	for _, name := range names {
		path := filepath.Join(folder, name)
		if stamp, err := s.stat(path); err == nil && stamp.Kind.IsRegular() {
			files = append(files, listing.File{Path: path, Stamp: stamp})
		}
	}
	return files
}

// passOverRotated notes the time of the files that were rotated out of the followed names before the first start.
func (s *scan) passOverRotated() {
	done := map[string]bool{}
	for path := range s.followed {
		folder := filepath.Dir(path)
		if done[folder] {
			continue
		}
		done[folder] = true
		for _, file := range s.files(folder, func(name string) bool {
			path := filepath.Join(folder, name)
			return !s.followed[path] && s.origin(path) != path
		}) {
			s.Since = max(s.Since, file.Modified)
		}
	}
}

// origin returns the followed name of which a path is a rotation, or else the path.
func (s *scan) origin(path string) string {
	for _, original := range slices.Backward(listing.Originals(path)) {
		if s.followed[original] {
			return original
		}
	}
	return path
}

// locate finds the file of a trail, and checks that it has only grown.
func (s *scan) locate(tr *trail) error {
	if tr.Lost {
		if tr.isRotated() { // A scan can miss a file that is renamed while its folder is listed.
			s.rotated = append(s.rotated, tr)
		}
		return nil
	}
	id := identify(tr.Path, tr.stamp())
	seen, listed := s.sighted[id]
	file, named := seen.File, listed
	if !named {
		file, named = s.search(tr)
	}
	if !named && tr.file != nil {
		stamp, err := listing.StatOpen(tr.file)
		if file = (listing.File{Path: tr.Path, Stamp: stamp}); err != nil {
			s.shut(tr)
		}
	}
	if s.claimed[id] || (!named && tr.file == nil) {
		s.lose(tr, false)
		return nil
	}
	before := tr.Path
	changed := !tr.stamp().Same(file.Stamp)
	tr.Path = file.Path
	if same, err := s.confirm(tr, file.Stamp); err != nil {
		return err
	} else if !same {
		tr.Path = before
		s.lose(tr, file.Path == before)
		return nil
	}
	// A fresh file has no marks that would show a truncation.
	if file.Path != before || named == tr.adrift || (changed && tr.isFresh()) {
		s.rotated = append(s.rotated, tr)
		if listed && !listing.IsRotation(file.Path, tr.Origin) {
			tr.Input, tr.Origin = seen.input, s.origin(file.Path)
		}
		s.touch(tr)
	}
	s.claimed[id], tr.listed, tr.adrift = true, listed, !named
	return nil
}

// search looks for a file that has left the followed names, in its folder and in those just below.
func (s *scan) search(tr *trail) (listing.File, bool) {
	id := identify(tr.Path, tr.stamp())
	if stamp, err := s.stat(tr.Path); err == nil && identify(tr.Path, stamp) == id {
		return listing.File{Path: tr.Path, Stamp: stamp}, true
	}
	if tr.adrift {
		return listing.File{}, false
	}
	// Any name will do for a single log, if the ID cannot have passed to a stranger unnoticed.
	single := !s.inputs[tr.Input].isSet
	anyName := single && (tr.file != nil || !tr.isFresh())
	isOwn := func(file listing.File) bool { return identify(file.Path, file.Stamp) == id }
	folder := filepath.Dir(tr.Path)
	files := s.rotations(folder, tr.Origin)
	if anyName && !slices.ContainsFunc(files, isOwn) {
		files = s.files(folder, func(string) bool { return true })
	}
	for _, entry := range s.folder(folder) {
		if single && entry.IsDir() && !slices.ContainsFunc(files, isOwn) {
			files = s.files(filepath.Join(folder, entry.Name()), func(name string) bool {
				return name == filepath.Base(tr.Origin) || listing.IsRotation(name, tr.Origin)
			})
		}
	}
	if at := slices.IndexFunc(files, isOwn); at >= 0 {
		return files[at], true
	}
	return listing.File{}, false
}

func (s *scan) lose(tr *trail, rewritten bool) {
	s.shut(tr)
	tr.Lost, tr.Rewritten, tr.lostAt, tr.lostInScan = true, rewritten, s.now, s.scans
	s.rotated = append(s.rotated, tr)
	s.touch(tr)
}

// add returns a fresh trail for a file, or nil if it has a trail.
func (s *scan) add(file listing.File, input int) *trail {
	id := identify(file.Path, file.Stamp)
	if s.claimed[id] {
		return nil
	}
	s.Numbers++
	tr := &trail{entry: entry{Number: s.Numbers, Input: input, Path: file.Path}}
	s.see(tr, file.Stamp)
	s.touch(tr)
	tr.foundAt, tr.changedAt = s.now, s.now
	s.trails, s.claimed[id] = append(s.trails, tr), true
	return tr
}

// addRotated adds the files that had a followed name only between two scans, or while no process ran, and the copies of them.
func (s *scan) addRotated(near *trail) {
	for _, folder := range near.folders() {
		for _, file := range s.rotations(folder, near.Origin) {
			if file.Modified <= s.Since {
				continue
			}
			if tr := s.add(file, near.Input); tr != nil {
				tr.Origin = near.Origin
			}
		}
	}
}

// arrange puts the trails in the order of reading: by their names, but with a log after its rotated files.
func (s *scan) arrange() {
	slices.SortFunc(s.trails, func(a, b *trail) int {
		switch {
		case a.isFresh() != b.isFresh():
			return cmp.Compare(b.Rank, a.Rank)
		case !a.isFresh():
			return cmp.Compare(a.Rank, b.Rank)
		case a.Input != b.Input || a.Origin != b.Origin:
			return cmp.Or(cmp.Compare(a.Input, b.Input), listing.Compare(a.Origin, b.Origin))
		case a.isRotated() != b.isRotated() && a.isRotated():
			return -1
		case a.isRotated() != b.isRotated():
			return 1
		}
		return listing.CompareRotations(listing.File{Path: a.Path, Stamp: a.stamp()}, listing.File{Path: b.Path, Stamp: b.stamp()})
	})
	clear(s.byPath)
	clear(s.latest)
	for _, tr := range s.trails {
		if s.inherit(tr); !tr.isFresh() {
			s.latest[tr.Origin] = tr
		}
	}
	newer := map[string]bool{}
	for _, tr := range slices.Backward(s.trails) {
		if tr.Lost || tr.replaced {
			continue
		}
		folder := filepath.Dir(tr.Path)
		s.byPath[tr.Path] = tr
		tr.overtaken = tr.overtaken || newer[folder] || (!s.inputs[tr.Input].isSet && tr.Input < len(s.inputs)-1)
		newer[folder] = newer[folder] || (tr.isFresh() && tr.changedAt.Equal(s.now) && tr.Size > 0)
	}
}
