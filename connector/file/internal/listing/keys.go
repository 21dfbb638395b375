package listing

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/braid-fabric/braid/connector/file/internal/hive"
)

// A Key is the name of a folder of the form key=value, without Hive's escapes.
type Key struct {
	Name, Value string
	Null        bool
	// StandIn says that the value was too long for a name, so that the files may have it as a column.
	StandIn bool
}

// Keys returns the key=value folders from the set's root down to a folder. An inner one outranks an outer one of its name.
func (s Set) Keys(folder string) (keys []Key) {
	below, err := filepath.Rel(s.root, folder)
	if err != nil {
		return nil
	}
	for part := range strings.SplitSeq(below, string(filepath.Separator)) {
		if name, value, ok := strings.Cut(part, "="); ok && name != "" {
			key := Key{hive.Unescape(name), hive.Unescape(value), value == hive.Null, hive.IsStandIn(value)}
			keys = append(slices.DeleteFunc(keys, func(k Key) bool { return k.Name == key.Name }), key)
		}
	}
	return keys
}
