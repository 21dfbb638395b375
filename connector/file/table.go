package file

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file/internal/hive"
	"github.com/braid-fabric/braid/connector/file/internal/listing"
	"github.com/braid-fabric/braid/connector/file/internal/textfile"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/take"
	"github.com/braid-fabric/braid/internal/arrow/unify"
)

// A table is what the files of one input have in common: how their text is understood, their columns, and what is wanted of them.
type table struct {
	*settings
	rejects *rejects

	understanding *textfile.Understanding
	// understood says that some text has been learned, or that an earlier run's understanding was restored.
	understood bool
	// shapes are what the schema was made from.
	shapes []shape
	// folders are the columns that come from key=value folders.
	folders []arrow.Field
	// noted are those whose types all the files have a note of.
	noted []arrow.Field
	// standIns has one key of each name for which some text file has a stand-in. Text files may share their columns.
	standIns []listing.Key

	schema *arrow.Schema
	// whole is the schema before columns were selected, or nil if none were.
	whole  *arrow.Schema
	filter connector.Filter

	// changes has the changes of columns that have been warned of.
	changes sync.Map

	// start is the bookmark that is saved with the understanding.
	start []byte
}

// A shape is the columns of a file. Those of text may change until they are first read.
type shape struct {
	name   string
	format Format
	text   *textfile.File
	fixed  *arrow.Schema
}

func (s shape) schema() *arrow.Schema {
	if s.text != nil {
		return s.text.Schema()
	}
	return s.fixed
}

func newTable(s *settings) *table {
	t := &table{settings: s, rejects: &rejects{settings: s}}
	if !s.Follow {
		t.rejects.lines = map[string]int64{}
	}
	if s.BadRows != nil {
		s.text.BadRows = t.rejects.add
	}
	return t
}

// begin forgets the files that were added, and takes the columns that the folders make.
func (t *table) begin(folders []arrow.Field) {
	t.folders, t.noted, t.standIns, t.shapes, t.understood = folders, nil, nil, nil, false
	if t.Schema != nil {
		t.text.Earlier = t.withoutFolders(t.Schema)
	}
	t.understanding = textfile.New(t.text)
}

// learn adds a text file.
func (t *table) learn(ctx context.Context, in textfile.Input, keys []listing.Key) (*textfile.File, error) {
	file, err := t.understanding.Learn(ctx, in)
	if err == nil {
		t.shapes, t.noted, t.understood = append(t.shapes, shape{name: in.Name, text: file}), nil, true
		for _, key := range keys {
			if key.StandIn && !hasStandIn(t.standIns, key.Name) {
				t.standIns = append(t.standIns, key)
			}
		}
	}
	return file, err
}

// add adds a file that has its own types. One that is like an earlier one takes no memory.
func (t *table) add(name string, format Format, schema *arrow.Schema, keys []listing.Key) {
	schema, noted := hive.CutTypes(withoutStandIns(schema, keys))
	if len(t.shapes) == 0 {
		t.noted = noted
	}
	t.noted = slices.DeleteFunc(t.noted, func(field arrow.Field) bool { return !slices.ContainsFunc(noted, field.Equal) })
	const recent = 8
	for _, other := range t.shapes[max(len(t.shapes)-recent, 0):] {
		if other.format == format && other.fixed.Equal(schema) {
			if other.fixed.Metadata().Equal(schema.Metadata()) {
				return
			}
			// The common schema keeps only what all agree on, and writers put a count or a time there.
			if schema = annotation.United([]*arrow.Schema{other.fixed, schema}, schema.Fields()); schema.Metadata().Equal(other.fixed.Metadata()) {
				return
			}
		}
	}
	t.shapes = append(t.shapes, shape{name: name, format: format, fixed: schema})
}

func isText(t arrow.DataType) bool {
	id := take.Plain(t).ID()
	return id == arrow.STRING || id == arrow.LARGE_STRING || id == arrow.STRING_VIEW
}

// settle fixes the types of the folders and of the text, once all the files have been added.
func (t *table) settle() error {
	t.folders = slices.Clone(t.folders)
	for _, field := range t.noted {
		if at := t.folderPlace(field.Name); at >= 0 && hive.Carries(field.Type) && t.text.Rules.TypesFor([]string{field.Name})[0] == nil {
			t.folders[at].Type = field.Type
		}
	}
	if !t.understood {
		return nil
	}
	for _, key := range t.standIns {
		t.understanding.KeepText(key.Name)
	}
	for _, s := range t.shapes {
		for i := 0; s.fixed != nil && i < s.fixed.NumFields(); i++ {
			if field := s.fixed.Field(i); isText(field.Type) {
				t.understanding.KeepText(field.Name)
			}
		}
	}
	return t.understanding.Settle()
}

// unite makes the schema. A column that the files have outranks a folder's key of its name.
func (t *table) unite() (err error) {
	var names []string
	var schemas []*arrow.Schema
	seen := map[*arrow.Schema]bool{}
	for _, s := range t.shapes {
		if schema := s.schema(); !seen[schema] {
			if seen[schema] = true; s.text != nil {
				schema = withoutStandIns(schema, t.standIns)
			}
			names, schemas = append(names, s.name), append(schemas, schema)
		}
	}
	switch {
	case len(schemas) == 0:
		t.schema, t.folders = arrow.NewSchema(nil, nil), nil
		return nil
	case len(schemas) == 1:
		t.schema = schemas[0]
	case t.Union:
		t.schema, err = unify.Union(names, schemas)
	default:
		t.schema, err = unify.Schemas(names, schemas)
	}
	if err != nil {
		return err
	}
	t.folders = slices.DeleteFunc(slices.Clone(t.folders), func(field arrow.Field) bool { return placeOf(t.schema, field.Name) >= 0 })
	if len(t.folders) > 0 {
		t.schema = annotation.Reshaped(t.schema, append(t.schema.Fields(), t.folders...))
	}
	return nil
}

// placeOf finds a column as unify does, or returns -1.
func placeOf(schema *arrow.Schema, name string) int {
	return unify.Places(schema, arrow.NewSchema([]arrow.Field{{Name: name, Type: arrow.Null}}, nil))[0]
}

func (t *table) folderPlace(name string) int {
	return slices.IndexFunc(t.folders, func(field arrow.Field) bool { return field.Name == name })
}

func (t *table) withoutFolders(schema *arrow.Schema) *arrow.Schema {
	if len(t.folders) == 0 {
		return schema
	}
	return arrow.NewSchema(slices.DeleteFunc(schema.Fields(), func(field arrow.Field) bool { return t.folderPlace(field.Name) >= 0 }), nil)
}

// present returns the places of those wanted columns that a file has.
func present(schema, wanted *arrow.Schema) []int {
	return slices.DeleteFunc(unify.Places(schema, wanted), func(place int) bool { return place < 0 })
}

// keepText reads a column as text, unless a file has it as another type.
func (t *table) keepText(place int) {
	name := t.schema.Field(place).Name
	if len(t.shapes) == 0 || slices.ContainsFunc(t.shapes, func(s shape) bool { return s.fixed != nil && placeOf(s.fixed, name) >= 0 }) {
		return
	}
	if at := t.folderPlace(name); at >= 0 {
		t.folders[at].Type = arrow.BinaryTypes.String
	} else {
		t.understanding.KeepText(name)
	}
	_ = t.unite() // Text goes with text.
}

func (t *table) selectColumns(places []int) {
	t.whole, t.schema = cmp.Or(t.whole, t.schema), annotation.Select(t.schema, places)
}

// wants reports whether a file's folders leave room for a row that is wanted.
func (t *table) wants(keys []listing.Key) bool {
	return t.filter == nil || len(t.folders) == 0 || couldMatch(t.filter, t.folders, [][]listing.Key{keys})[0]
}

// facts says how the first files were understood.
func (t *table) facts() (facts []Fact) {
	add := func(name, value string) {
		at := slices.IndexFunc(facts, func(fact Fact) bool { return fact.Name == name })
		if at < 0 {
			facts = append(facts, Fact{name, value})
		} else if values := strings.Split(facts[at].Value, " or "); len(values) < 4 && !slices.Contains(values, value) {
			facts[at].Value += " or " + value
		}
	}
	for _, s := range t.shapes {
		if s.text == nil {
			add("format", string(s.format))
			continue
		}
		for _, fact := range s.text.Describe() {
			add(fact.Name, fact.Value)
		}
	}
	if len(t.folders) > 0 {
		add("columns from folders", strings.Join(columnNames(arrow.NewSchema(t.folders, nil)), ", "))
	}
	return facts
}
