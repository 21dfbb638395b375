package listing

import (
	"cmp"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// A rotation adds a count or a date to a log's name, after its extension or before it. A short
// number counts only after a point, since probe-2.csv is more likely a neighbour of probe.csv.
var (
	counted = regexp.MustCompile(`^\.(\d{1,4}|old)$`)
	dated   = regexp.MustCompile(`^[._-]\d([._:T-]?\d){5,}Z?$`)
)

// WithoutPacking returns a name without the extension that compressing its file added.
func WithoutPacking(name string) string {
	switch extension := filepath.Ext(name); extension {
	case ".gz", ".zst", ".bz2":
		return strings.TrimSuffix(name, extension)
	}
	return name
}

// Originals returns the paths that a file may have had before it was rotated or compressed, the nearest first.
func Originals(path string) (paths []string) {
	folder, name := filepath.Split(path)
	plain := WithoutPacking(name)
	if plain != name {
		paths = append(paths, folder+plain)
	}
	extension := filepath.Ext(plain)
	isAdded := func(text string) bool { return counted.MatchString(text) || dated.MatchString(text) }
	for i := len(plain) - 1; i > 0; i-- {
		switch added := plain[i:]; {
		case !strings.ContainsRune("._-", rune(plain[i])):
		case isAdded(added):
			paths = append(paths, folder+plain[:i])
		case isAdded(strings.TrimSuffix(added, extension)):
			paths = append(paths, folder+plain[:i]+extension)
		}
	}
	return paths
}

// IsRotation reports whether a file is named as a rotated log is, in whatever folder.
func IsRotation(path, log string) bool {
	name, log := filepath.Base(path), filepath.Base(log)
	return len(name) > len(log) && strings.HasPrefix(name, strings.TrimSuffix(log, filepath.Ext(log))) && slices.Contains(Originals(name), log)
}

var lastCount = regexp.MustCompile(`\.[1-9]\d{0,3}(\.[A-Za-z]+)?$`)

// CompareRotations puts the older of a log's rotated files first. Where their times are
// equal, that is the one with the higher count or the earlier date.
func CompareRotations(a, b File) int {
	x, y := WithoutPacking(a.Path), WithoutPacking(b.Path)
	byName := Compare(x, y)
	if a.Modified == b.Modified && lastCount.MatchString(x) && lastCount.MatchString(y) {
		byName = -byName
	}
	return cmp.Or(cmp.Compare(a.Modified, b.Modified), byName, Compare(a.Path, b.Path))
}
