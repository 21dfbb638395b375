package main

import (
	"cmp"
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
	var asJSON bool
	cmd := &cobra.Command{
		Use:   "schema INPUT...",
		Short: "Show an input's columns and types, and how it was understood",
		Long: `Shows the columns of an input, their types, and how its files were understood.

An INPUT is a file, a folder, a quoted pattern, or - for stdin. Several are read as
one input. The reading flags are those of the other commands, so they can be tried here.`,
		Example: `  braid schema planes.csv
  braid schema 'weather-*.csv' --time-zone UTC --json`,
		Args: atLeast(1, "an INPUT: a file, a folder, a pattern or -"),
		RunE: func(cmd *cobra.Command, paths []string) error {
			if at := slices.IndexFunc(paths, isStream); at >= 0 {
				return usagef("%s is a stream; run 'braid schema' on the files of its source (a file of that name is ./%[1]s)", paths[at])
			}
			source := flags.source(paths)
			if flags.badRows != "" { // Only a job sets rows aside.
				source.BadRows = &file.BadRows{Path: os.DevNull}
			}
			explanation, err := source.Explain(cmd.Context(), a.log)
			if err != nil {
				return err
			}
			layout := layout{Version: layoutVersion, Columns: layoutColumns(explanation.Schema.Fields()), Reading: []layoutFact{}}
			for _, fact := range explanation.Facts {
				layout.Reading = append(layout.Reading, layoutFact(fact))
			}
			if asJSON {
				return json.NewEncoder(newConsole(os.Stdout)).Encode(layout)
			}
			return layout.print()
		},
	}
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	flags.registerReading(cmd)
	return cmd
}

const layoutVersion = 1

// A layout is what 'braid schema' shows.
type layout struct {
	Version int            `json:"version"`
	Columns []layoutColumn `json:"columns"`
	// Reading says how the files were understood, in words for people.
	Reading []layoutFact `json:"reading"`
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
