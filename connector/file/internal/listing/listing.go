// Package listing finds the files that a folder or a pattern stands for, tells
// one file from another whatever its name, and knows how logs are named when they are rotated.
package listing

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// anyDepth is the part of a pattern that matches any number of folders.
const anyDepth = "**"

// A Set is a folder or a pattern. A folder that a pattern matches is taken whole.
type Set struct {
	// root is the folder above the first wildcard, and parts are the names below it.
	root  string
	parts []string
}

// A File is one of a Set.
type File struct {
	Path string
	Stamp
}

// Parse reports false for the path of one file. What exists is never a pattern, whatever is in its name.
func Parse(path string) (Set, bool) {
	if info, err := os.Stat(path); err == nil {
		return Set{root: path, parts: []string{anyDepth}}, info.IsDir()
	}
	set := Set{root: filepath.Clean(path), parts: []string{anyDepth}}
	for hasWildcard(set.root[len(filepath.VolumeName(set.root)):]) && !exists(set.root) {
		part := strings.ReplaceAll(filepath.Base(set.root), "[!", "[^")
		if _, err := filepath.Match(part, ""); err != nil {
			return Set{}, false
		}
		set.root, set.parts = filepath.Dir(set.root), slices.Insert(set.parts, 0, part)
		if part != anyDepth && strings.HasPrefix(part, anyDepth) { // **.csv
			set.parts = slices.Insert(set.parts, 0, anyDepth)
		}
	}
	return set, len(set.parts) > 1 || (path != "" && os.IsPathSeparator(path[len(path)-1]))
}

func hasWildcard(path string) bool { return strings.ContainsAny(path, "*?[") }

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// Root returns the folder above the first wildcard.
func (s Set) Root() string { return s.root }

// IsFolder reports whether the set has no wildcard.
func (s Set) IsFolder() bool { return len(s.parts) == 1 }

// isPassedOver reports whether a name is that of a hidden file, or of a marker that writers leave beside a table.
func isPassedOver(name string) bool {
	switch name {
	case "_SUCCESS", "_metadata", "_common_metadata", "_temporary", "_spark_metadata", "__MACOSX", "lost+found", "Thumbs.db", "desktop.ini":
		return true
	}
	return strings.HasPrefix(name, ".") || strings.HasPrefix(name, "_started_") || strings.HasPrefix(name, "_committed_") ||
		strings.HasSuffix(name, "_$folder$")
}

// step returns the parts that the names below a name may match, given those that the name may match.
func (s Set) step(places []int, name string) (next []int) {
	add := func(place int) {
		if !slices.Contains(next, place) {
			next = append(next, place)
		}
	}
	for _, place := range places {
		for ; place < len(s.parts); place++ {
			part := s.parts[place]
			if part == anyDepth {
				if !isPassedOver(name) {
					add(place)
				}
				continue
			}
			// A hidden name is taken only where the pattern spells out how it starts.
			if ok, _ := filepath.Match(part, name); ok && (!isPassedOver(name) || part[0] == name[0] && name[0] == '.' || part == name) {
				add(place + 1)
			}
			break
		}
	}
	return next
}

func (s Set) accepts(places []int) bool { return slices.Contains(places, len(s.parts)-1) }

// Covers reports whether the set takes a file of that path, which need not exist.
func (s Set) Covers(path string) bool {
	below, err := filepath.Rel(Resolve(s.root), Resolve(path))
	if err != nil || !filepath.IsLocal(below) {
		return false
	}
	places := []int{0}
	for name := range strings.SplitSeq(below, string(filepath.Separator)) {
		if name != "." {
			places = s.step(places, name)
		}
	}
	return s.accepts(places)
}

// Resolve returns an absolute path without symbolic links, as far as it exists.
func Resolve(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		return resolved
	}
	if folder := filepath.Dir(path); folder != path {
		return filepath.Join(Resolve(folder), filepath.Base(path))
	}
	return path
}

// List returns the set's regular files in natural order. With an error, it still returns those that it could reach.
func (s Set) List() ([]File, error) {
	w := walk{Set: s}
	w.folder(s.root, []int{0})
	return w.files, w.err
}

type walk struct {
	Set
	above []ID // The folders being walked, into which a link must not lead again.
	files []File
	err   error // The first.
}

func (w *walk) fail(err error) {
	if w.err == nil {
		w.err = err
	}
}

func (w *walk) folder(path string, places []int) {
	stamp, err := Stat(path)
	if err == nil && stamp.ID != (ID{}) && slices.Contains(w.above, stamp.ID) {
		return
	}
	w.above = append(w.above, stamp.ID)
	defer func() { w.above = w.above[:len(w.above)-1] }()
	entries, err := os.ReadDir(path)
	if err != nil {
		w.fail(err)
	}
	slices.SortFunc(entries, func(a, b fs.DirEntry) int { return Compare(a.Name(), b.Name()) })
	for _, entry := range entries {
		next := w.step(places, entry.Name())
		if len(next) == 0 || (entry.Type().IsRegular() && !w.accepts(next)) {
			continue
		}
		child, linked := filepath.Join(path, entry.Name()), entry.Type()&fs.ModeSymlink != 0
		switch stamp, err := Stat(child); {
		case errors.Is(err, fs.ErrNotExist) && (!linked || !w.accepts(next)):
		case err != nil:
			w.fail(err)
		case stamp.Kind.IsDir() && entry.Name() == "_delta_log":
			w.fail(fmt.Errorf("%s is a Delta Lake table, whose folder also holds deleted rows; export it as Parquet", path))
		case stamp.Kind.IsDir():
			w.folder(child, next)
		case linked && w.isAlias(child, places):
		case stamp.Kind.IsRegular() && w.accepts(next):
			w.files = append(w.files, File{child, stamp})
		}
	}
}

// isAlias reports whether a link, such as current.csv, leads to a file beside it that is listed under its own name.
func (w *walk) isAlias(link string, places []int) bool {
	target := Resolve(link)
	return filepath.Dir(target) == Resolve(filepath.Dir(link)) && w.accepts(w.step(places, filepath.Base(target)))
}
