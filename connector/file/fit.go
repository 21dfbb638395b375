package file

// This file judges the files that come after an input's columns were fixed.

import (
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector/file/internal/listing"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/unify"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// lacksFolder returns the name of a column that other files have from their folders, and one with these keys has not.
func (t *table) lacksFolder(keys []listing.Key) (string, bool) {
	for _, field := range t.folders {
		if !t.Union && !slices.ContainsFunc(keys, func(key listing.Key) bool { return key.Name == field.Name }) {
			return field.Name, true
		}
	}
	return "", false
}

// fits reports why a file cannot be read under the table's columns.
func (t *table) fits(file string, schema *arrow.Schema, keys []listing.Key) error {
	wanted := t.withoutFolders(t.schema)
	shared := annotation.Select(schema, present(schema, wanted))
	if shared.NumFields() == 0 && wanted.NumFields() > 0 && (!t.Union || t.whole == nil && schema.NumFields() > 0) {
		return errors.New("it has none of the input's columns; if it is no part of the input, move it away")
	}
	var added, missing []string
	for i, place := range unify.Places(t.schema, schema) {
		if place < 0 && t.whole == nil {
			added = append(added, schema.Field(i).Name)
		}
	}
	for _, key := range keys {
		if t.whole == nil && placeOf(t.schema, key.Name) < 0 {
			added = append(added, key.Name)
		}
	}
	for i, place := range unify.Places(schema, wanted) {
		if place < 0 && !t.Union {
			missing = append(missing, wanted.Field(i).Name)
		}
	}
	if name, lacks := t.lacksFolder(keys); lacks {
		missing = append(missing, name)
	}
	if err := t.tolerate(file, added, missing); err != nil {
		return err
	}
	return unify.Fits("it", shared, wanted, t.Union || t.FixedColumns)
}

// tolerate warns of each new and each missing column once, or without FixedColumns refuses the first.
func (t *table) tolerate(file string, added, missing []string) error {
	anew := "start the job anew with `union`"
	if t.Resumption != nil {
		anew += " and a new `state` folder"
	}
	switch {
	case t.FixedColumns:
	case len(added) > 0:
		return fmt.Errorf("%w: it has column %s, which was not there when the columns were fixed; pass `fixed-columns` to go on without it, or to keep it %s, which reads the files from their start",
			unify.ErrIncompatible, suggest.Quote(added[0]), anew)
	case len(missing) > 0:
		return fmt.Errorf("%w: it lacks column %s, which the earlier files have; pass `fixed-columns` to make that null", unify.ErrIncompatible, suggest.Quote(missing[0]))
	}
	warn := func(names []string, what string) {
		for _, name := range names {
			change := "column " + suggest.Quote(name) + " " + what
			if _, told := t.changes.LoadOrStore(change, true); !told {
				t.Logger.Warn(file + ": " + change)
			}
		}
	}
	warn(added, "is new, and is left out here and in later files")
	warn(missing, "is missing, and is null here and in later files that lack it")
	return nil
}
