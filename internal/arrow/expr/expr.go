// Package expr evaluates SQL expressions on Arrow records, with DuckDB's types and
// results. docs/expressions.md describes the language.
//
// Text is parsed into a syntax tree, which knows no schema. Binding turns that into a
// tree of terms, each of which has a type and an operator that works on vectors of a
// few thousand rows. Binding also makes every conversion a term of its own, and
// evaluates the terms that use no column. A new function thus needs an entry in the
// table of functions and a kernel, and nothing of the other terms.
package expr

import (
	"errors"
	"fmt"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// An expression may come from a peer, so these bound the stack, memory and time that it takes.
const (
	maxLength = 64 << 10
	maxDepth  = 64
	// maxTerms counts a list of constants after IN as one.
	maxTerms = 4000
	// maxText is the bytes of text that may be made for one window of rows. A constant may have maxLength.
	maxText = 256 << 20
)

// ErrInvalid marks an expression that cannot be parsed, or does not suit the columns.
var ErrInvalid = errors.New("invalid expression")

type invalidError struct{ error }

func (e invalidError) Is(target error) bool { return target == ErrInvalid }
func (e invalidError) Unwrap() error        { return e.error }

func invalidf(format string, args ...any) error { return invalidError{fmt.Errorf(format, args...)} }

// A RowError says that an expression has no value for a row, as after an overflow.
type RowError struct {
	// Row counts from 0 in the record. The message leaves it out.
	Row     int
	problem string
}

func (e *RowError) Error() string { return e.problem }

// An Expr is a parsed expression.
type Expr struct {
	root    *syntax
	text    string
	columns []string
}

// String returns the text that was parsed.
func (e *Expr) String() string { return e.text }

// Columns returns the names that the expression uses, each once, as [fieldpath.Find] takes them.
func (e *Expr) Columns() []string { return slices.Clone(e.columns) }

// A program is an expression that is bound to a schema.
type program struct {
	root *term
	// columns are in the order of the slots by which terms refer to them.
	columns []boundColumn
}

type boundColumn struct {
	path fieldpath.Path
	typ  dataType
}

// compile gives the bound expression to a function that suits it to its use.
func (e *Expr) compile(schema *arrow.Schema, finish func(*term) (*term, error)) (program, error) {
	b := binder{schema: schema, slots: map[string]int{}, bound: map[*syntax]*term{}}
	root, err := b.bind(e.root)
	if err == nil {
		root, err = finish(root)
	}
	if err == nil && root.failure != "" {
		err = invalidf("%s", root.failure)
	}
	return program{root, b.columns}, err
}

// run calls a function for each window of a record's rows, until a row fails.
func (p program) run(record arrow.Record, each func(*batch)) error {
	b := newBatch(len(p.columns))
	defer b.release()
	for slot, c := range p.columns {
		values, err := c.path.Array(record)
		if err != nil {
			return err
		}
		b.sources[slot], err = b.open(values, c)
		if values.Release(); err != nil {
			return err
		}
	}
	for b.advance(int(record.NumRows())) {
		if each(b); b.err != nil {
			return b.err
		}
	}
	return nil
}

// A Filter is a condition on the records of one schema. Several goroutines may use it at once.
type Filter struct{ program }

// Filter binds the expression to a schema, and checks that it is a condition.
func (e *Expr) Filter(schema *arrow.Schema) (*Filter, error) {
	p, err := e.compile(schema, condition)
	if err != nil {
		return nil, err
	}
	return &Filter{p}, nil
}

// Implied returns a filter of those operands of AND that need only the columns of a schema,
// or nil if there are none. It keeps every row that the whole expression keeps.
func (e *Expr) Implied(known *arrow.Schema) *Filter {
	implied := &syntax{form: andForm}
	for pending := []*syntax{e.root}; len(pending) > 0; pending = pending[1:] {
		if s := pending[0]; s.form == andForm {
			pending = append(pending, s.args...)
		} else if _, err := (&Expr{root: s}).Filter(known); err == nil {
			implied.args = append(implied.args, s)
		}
	}
	f, err := (&Expr{root: implied}).Filter(known)
	if err != nil || len(f.columns) == 0 {
		return nil
	}
	return f
}

// Rows returns the rows for which the condition is true, in order.
func (f *Filter) Rows(record arrow.Record) ([]int32, error) {
	var rows []int32
	err := f.run(record, func(b *batch) {
		keep := b.truth(f.root, 1)
		if !slices.Contains(keep, 1) {
			return
		}
		n := len(rows)
		rows = slices.Grow(rows, len(keep))[:n+len(keep)]
		for i, kept := range keep {
			rows[n] = int32(b.start + i)
			n += int(kept)
		}
		rows = rows[:n]
	})
	if err != nil {
		return nil, err
	}
	return rows, nil
}

// Apply returns the rows for which the condition is true. The caller releases them.
func (f *Filter) Apply(record arrow.Record) (arrow.Record, error) {
	rows, err := f.Rows(record)
	if err != nil {
		return nil, err
	}
	return Keep(record, rows)
}

// Keep returns some rows of a record, which are in order and distinct. The caller releases them.
func Keep(record arrow.Record, rows []int32) (arrow.Record, error) {
	switch n := int64(len(rows)); {
	case n == record.NumRows():
		record.Retain()
		return record, nil
	case 2*n > record.NumRows() && int64(rows[n-1]-rows[0]) == n-1: // A shorter slice would hold too much memory for its size.
		return record.NewSlice(int64(rows[0]), int64(rows[0])+n), nil
	}
	return take.Rows(memory.DefaultAllocator, record, rows)
}
