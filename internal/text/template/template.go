// Package template parses the path of a partitioned output, such as
// lake/day={time:%F}/site={site}/part.parquet.
package template

import (
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

// A Template is a path with placeholders.
type Template struct {
	// Root is the folder above the first placeholder.
	Root string
	// Names are the folders below it, and last the file. Each starts and ends with
	// text, which may be empty, and has a placeholder between any two texts.
	Names []Name
}

// A Name is one part of a path.
type Name struct {
	Texts        []string
	Placeholders []Placeholder
}

// A Placeholder is {Column} or {Column:Format}.
type Placeholder struct{ Column, Format string }

var token = regexp.MustCompile(`\{\{|\}\}|\{[^{}]+\}`)

// Parse reports false for a path without placeholders. As with the pattern of an input,
// braces in the name of a file or a folder that exists are only characters.
func Parse(path string, exists func(path string) bool) (t Template, ok bool) {
	if !token.MatchString(path) || exists(path) {
		return t, false
	}
	folder, _ := filepath.Split(path)
	for folder != filepath.VolumeName(path) && !exists(folder) && filepath.Dir(folder) != folder {
		folder, _ = filepath.Split(folder[:len(folder)-1])
	}
	rest, at := filepath.ToSlash(path[len(folder):]), 0
	t.Names = []Name{{Texts: []string{""}}}
	for _, span := range token.FindAllStringIndex(rest, -1) {
		t.addText(rest[at:span[0]])
		if found := rest[span[0]:span[1]]; found == "{{" || found == "}}" {
			t.addText(found[:1])
		} else {
			t.addBraces(found[1 : len(found)-1])
		}
		at = span[1]
	}
	t.addText(rest[at:])
	first := slices.IndexFunc(t.Names, func(n Name) bool { return len(n.Placeholders) > 0 })
	if first < 0 {
		return Template{}, false
	}
	for _, name := range t.Names[:first] {
		folder += name.Texts[0] + string(filepath.Separator)
	}
	return Template{filepath.Clean(folder), t.Names[first:]}, true
}

func (t *Template) addText(text string) {
	for i, part := range strings.Split(text, "/") {
		if i > 0 {
			t.Names = append(t.Names, Name{Texts: []string{""}})
		}
		texts := t.Names[len(t.Names)-1].Texts
		texts[len(texts)-1] += part
	}
}

// addBraces adds a placeholder for each folder that a format spans, as in {time:year=%Y/month=%m}.
func (t *Template) addBraces(inner string) {
	beforeDirective, _, hasDirective := strings.Cut(inner, "%")
	colon := strings.LastIndex(beforeDirective, ":")
	if !hasDirective || colon < 0 {
		t.add(Placeholder{Column: inner})
		return
	}
	for i, format := range strings.Split(inner[colon+1:], "/") {
		if i > 0 {
			t.addText("/")
		}
		if at := strings.Index(format, "%"); at < 0 {
			t.addText(format)
		} else {
			t.addText(format[:at])
			t.add(Placeholder{inner[:colon], format[at:]})
		}
	}
}

func (t *Template) add(p Placeholder) {
	name := &t.Names[len(t.Names)-1]
	name.Texts, name.Placeholders = append(name.Texts, ""), append(name.Placeholders, p)
}

// Placeholders returns those of all the names, in order.
func (t Template) Placeholders() (all []Placeholder) {
	for _, name := range t.Names {
		all = append(all, name.Placeholders...)
	}
	return all
}

// HasTime reports whether a placeholder has a format.
func (t Template) HasTime() bool {
	return slices.ContainsFunc(t.Placeholders(), func(p Placeholder) bool { return p.Format != "" })
}

// Example returns a path that the template could give.
func (t Template) Example() string {
	path := t.Root
	for _, name := range t.Names {
		path = filepath.Join(path, strings.Join(name.Texts, "0"))
	}
	return path
}

// DataSet returns the folder that readers are given: the root, or the folder above any key=value folders in which that ends.
func (t Template) DataSet() string {
	folder := t.Root
	for strings.Contains(filepath.Base(folder), "=") {
		folder = filepath.Dir(folder)
	}
	return folder
}
