package listing

import (
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// A Key is the name of a folder of the form key=value, without Hive's escapes.
type Key struct {
	Name, Value string
	Null        bool
}

// Keys returns the key=value folders from the set's root down to a folder. An inner one outranks an outer one of its name.
func (s Set) Keys(folder string) (keys []Key) {
	below, err := filepath.Rel(s.root, folder)
	if err != nil {
		return nil
	}
	for part := range strings.SplitSeq(below, string(filepath.Separator)) {
		if name, value, ok := strings.Cut(part, "="); ok && name != "" {
			key := Key{unescape(name), unescape(value), value == "__HIVE_DEFAULT_PARTITION__"}
			keys = append(slices.DeleteFunc(keys, func(k Key) bool { return k.Name == key.Name }), key)
		}
	}
	return keys
}

// unescape leaves a % that starts no escape as it is, as Hive does.
func unescape(text string) string {
	var plain strings.Builder
	for i := 0; i < len(text); i++ {
		if text[i] == '%' && i+2 < len(text) {
			if b, err := strconv.ParseUint(text[i+1:i+3], 16, 8); err == nil {
				plain.WriteByte(byte(b))
				i += 2
				continue
			}
		}
		plain.WriteByte(text[i])
	}
	return plain.String()
}
