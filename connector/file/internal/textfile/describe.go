package textfile

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/braid-fabric/braid/connector/file/internal/delimited"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A Fact is one thing about how a file was understood.
type Fact struct{ Name, Value string }

// Describe says how the file was understood.
func (f *File) Describe() []Fact { return describe(f.dialect, f.u.tableFor(f.dialect), f.start.Line) }

// Describe says how the file was understood.
func (r *Reader) Describe() []Fact { return describe(r.dialect, &r.table, 0) }

func describe(d dialect, t *table, firstRow int64) []Fact {
	facts := []Fact{{"format", "JSON Lines"}, {"encoding", d.Charset.String()}}
	if l := d.Delimited; l != nil {
		facts[0].Value = "delimited text"
		facts = append(facts, describeLayout(l)...)
		if firstRow > 0 {
			facts = append(facts, Fact{"rows", fmt.Sprintf("from line %d", firstRow)})
		}
	} else if d.InArray {
		facts[0].Value = "JSON array"
	}
	spelled := map[string][]string{}
	for _, i := range t.kept {
		if spelling := t.plans[i].Spelling(); spelling != "" {
			spelled[spelling] = append(spelled[spelling], suggest.Printable(t.plans[i].Name))
		}
	}
	for _, spelling := range slices.Sorted(maps.Keys(spelled)) {
		facts = append(facts, Fact{spelling, strings.Join(spelled[spelling], ", ")})
	}
	return facts
}

func describeLayout(l *delimited.Layout) []Fact {
	delimiter, named := map[byte]string{',': "comma", ';': "semicolon", '\t': "tab", '|': "pipe", ' ': "space"}[l.Delimiter]
	if !named {
		delimiter = strconv.QuoteRune(rune(l.Delimiter))
	}
	header := "none"
	if l.HeaderLine > 0 {
		header = fmt.Sprintf("line %d", l.HeaderLine)
	}
	return []Fact{{"delimiter", delimiter}, {"header", header}}
}
