package hive

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/text/option"
	"github.com/braid-fabric/braid/internal/text/suggest"
	"github.com/braid-fabric/braid/internal/text/template"
)

// Values are what a partition has for each placeholder, escaped.
type Values []string

// A Layout is a template whose placeholders have been found among a table's columns.
type Layout struct {
	// names lack the extension.
	names []template.Name
	// fileRoom is the bytes that a file's number and extension leave of its name.
	fileRoom int
	slots    []slot
	zone     *time.Location
	// Period is nil unless the paths tell periods of time apart. It is for the slot at the place timed.
	Period Period
	timed  int
}

// A slot is one placeholder.
type slot struct {
	fieldpath.Path
	format *Format
	// name is the place of its folder or file.
	name int
	// key is set for a folder site={site}, which takes the place of its column, as in Hive.
	key string
}

func (s slot) isText() bool {
	id := take.Plain(s.Field.Type).ID()
	return id == arrow.STRING || id == arrow.LARGE_STRING || id == arrow.STRING_VIEW
}

// Check reports the faults of a template that show without any columns. If it
// has none, it reports whether its paths tell periods of time apart.
func Check(t template.Template) (periodic bool, _ error) {
	for i, name := range t.Names {
		if text := name.Texts[0]; len(name.Texts) == 1 && (text == ".." || i == len(t.Names)-1 && (text == "" || text == ".")) {
			return false, errors.New("below its first placeholder, it must go down to the name of a file, as in lake/site={site}/part.parquet")
		}
	}
	formats := map[string][]Format{}
	for _, p := range t.Placeholders() {
		format, err := ParseFormat(p.Format)
		if err != nil {
			return false, err
		}
		formats[p.Column] = append(formats[p.Column], format)
		periodic = periodic || PeriodOf(formats[p.Column]) != nil
	}
	return periodic, nil
}

// Bind finds the columns of a template that has been checked. The extension is that of its files.
func Bind(t template.Template, extension string, schema *arrow.Schema, zone *time.Location) (*Layout, error) {
	l := &Layout{names: slices.Clone(t.Names), fileRoom: MaxName - len("-0000000000") - len(extension), zone: zone}
	file := &l.names[len(l.names)-1]
	file.Texts = slices.Clone(file.Texts)
	file.Texts[len(file.Texts)-1] = strings.TrimSuffix(file.Texts[len(file.Texts)-1], extension)
	for i, name := range l.names {
		for _, p := range name.Placeholders {
			s, err := bindSlot(p, schema)
			if err != nil {
				return nil, err
			}
			isKey := i < len(l.names)-1 && len(name.Texts) == 2 && strings.EqualFold(name.Texts[0], s.Field.Name+"=") && name.Texts[1] == ""
			if s.name = i; isKey && s.format == nil && !s.Nested() && isPlainKey(s.Field.Name) && Carries(take.Plain(s.Field.Type)) {
				s.key = strings.TrimSuffix(name.Texts[0], "=")
			}
			l.slots = append(l.slots, s)
		}
	}
	if kept, _ := l.Columns(schema, make(Values, len(l.slots))); len(kept) == 0 { // A file needs a column to have rows.
		for i := range l.slots {
			l.slots[i].key = ""
		}
	}
	l.findPeriod()
	return l, nil
}

func bindSlot(p template.Placeholder, schema *arrow.Schema) (s slot, err error) {
	if s.Path, err = fieldpath.Find(schema, p.Column); err != nil {
		if strings.Contains(p.Column, ":") {
			err = fmt.Errorf("%w; a time's format is written as in {time:%%F} or {time:%%Y-%%m}", err)
		}
		return s, err
	}
	t := take.Plain(s.Field.Type)
	if _, nested := t.(arrow.NestedType); nested {
		return s, fmt.Errorf("column %s is a %s, which cannot be part of a name; name a plain column, or a field as in {device.id}", suggest.Quote(s.Field.Name), t.Name())
	} else if p.Format == "" {
		return s, nil
	} else if !isTime(t) && t.ID() != arrow.NULL {
		return s, fmt.Errorf("the format %s needs timestamps or dates, and column %s is %s; if it is read from text, pass %s",
			p.Format, suggest.Quote(s.Field.Name), t, option.Type(s.Field.Name, "timestamp"))
	}
	format, err := ParseFormat(p.Format)
	s.format = &format
	return s, err
}

// findPeriod takes the first column whose formats have one.
func (l *Layout) findPeriod() {
	for i, s := range l.slots {
		var formats []Format
		for _, other := range l.slots {
			if other.format != nil && other.Field.Name == s.Field.Name {
				formats = append(formats, *other.format)
			}
		}
		if l.Period == nil && s.format != nil {
			l.Period, l.timed = PeriodOf(formats), i
		}
	}
}

// Columns returns the places of the columns that a partition's files hold, and the fields that its folders hold instead.
// A column whose value has a stand-in is among both.
func (l *Layout) Columns(schema *arrow.Schema, values Values) (kept []int, folders []arrow.Field) {
	dropped := map[int]bool{}
	for i, s := range l.slots {
		if s.key != "" {
			folders = append(folders, arrow.Field{Name: s.key, Type: take.Plain(s.Field.Type), Nullable: true})
			dropped[s.Column] = !IsStandIn(values[i])
		}
	}
	for place := range schema.NumFields() {
		if !dropped[place] {
			kept = append(kept, place)
		}
	}
	return kept, folders
}

// Shadows returns the keys of folders that have the name of a column in the files.
func (l *Layout) Shadows(schema *arrow.Schema) (keys []string) {
	kept, _ := l.Columns(schema, make(Values, len(l.slots)))
	for _, name := range l.names[:len(l.names)-1] {
		key, _, isKey := strings.Cut(name.Texts[0], "=")
		if isKey && slices.ContainsFunc(kept, func(place int) bool { return strings.EqualFold(schema.Field(place).Name, key) }) {
			keys = append(keys, key)
		}
	}
	return keys
}

// Hidden returns the start of a name in the template that readers pass over, or "". No escape can
// mend it, since only some readers unescape keys.
func (l *Layout) Hidden() string {
	for _, name := range l.names {
		if start := name.Texts[0]; Visible(start) != start && !slices.Equal(name.Texts, []string{"."}) {
			return start
		}
	}
	return ""
}

// Len returns how many values a partition has.
func (l *Layout) Len() int { return len(l.slots) }

// TextKey returns the key of the folder that holds a value in place of a column of text, or "" if it is no such folder.
func (l *Layout) TextKey(value int) string {
	if s := l.slots[value]; s.isText() {
		return s.key
	}
	return ""
}

// Folders returns the names of a partition's folders, from the root down.
func (l *Layout) Folders(values Values) []string {
	folders := make([]string, len(l.names)-1)
	for i := range folders {
		folders[i] = l.spell(i, values)
	}
	return folders
}

// Unfolded returns another name for one of those folders, for when the file system takes that for another partition's.
// It returns "" if the two may share a folder, or if no other name can be taken for it.
func (l *Layout) Unfolded(folder int, values Values) string {
	for i, s := range l.slots {
		if s.name == folder && l.TextKey(i) != "" && values[i] != "" && !IsStandIn(values[i]) {
			return s.key + "=" + Unfolded(values[i])
		}
	}
	return ""
}

// Stem returns the name of a partition's files, without a number and an extension.
func (l *Layout) Stem(values Values) string { return l.spell(len(l.names)-1, values) }

func (l *Layout) spell(name int, values Values) string {
	texts := l.names[name].Texts
	spelt, rest := texts[0], texts[1:]
	for i, s := range l.slots {
		if s.name == name {
			spelt, rest = spelt+values[i]+rest[0], rest[1:]
		}
	}
	switch {
	case len(texts) == 1:
		return spelt
	case spelt == "":
		return "empty"
	case texts[0] == "" || strings.Trim(spelt, ".") == "":
		return Visible(spelt)
	}
	return spelt
}

// shorten puts stand-ins for the longest values of any name that is too long.
func (l *Layout) shorten(values Values) {
	for name := range l.names {
		room := MaxName
		if name == len(l.names)-1 {
			room = l.fileRoom
		}
		for len(l.spell(name, values)) > room {
			longest := -1
			for i, s := range l.slots {
				if s.name == name && !IsStandIn(values[i]) && (longest < 0 || len(values[i]) > len(values[longest])) {
					longest = i
				}
			}
			if longest < 0 {
				break // The file system will refuse it.
			}
			values[longest] = StandIn(values[longest])
		}
	}
}
