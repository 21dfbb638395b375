package expr

import (
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// Additions are the columns that `add` computes for a result, and the condition of `having`.
// Each may use the columns before it. One with the very name of a column takes that column's place.
type Additions struct {
	definitions []Definition
	having      *Expr
}

// ParseAdditions returns nil if there is nothing to add and no condition. Its errors name the setting.
func ParseAdditions(add []string, having string) (_ *Additions, err error) {
	if len(add) == 0 && having == "" {
		return nil, nil
	}
	a := &Additions{definitions: make([]Definition, len(add))}
	for i, text := range add {
		if a.definitions[i], err = ParseDefinition(text); err != nil {
			return nil, fmt.Errorf("`add`: %w", err)
		}
	}
	if having != "" {
		if a.having, err = Parse(having); err != nil {
			return nil, fmt.Errorf("`having`: %w", err)
		}
	}
	return a, nil
}

// Names returns those of the columns that are added or replaced.
func (a *Additions) Names() []string {
	names := make([]string, len(a.definitions))
	for i, d := range a.definitions {
		names[i] = d.Name
	}
	return names
}

// Columns returns the names that may refer to the input, each once. One that the input
// lacks may still be an added column in another letter case, which Bind finds out.
func (a *Additions) Columns() []string {
	var used []string
	note := func(e *Expr, defined []string) {
		for _, name := range e.columns {
			if !slices.Contains(defined, name) && !slices.Contains(used, name) {
				used = append(used, name)
			}
		}
	}
	names := a.Names()
	for i, d := range a.definitions {
		note(d.Value, names[:i])
	}
	if a.having != nil {
		note(a.having, names)
	}
	return used
}

// An Adder applies Additions to the records of one schema. Several goroutines may use it at once.
type Adder struct {
	steps  []addition
	having *Filter
	schema *arrow.Schema
}

type addition struct {
	value *Value
	place int
	// schema is that of the record once it has the column.
	schema *arrow.Schema
}

// Bind checks all names and types against a schema. Its errors name the setting.
func (a *Additions) Bind(schema *arrow.Schema) (_ *Adder, err error) {
	adder := &Adder{schema: schema}
	for _, d := range a.definitions {
		step, err := bindAddition(d, adder.schema)
		if err != nil {
			return nil, fmt.Errorf("`add` %s: %w", suggest.Quote(d.Name), err)
		}
		adder.steps, adder.schema = append(adder.steps, step), step.schema
	}
	if a.having != nil {
		if adder.having, err = a.having.Filter(adder.schema); err != nil {
			return nil, fmt.Errorf("`having`: %w", err)
		}
	}
	return adder, nil
}

func bindAddition(d Definition, schema *arrow.Schema) (addition, error) {
	value, err := d.Value.Bind(schema)
	if err != nil {
		return addition{}, err
	}
	place := schema.NumFields()
	if same := schema.FieldIndices(d.Name); len(same) > 1 {
		return addition{}, invalidf("%d columns have that name", len(same))
	} else if len(same) == 1 {
		place = same[0]
	}
	return addition{value, place, annotation.Reshaped(schema, put(schema.Fields(), place, value.Field(d.Name)))}, nil
}

// put returns a copy of a list with an item replaced, or added at its end.
func put[T any](list []T, place int, item T) []T {
	return slices.Concat(list[:place], []T{item}, list[min(place+1, len(list)):])
}

// Schema is that of the results. The input's columns keep their places.
func (a *Adder) Schema() *arrow.Schema { return a.schema }

// Apply returns the rows that are kept, which may be none, with their new columns. The caller releases them.
// An error names the setting and the row, counting so many rows before the record's first.
func (a *Adder) Apply(record arrow.Record, before int64) (arrow.Record, error) {
	record.Retain()
	defer func() { record.Release() }()
	for _, step := range a.steps {
		values, err := step.value.Evaluate(record)
		if err != nil {
			return nil, blame("`add` "+suggest.Quote(step.schema.Field(step.place).Name), before, err)
		}
		next := array.NewRecord(step.schema, put(record.Columns(), step.place, values), record.NumRows())
		values.Release()
		record.Release()
		record = next
	}
	if a.having == nil {
		record.Retain()
		return record, nil
	}
	kept, err := a.having.Apply(record)
	if err != nil {
		return nil, blame("`having`", before, err)
	}
	return kept, nil
}

func blame(setting string, before int64, err error) error {
	if failed, ok := errors.AsType[*RowError](err); ok {
		return fmt.Errorf("%s, row %d of the result: %w", setting, before+int64(failed.Row)+1, err)
	}
	return fmt.Errorf("%s: %w", setting, err)
}
