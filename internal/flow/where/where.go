// Package where hands expressions to connectors, which can then skip the rows that cannot match.
package where

import (
	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/expr"
)

// Skip hands a filter to a reader, if it can skip rows.
func Skip(info connector.Info, f *expr.Filter) {
	if info.Skip != nil {
		info.Skip(Bounds(f))
	}
}

// Bounds returns a filter as a connector takes it.
func Bounds(f *expr.Filter) connector.Filter {
	return func(parts int, bounds func(path []string) connector.Bounds) []bool {
		return f.MayMatch(parts, func(path []string) expr.Bounds { return expr.Bounds(bounds(path)) })
	}
}

// Early returns the Filter of a [connector.Request] for an expression, which may be nil.
func Early(e *expr.Expr) func(known *arrow.Schema) connector.Filter {
	if e == nil {
		return nil
	}
	return func(known *arrow.Schema) connector.Filter {
		if f := e.Implied(known); f != nil {
			return Bounds(f)
		}
		return nil
	}
}
