// Package outline reads a YAML file whose keys set flags, and gives each fault its line.
// Every value is taken as the text that was written, so 007 and no stay what they are.
package outline

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// An Error is a fault at a line.
type Error struct {
	Line int
	Err  error
}

func (e *Error) Error() string { return fmt.Sprintf("line %d: %v", e.Line, e.Err) }
func (e *Error) Unwrap() error { return e.Err }

// A Node is a word, a list or a mapping. The zero Node is one that is absent.
type Node struct{ yaml.Node }

// An Entry is a key of a mapping, with its value.
type Entry struct {
	Name       string
	Key, Value Node
}

// Parse returns the file's one document.
func Parse(text []byte) (Node, error) {
	var first, second yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	err := decoder.Decode(&first)
	if errors.Is(err, io.EOF) {
		return Node{}, &Error{1, errors.New("the file is empty")}
	} else if err == nil {
		if err = decoder.Decode(&second); err == nil {
			return Node{}, &Error{second.Line, errors.New("a second document starts here, and a file holds one job")}
		}
	}
	if !errors.Is(err, io.EOF) {
		return Node{}, syntaxError(err, text)
	}
	return nodeOf(first.Content[0]), nil
}

// syntaxError takes the line out of the library's message, which leaves it out if it is the first.
func syntaxError(err error, text []byte) error {
	line, message := 1, strings.TrimPrefix(err.Error(), "yaml: ")
	if _, err := fmt.Sscanf(message, "line %d:", &line); err == nil {
		_, message, _ = strings.Cut(message, ": ")
	}
	if lines := strings.Split(string(text), "\n"); line <= len(lines) && strings.Contains(lines[line-1], " @") {
		message += `; a stream needs quotes, as in "@NAME"`
	}
	return &Error{line, errors.New("it is not valid YAML: " + message)}
}

func nodeOf(n *yaml.Node) Node {
	if n.Kind == yaml.AliasNode {
		return Node{*n.Alias}
	}
	return Node{*n}
}

// Wrap gives an error the node's line.
func (n Node) Wrap(err error) error { return &Error{max(n.Line, 1), err} }

// Errorf is Wrap for a new error.
func (n Node) Errorf(format string, args ...any) error { return n.Wrap(fmt.Errorf(format, args...)) }

// Unknown reports a word that is none of the valid ones, with the nearest of those.
func (n Node) Unknown(what string, valid []string) error {
	if near := suggest.Nearest(n.Value, valid); len(near) > 0 {
		return n.Errorf("there is no %s %s here; did you mean %s?", what, suggest.Quote(n.Value), suggest.Quote(near[0]))
	}
	return n.Errorf("there is no %s %s here; there are %s", what, suggest.Quote(n.Value), suggest.Printable(strings.Join(valid, ", ")))
}

func (n Node) isEmpty() bool {
	return n.Kind == 0 || (n.Kind == yaml.ScalarNode && n.Tag == "!!null" && n.Value == "")
}

// Items returns the items of a list, or else the node as a list of one.
func (n Node) Items() (items []Node) {
	if n.isEmpty() {
		return nil
	} else if n.Kind != yaml.SequenceNode {
		return []Node{n}
	}
	for _, item := range n.Content {
		items = append(items, nodeOf(item))
	}
	return items
}

// Words returns a word, or a list of words.
func (n Node) Words() (words []string, _ error) {
	for _, item := range n.Items() {
		if item.Kind != yaml.ScalarNode {
			return nil, item.Errorf("a value or a list of values belongs here; one with a brace or a bracket needs quotes")
		}
		words = append(words, item.Value)
	}
	return words, nil
}

// Entries returns those of a mapping, in order.
func (n Node) Entries() (entries []Entry, _ error) {
	if !n.isEmpty() && n.Kind != yaml.MappingNode {
		return nil, n.Errorf("keys with values belong here, as in {from: NAME}")
	}
	for pair := range slices.Chunk(n.Content, 2) {
		key := nodeOf(pair[0])
		if slices.ContainsFunc(entries, func(e Entry) bool { return e.Name == key.Value }) {
			return nil, key.Errorf("%s is given twice", suggest.Quote(key.Value))
		}
		entries = append(entries, Entry{key.Value, key, nodeOf(pair[1])})
	}
	return entries, nil
}

// Lookup returns the value of a key of a mapping.
func (n Node) Lookup(name string) (Node, bool) {
	for i := 0; n.Kind == yaml.MappingNode && i < len(n.Content); i += 2 {
		if n.Content[i].Value == name {
			return nodeOf(n.Content[i+1]), true
		}
	}
	return Node{}, false
}

// Apply sets the flag that each key of a mapping names, unless it is already set.
// It returns the values of the caller's own keys, and refuses any other.
func (n Node) Apply(flags *pflag.FlagSet, own ...string) (map[string]Node, error) {
	entries, err := n.Entries()
	if err != nil {
		return nil, err
	}
	values := map[string]Node{}
	for _, e := range entries {
		switch flag := flags.Lookup(e.Name); {
		case slices.Contains(own, e.Name):
			values[e.Name] = e.Value
		case flag == nil:
			flags.VisitAll(func(f *pflag.Flag) { own = append(own, f.Name) })
			return nil, e.Key.Unknown("key", own)
		case !flag.Changed:
			if err := e.set(flags, flag); err != nil {
				return nil, err
			}
		}
	}
	return values, nil
}

func (e Entry) set(flags *pflag.FlagSet, flag *pflag.Flag) error {
	words, err := e.Value.Words()
	list, isList := flag.Value.(pflag.SliceValue)
	switch {
	case err != nil:
		return err
	case len(words) == 0:
		return e.Key.Errorf("%s needs a value", suggest.Quote(e.Name))
	case !isList && len(words) > 1 && flag.Value.Type() == "string":
		return e.Key.Errorf("%s takes one value, not a list", suggest.Quote(e.Name))
	}
	// A list for a flag of one value is that value's parts, as in between: [-90m, 30m].
	text := strings.Join(words, ",")
	if isList && e.Value.Kind == yaml.SequenceNode {
		err, text = flags.Set(e.Name, ""), ""
		err = errors.Join(err, list.Replace(words))
	} else {
		err = flags.Set(e.Name, text)
	}
	if invalid, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
		err = invalid.Unwrap()
	}
	if err != nil {
		return e.Value.Errorf("%s cannot be %s: %w", suggest.Quote(e.Name), suggest.Quote(text), err)
	}
	return nil
}

// Spell lists the keys of a mapping that set flags, as " (a: 1, b: 2)".
func (n Node) Spell(flags *pflag.FlagSet) string {
	var parts []string
	entries, _ := n.Entries() // Apply has checked them.
	for _, e := range entries {
		if words, _ := e.Value.Words(); flags.Lookup(e.Name) != nil {
			parts = append(parts, e.Name+": "+strings.Join(words, ","))
		}
	}
	if parts == nil {
		return ""
	}
	return " (" + strings.Join(parts, ", ") + ")"
}
