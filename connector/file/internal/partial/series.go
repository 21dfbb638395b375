package partial

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/braid-fabric/braid/internal/disk"
)

// Naming says how a file is named when it is published.
type Naming uint8

const (
	// Replace takes the plain name from any file that has it.
	Replace Naming = iota
	// PlainIfFree takes the plain name if no file has it, and else the next number.
	PlainIfFree
	// Numbered takes the next number that no file has.
	Numbered
)

// A Serial counts the hidden files of one writer, from 1. It is not the number in a published name.
type Serial int64

// A Series is the files of one output. Each is written under a hidden name beside its final one.
type Series struct {
	fsys            disk.FS
	stem, extension string
	naming          Naming
	resumable       bool
	// final is the plain name with links followed, and mode that of a file which has it.
	final string
	mode  *fs.FileMode
	// A hidden file is named folder + prefix + its serial + suffix.
	folder, prefix string

	// Number is that of the last numbered file.
	Number int
	listed bool
}

const suffix = ".partial"

// NewSeries returns the series whose plain name is stem + extension. A writer that will
// go on after a restart gives a tag for its hidden files, and any other an empty one.
func NewSeries(fsys disk.FS, stem, extension string, naming Naming, tag string) (s *Series, err error) {
	s = &Series{fsys: fsys, stem: stem, extension: extension, naming: naming, resumable: tag != "", final: stem + extension}
	if _, isReal := fsys.(disk.OS); isReal && naming != Numbered {
		if s.final, err = followLinks(s.final); err != nil {
			return nil, err
		}
		if naming == Replace && isMounted(s.final) {
			return nil, errors.New("it is mounted by itself, so a finished file cannot take its place; mount its folder instead")
		}
	}
	if naming != Numbered {
		if old, err := fsys.Stat(s.final); err == nil {
			s.mode = new(old.Mode().Perm())
		}
	}
	if tag == "" {
		tag = rand.Text()[:8]
	}
	folder, name := filepath.Split(s.final)
	s.folder, s.prefix = folder, "."+strings.ToValidUTF8(name[:min(len(name), 200)], "")+"."+tag+"-"
	return s, nil
}

// followLinks follows symbolic links, also to a file that is not there yet.
func followLinks(path string) (string, error) {
	for range 40 {
		target, err := os.Readlink(path)
		if err != nil {
			return path, nil // It is no link.
		}
		if !filepath.IsAbs(target) {
			folder, _ := filepath.Split(path)
			target = folder + target // Not cleaned, as the folder may be a link too.
		}
		path = target
	}
	return "", errors.New("too many levels of symbolic links")
}

// Hidden returns the path of a file that is not published.
func (s *Series) Hidden(serial Serial) string {
	return s.folder + s.prefix + strconv.FormatInt(int64(serial), 10) + suffix
}

// Create starts a hidden file.
func (s *Series) Create(serial Serial) (*File, error) {
	perm := fs.FileMode(0o666)
	if s.mode != nil {
		perm = *s.mode | 0o600 // It may have to be opened again.
	}
	f, err := Create(s.fsys, s.Hidden(serial), perm)
	if err == nil {
		f.mode, f.summed = s.mode, s.resumable
	}
	return f, err
}

// Reopen is [Reopen] for a hidden file.
func (s *Series) Reopen(serial Serial, saved Prefix) (*File, error) {
	f, err := Reopen(s.fsys, s.Hidden(serial), saved)
	if err == nil {
		f.mode = s.mode
	}
	return f, err
}

// Discard removes a hidden file, if it can.
func (s *Series) Discard(serial Serial) { _ = s.fsys.Remove(s.Hidden(serial)) }

// Sync makes the names of the hidden files durable.
func (s *Series) Sync() error { return s.fsys.SyncDir(s.folder + ".") }

// Sweep removes this writer's hidden files that are not wanted.
func (s *Series) Sweep(wanted func(Serial) bool) error {
	names, err := s.list(s.folder)
	for _, name := range names {
		if digits, ok := between(name, s.prefix, suffix); ok {
			if n, parseErr := strconv.ParseInt(digits, 10, 64); parseErr == nil && !wanted(Serial(n)) {
				err = errors.Join(err, s.fsys.Remove(s.folder+name))
			}
		}
	}
	return err
}

func (s *Series) list(folder string) ([]string, error) {
	names, err := s.fsys.List(folder + ".")
	if errors.Is(err, fs.ErrPermission) { // A drop box can be written, but not listed.
		return nil, nil
	}
	return names, err
}

func between(name, prefix, suffix string) (string, bool) {
	name, starts := strings.CutPrefix(name, prefix)
	name, ends := strings.CutSuffix(name, suffix)
	return name, starts && ends
}

// numbers returns those of the published files that are there.
func (s *Series) numbers() (numbers []int, err error) {
	folder, base := filepath.Split(s.stem)
	names, err := s.list(folder)
	for _, name := range names {
		if digits, ok := between(name, base+"-", s.extension); ok && len(digits) >= 6 {
			if n, err := strconv.ParseUint(digits, 10, 31); err == nil {
				numbers = append(numbers, int(n))
			}
		}
	}
	return numbers, err
}

// CatchUp numbers on from the files that are there.
func (s *Series) CatchUp() error {
	numbers, err := s.numbers()
	for _, n := range numbers {
		s.Number = max(s.Number, n)
	}
	return err
}

func (s *Series) numbered(number int) string {
	return fmt.Sprintf("%s-%06d%s", s.stem, number, s.extension)
}

// Publish gives a finished file its name, durably, and returns that. The hidden name goes
// in the same step, so a file that lacks it has been published, wherever it is now.
func (s *Series) Publish(serial Serial) (name string, err error) {
	hidden := s.Hidden(serial)
	switch s.naming {
	case Replace:
		err = s.fsys.Rename(hidden, s.final)
	case PlainIfFree:
		err = s.fsys.RenameNew(hidden, s.final)
	}
	if s.naming == Numbered || (s.naming == PlainIfFree && errors.Is(err, fs.ErrExist)) {
		return s.publishNumbered(hidden)
	} else if err != nil {
		return "", err
	}
	return s.stem + s.extension, s.Sync()
}

// publishNumbered takes a number only now and at once, so that neither an earlier job's files nor another's are replaced.
func (s *Series) publishNumbered(hidden string) (string, error) {
	if !s.listed {
		if err := s.CatchUp(); err != nil {
			return "", err
		}
		s.listed = true
	}
	for {
		s.Number++
		name := s.numbered(s.Number)
		if err := s.fsys.RenameNew(hidden, name); err == nil {
			folder, _ := filepath.Split(name)
			return name, s.fsys.SyncDir(folder + ".")
		} else if !errors.Is(err, fs.ErrExist) {
			return "", err
		}
	}
}

// Recover looks for a file that an earlier run finished, and changes nothing on disk. If that
// run published it, Recover returns the name that it probably got. Else it verifies the file.
func (s *Series) Recover(serial Serial, saved Prefix) (published string, err error) {
	info, err := s.fsys.Stat(s.Hidden(serial))
	if errors.Is(err, fs.ErrNotExist) {
		if s.naming != Numbered {
			return s.stem + s.extension, nil
		}
		s.Number++ // Its number stays taken, even if the file has been moved away.
		return s.numbered(s.Number), nil
	} else if err != nil {
		return "", err
	}
	if name, err := s.otherName(info); name != "" || err != nil {
		return name, err
	}
	f, err := reopen(s.fsys, s.Hidden(serial), saved, os.O_RDONLY)
	if err != nil {
		return "", err
	}
	defer f.Close()
	return "", f.Verify(Prefix{info.Size(), saved.Sum})
}

// otherName finds a hidden file among the published ones. A kill can leave it
// under both names where a file system publishes by a link and a removal.
func (s *Series) otherName(hidden fs.FileInfo) (string, error) {
	numbers, err := s.numbers()
	names := []string{s.stem + s.extension}
	for _, n := range numbers {
		if n > s.Number {
			names = append(names, s.numbered(n))
		}
	}
	for _, name := range names {
		if info, err := s.fsys.Stat(name); err == nil && os.SameFile(info, hidden) {
			return name, nil
		}
	}
	return "", err
}
