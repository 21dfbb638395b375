package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"text/tabwriter"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

func (a *app) schemaCommand() *cobra.Command {
	var flags inputFlags
	var network networkFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "schema INPUT...",
		Short: "Show an input's columns and types, and how it was understood",
		Long: `Shows the columns of an input, their types, and how its files were understood.

An INPUT is a file, a folder, a quoted pattern, or - for stdin. Several are read as
one input. The reading flags are those of the other commands, so they can be tried here.

Or it is a served stream, @NAME or @NAME:N. That also shows a token for --snapshot,
which stands for the files as they are now.`,
		Example: `  braid schema planes.csv
  braid schema 'weather-*.csv' --time-zone UTC --json
  braid schema @weather:3`,
		Args: atLeast(1, "an INPUT: a file, a folder, a pattern, - or @NAME"),
		RunE: func(cmd *cobra.Command, paths []string) (err error) {
			var shown layout
			switch at, reading := slices.IndexFunc(paths, isStream), firstReading(cmd.Flags()); {
			case at < 0:
				shown, err = a.fileLayout(cmd.Context(), paths, flags)
			case len(paths) > 1:
				err = usagef("%s is a stream, and must be the only INPUT (a file of that name is ./%[1]s)", paths[at])
			case reading != "":
				err = usagef("--%s applies to files; for a stream, give it to 'braid serve'", reading)
			default:
				shown, err = a.streamLayout(cmd.Context(), paths[0], flags, &network)
			}
			if err != nil {
				return err
			}
			if asJSON {
				return json.NewEncoder(newConsole(os.Stdout)).Encode(shown)
			}
			return shown.print()
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	flags.registerReading(cmd)
	network.registerNode(cmd)
	return cmd
}

func (a *app) fileLayout(ctx context.Context, paths []string, flags inputFlags) (layout, error) {
	source := flags.source(paths)
	if flags.badRows != "" { // Only a job sets rows aside.
		source.BadRows = &file.BadRows{Path: os.DevNull}
	}
	explanation, err := source.Explain(ctx, a.log)
	if err != nil {
		return layout{}, err
	}
	l := newLayout(explanation.Schema)
	for _, fact := range explanation.Facts {
		l.Reading = append(l.Reading, layoutFact(fact))
	}
	return l, nil
}

const layoutVersion = 1

// A layout is what 'braid schema' shows.
type layout struct {
	Version int            `json:"version"`
	Columns []layoutColumn `json:"columns"`
	// Reading says how the files were understood, in words for people.
	Reading []layoutFact `json:"reading"`
	// The rest is only for a stream. Arrow is an IPC stream with its exact schema and no rows.
	Arrow    []byte   `json:"arrow,omitempty"`
	Sources  []string `json:"sources,omitempty"`
	Snapshot string   `json:"snapshot,omitempty"`
}

func newLayout(schema *arrow.Schema) layout {
	return layout{Version: layoutVersion, Columns: layoutColumns(schema.Fields()), Reading: []layoutFact{}}
}

type layoutFact struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

type layoutColumn struct {
	Name string `json:"name"`
	Type string `json:"type"`
	// Fields are those of a struct.
	Fields []layoutColumn `json:"fields,omitempty"`
}

// typeNames has the words of --type for the types that Arrow calls otherwise.
var typeNames = map[arrow.Type]string{arrow.STRING: "text", arrow.DATE32: "date", arrow.STRUCT: "struct"}

func layoutColumns(fields []arrow.Field) []layoutColumn {
	columns := make([]layoutColumn, len(fields))
	for i, field := range fields {
		columns[i] = layoutColumn{Name: field.Name, Type: cmp.Or(typeNames[field.Type.ID()], field.Type.String())}
		if nested, ok := field.Type.(*arrow.StructType); ok {
			columns[i].Fields = layoutColumns(nested.Fields())
		}
	}
	return columns
}

func (l layout) print() error {
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "COLUMN\tTYPE")
	var list func(prefix string, columns []layoutColumn)
	list = func(prefix string, columns []layoutColumn) {
		for _, c := range columns {
			fmt.Fprintf(table, "%s\t%s\n", suggest.Printable(prefix+c.Name), suggest.Printable(c.Type))
			list(prefix+c.Name+".", c.Fields)
		}
	}
	list("", l.Columns)
	if len(l.Reading) > 0 {
		fmt.Fprintln(table)
	}
	for _, fact := range l.Reading {
		fmt.Fprintf(table, "%s:\t%s\n", suggest.Printable(fact.Name), suggest.Printable(fact.Value))
	}
	return table.Flush()
}
