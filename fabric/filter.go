package fabric

import (
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/expr"
)

// A filter is a sink's condition on rows, bound to one schema.
type filter struct {
	parsed *expr.Expr
	bound  *expr.Filter
}

// filterColumns returns the names in a condition, which may be empty.
func filterColumns(condition string) ([]string, error) {
	if condition == "" {
		return nil, nil
	}
	parsed, err := expr.Parse(condition)
	if err != nil {
		return nil, fmt.Errorf("`where`: %w", err)
	}
	return parsed.Columns(), nil
}

// newFilter returns nil for an empty condition.
func newFilter(condition string, schema *arrow.Schema) (f *filter, err error) {
	if condition == "" {
		return nil, nil
	}
	f = &filter{}
	if f.parsed, err = expr.Parse(condition); err == nil {
		f.bound, err = f.parsed.Filter(schema)
	}
	if err != nil {
		return nil, fmt.Errorf("`where`: %w", err)
	}
	return f, nil
}

// rows returns those that pass, of a record that follows so many rows of its input.
func (f *filter) rows(record arrow.Record, before int64) ([]int32, error) {
	rows, err := f.bound.Rows(record)
	if failed, ok := errors.AsType[*expr.RowError](err); ok {
		return nil, fmt.Errorf("`where`, row %d: %w", before+int64(failed.Row)+1, err)
	}
	return rows, err
}

// skipUnwanted lets an input pass over the parts that no filter can match.
func skipUnwanted(info connector.Info, filters []*filter) {
	if info.Skip == nil || slices.Contains(filters, nil) {
		return
	}
	info.Skip(func(parts int, bounds func(path []string) connector.Bounds) []bool {
		wanted := make([]bool, parts)
		for _, f := range filters {
			for part, matches := range f.bound.MayMatch(parts, func(path []string) expr.Bounds { return expr.Bounds(bounds(path)) }) {
				wanted[part] = wanted[part] || matches
			}
		}
		return wanted
	})
}
