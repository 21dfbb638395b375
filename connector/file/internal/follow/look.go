package follow

// A rotation may overtake a look at the names, which then misses a file or has it under the wrong
// name. Acting on that would read a file twice or out of order. So a look that finds anything moved
// counts only if the names are still the same afterwards. Otherwise it is undone and made again.

import (
	"io/fs"
	"path/filepath"
	"slices"
	"time"

	"github.com/braid-fabric/braid/connector/file/internal/listing"
)

// scan brings the trails up to date.
func (t *Tracker) scan() error {
	const mostLooks = 100 // A file system whose IDs keep changing must not stop the reading.
	for looks := 1; ; looks++ {
		undo := t.remember()
		s := t.newScan()
		t.outrun = false
		if err := s.match(); err != nil || t.absent {
			t.nextScan = s.now.Add(longestPause)
			return err
		}
		if looks == mostLooks || (!t.outrun && s.stillHolds()) {
			s.conclude()
			return nil
		}
		undo()
	}
}

func (t *Tracker) newScan() *scan {
	return &scan{
		Tracker: t, now: time.Now(), sighted: map[identity]sighting{}, followed: map[string]bool{},
		claimed: map[identity]bool{}, folders: map[string][]fs.DirEntry{}, observed: map[string]listing.ID{},
		rotationNames: map[string]map[string][]string{},
	}
}

// remember returns a function that takes the trails back to how they are now.
func (t *Tracker) remember() (undo func()) {
	trails, counters, scans := slices.Clone(t.trails), t.counters, t.scans
	values := make([]trail, len(trails))
	for i, tr := range trails {
		values[i] = *tr
	}
	return func() {
		for _, added := range t.trails[len(trails):] {
			t.shut(added)
			delete(t.changed, added.Number)
		}
		for i, tr := range trails {
			if tr.stamp().ID != values[i].stamp().ID {
				t.shut(tr)
			}
			values[i].file = tr.file
			*tr = values[i]
		}
		t.trails, t.counters, t.scans = trails, counters, scans
	}
}

// stat returns a name's stamp, and notes which file had the name.
func (s *scan) stat(path string) (listing.Stamp, error) {
	stamp, err := s.names.stat(path)
	s.observe(path, stamp.ID)
	return stamp, err
}

// observe takes the zero ID for a name that has no file.
func (s *scan) observe(path string, id listing.ID) {
	if before, ok := s.observed[path]; ok && before != id {
		s.outrun = true
	}
	s.observed[path] = id
}

// stillHolds reports whether each log that has moved, and its rotated files, are still where the look saw them.
func (s *scan) stillHolds() bool {
	again := s.newScan()
	done := map[[2]string]bool{}
	for _, near := range s.rotated {
		for _, folder := range near.folders() {
			if done[[2]string{folder, near.Origin}] {
				continue
			}
			done[[2]string{folder, near.Origin}] = true
			before := s.rotations(folder, near.Origin)
			if !slices.EqualFunc(before, again.rotations(folder, near.Origin), func(a, b listing.File) bool { return a.Path == b.Path }) {
				return false
			}
		}
		_, _ = again.stat(near.Origin) // It may have no file.
	}
	for path, id := range again.observed {
		if before, ok := s.observed[path]; ok && before != id {
			return false
		}
	}
	return !s.outrun
}

// rotations returns the files in a folder that are named as rotations of a log.
func (s *scan) rotations(folder, log string) []listing.File {
	if s.rotationNames[folder] == nil {
		s.rotationNames[folder] = map[string][]string{}
		for _, entry := range s.folder(folder) {
			for _, original := range listing.Originals(entry.Name()) {
				s.rotationNames[folder][original] = append(s.rotationNames[folder][original], entry.Name())
			}
		}
	}
	return s.statAll(folder, s.rotationNames[folder][filepath.Base(log)])
}

// folders returns those in which the rotated files of a trail's log may be.
func (tr *trail) folders() []string {
	return slices.Compact([]string{filepath.Dir(tr.Origin), filepath.Dir(tr.Path)})
}
