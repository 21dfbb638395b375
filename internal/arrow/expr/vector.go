package expr

import (
	"fmt"
	"slices"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/text/suggest"
)

// window is how many rows are evaluated at once. Their vectors stay in the cache.
const window = 2048

// A flag is 0 or 1. Unlike bools, flags are combined without branches.
type flag = byte

func flagOf(b bool) flag {
	if b {
		return 1
	}
	return 0
}

// A vector has a value for each row, in the one slice that suits its type. The value of a
// null is arbitrary. A vector may share memory with a record or another vector, so only its maker changes it.
type vector struct {
	null   []flag // Nil if there are none.
	flags  []flag
	ints   []int64
	wides  []int128
	floats []float64 // A 32-bit float is held widened.
	texts  []string  // Also bytes.
}

func (v vector) isNull(row int) bool { return v.null != nil && v.null[row] == 1 }

func (v vector) exactAt(row int) int128 {
	if v.wides != nil {
		return v.wides[row]
	}
	return widen(v.ints[row])
}

func (v vector) setExact(row int, value int128) {
	if v.wides != nil {
		v.wides[row] = value
	} else {
		v.ints[row] = lowBits(value)
	}
}

// A term is a node of a bound expression.
type term struct {
	operator
	typ  dataType
	args []*term
	// size counts the terms below it too, each as often as it is evaluated.
	size   int
	source string
	// adapts marks a string, an integer or a time as written, which takes its type or unit from what it is used with.
	adapts bool
	// readsRows is set if the term or one below it is a column.
	readsRows bool
	// failure says why no row can have a value. It is no mistake in a branch that may never be taken.
	failure string
}

type operator interface {
	// evaluate computes a term, whose operator it is, for the batch's current rows.
	evaluate(b *batch, t *term) vector
}

// A batch is the state of one evaluation, which moves through its rows a window at a time.
type batch struct {
	start, rows int
	sources     []source
	held        []arrow.ArrayData
	// settled has the rows whose value an enclosing AND, OR, CASE or coalesce has no use for. Errors in them do not count.
	settled []settledRows
	// trapped, unless it is nil, marks the rows that fail, which are then null and no error.
	trapped []flag
	err     *RowError
	// textLeft is how many more bytes of text may be made in this window.
	textLeft int

	flags  arena[flag]
	ints   arena[int64]
	wides  arena[int128]
	floats arena[float64]
	texts  arena[string]
}

type settledRows struct {
	values   []flag
	decisive flag
}

// An arena lends slices of arbitrary content until the next window.
type arena[T any] struct {
	slabs []*[window]T
	used  int
}

func (a *arena[T]) take(n int) []T {
	if a.used == len(a.slabs) {
		a.slabs = append(a.slabs, new([window]T))
	}
	a.used++
	return a.slabs[a.used-1][:n]
}

func (a *arena[T]) filled(n int, value T) []T {
	values := a.take(n)
	values[0] = value
	for done := 1; done < n; done *= 2 {
		copy(values[done:], values[:done])
	}
	return values
}

var batches = sync.Pool{New: func() any { return new(batch) }}

func newBatch(columns int) *batch {
	b := batches.Get().(*batch)
	b.start, b.rows, b.err, b.sources = 0, 0, nil, make([]source, columns)
	return b
}

func (b *batch) release() {
	for _, data := range b.held {
		data.Release()
	}
	b.held, b.sources = nil, nil
	batches.Put(b)
}

// advance moves to the next window of so many rows in all, and reports whether there is one.
func (b *batch) advance(total int) bool {
	b.start += b.rows
	b.rows, b.textLeft = min(window, total-b.start), maxText
	b.flags.used, b.ints.used, b.wides.used, b.floats.used, b.texts.used = 0, 0, 0, 0, 0
	for i := range b.sources {
		b.sources[i].loaded = false
	}
	return b.rows > 0
}

func (b *batch) evaluate(t *term) vector { return t.evaluate(b, t) }

// truth marks the rows in which a condition has a value, and so is not null.
func (b *batch) truth(t *term, value flag) []flag {
	v, out := b.evaluate(t), b.flags.take(b.rows)
	for i, f := range v.flags {
		out[i] = f ^ value ^ 1
	}
	for i, null := range v.null {
		out[i] &^= null
	}
	return out
}

// eitherNull returns the nulls of an operation on two vectors.
func (b *batch) eitherNull(x, y vector) []flag {
	if x.null == nil {
		return y.null
	} else if y.null == nil {
		return x.null
	}
	out := b.flags.take(b.rows)
	for i := range out {
		out[i] = x.null[i] | y.null[i]
	}
	return out
}

// blank returns a vector of some type with arbitrary values.
func (b *batch) blank(t dataType) vector {
	switch {
	case t.isWide():
		return vector{wides: b.wides.take(b.rows)}
	case t.isExact():
		return vector{ints: b.ints.take(b.rows)}
	case t.kind == floatKind:
		return vector{floats: b.floats.take(b.rows)}
	case t.kind == booleanKind:
		return vector{flags: b.flags.take(b.rows)}
	}
	return vector{texts: b.texts.take(b.rows)}
}

// settle keeps the rows in which values are decisive from failing, until its result is called.
func (b *batch) settle(values []flag, decisive flag) (unsettle func()) {
	b.settled = append(b.settled, settledRows{values, decisive})
	return func() { b.settled = b.settled[:len(b.settled)-1] }
}

// trap computes a vector, with nulls in place of failures.
func (b *batch) trap(compute func() vector) vector {
	outer := b.trapped
	b.trapped = b.flags.filled(b.rows, 0)
	v := compute()
	v.null, b.trapped = b.eitherNull(v, vector{null: b.trapped}), outer
	return v
}

// fail notes that a row of v, the value of some source text, could not be computed.
func (b *batch) fail(v vector, row int, source, problem string) {
	switch {
	case v.isNull(row) || slices.ContainsFunc(b.settled, func(s settledRows) bool { return s.values[row] == s.decisive }):
	case b.trapped != nil:
		b.trapped[row] = 1
	default:
		b.blame(row, source, problem)
	}
}

// blame keeps the error of the first row that has one.
func (b *batch) blame(row int, source, problem string) {
	if b.err == nil || b.start+row < b.err.Row {
		b.err = &RowError{Row: b.start + row, problem: fmt.Sprintf("%s %s", suggest.Quote(source), problem)}
	}
}

// A constant is a vector of one row.
type constant struct{ vector }

func newConstant(t dataType, value vector) *term {
	return &term{operator: constant{value}, typ: t, size: 1}
}

func exactConstant(t dataType, value int128) *term {
	if t.isWide() {
		return newConstant(t, vector{wides: []int128{value}})
	}
	return newConstant(t, vector{ints: []int64{int64(value.LowBits())}})
}

func nullConstant(t dataType) *term {
	null := vector{null: []flag{1}}
	switch {
	case t.isWide():
		null.wides = []int128{{}}
	case t.isExact():
		null.ints = []int64{0}
	case t.kind == floatKind:
		null.floats = []float64{0}
	case t.kind == booleanKind:
		null.flags = []flag{0}
	default:
		null.texts = []string{""}
	}
	return newConstant(t, null)
}

func (c constant) evaluate(b *batch, _ *term) vector {
	return vector{
		repeat(&b.flags, c.null, b.rows), repeat(&b.flags, c.flags, b.rows), repeat(&b.ints, c.ints, b.rows),
		repeat(&b.wides, c.wides, b.rows), repeat(&b.floats, c.floats, b.rows), repeat(&b.texts, c.texts, b.rows),
	}
}

func repeat[T any](a *arena[T], value []T, n int) []T {
	if value == nil {
		return nil
	}
	return a.filled(n, value[0])
}

// exact returns the value of a constant of an exact type.
func (c constant) exact() int128 {
	return c.exactAt(0)
}

// fold evaluates a term that uses no column.
func fold(t *term) *term {
	b := newBatch(0)
	defer b.release()
	b.advance(1)
	b.textLeft = maxLength
	v := b.evaluate(t)
	if b.err != nil {
		t.failure = b.err.problem
		return t
	}
	folded := nullConstant(t.typ)
	if !v.isNull(0) {
		folded = newConstant(t.typ, vector{nil, slices.Clone(v.flags), slices.Clone(v.ints), slices.Clone(v.wides), slices.Clone(v.floats), slices.Clone(v.texts)})
	}
	folded.source = t.source
	return folded
}
