package listing

import (
	"slices"
	"strconv"
	"strings"
)

// A Key is the name of a folder of the form key=value, without Hive's escapes.
type Key struct {
	Name, Value string
	Null        bool
}

// withKey returns the keys below a folder. An inner one outranks an outer one of its name.
func withKey(keys []Key, folder string) []Key {
	name, value, ok := strings.Cut(folder, "=")
	if !ok || name == "" {
		return keys
	}
	key := Key{unescape(name), unescape(value), value == "__HIVE_DEFAULT_PARTITION__"}
	return append(slices.DeleteFunc(slices.Clone(keys), func(k Key) bool { return k.Name == key.Name }), key)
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
