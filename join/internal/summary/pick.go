package summary

// This file has what functions need whose result is one of their values, of any type.
// That value is also their partial result.

import (
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

const (
	// chunkOverhead is what an array costs beyond its values.
	chunkOverhead = 512
	// chunkRows is the length of the chunks that a store makes when it tidies.
	chunkRows = 1 << 14
)

// A store has a value for each group. It copies the values, and so keeps no batch alive.
type store struct {
	mem    memory.Allocator
	typ    arrow.DataType
	chunks []arrow.ArrayData
	refs   []take.Ref
	// bytes is the size of the chunks, which hold some values that no group has any more.
	bytes int64
	rows  int
}

func newStore(mem memory.Allocator, t arrow.DataType) store {
	if id := take.Storage(t).ID(); id == arrow.DICTIONARY || id == arrow.RUN_END_ENCODED {
		t = take.Plain(t)
	}
	return store{mem: mem, typ: t}
}

func (s *store) types() (result, partial arrow.DataType) { return s.typ, s.typ }
func (s *store) size() int64                             { return s.bytes + 8*int64(len(s.refs)) }

func (s *store) grow(count int) {
	for len(s.refs) < count {
		s.refs = append(s.refs, take.Null)
	}
}

// keep makes some rows the values of as many groups.
func (s *store) keep(values arrow.ArrayData, rows, groups []int32) error {
	if len(rows) == 0 {
		return nil
	}
	refs := make([]take.Ref, len(rows))
	for i, row := range rows {
		refs[i].Row, s.refs[groups[i]] = row, take.Ref{Source: int32(len(s.chunks)), Row: int32(i)}
	}
	if err := s.append(values.DataType(), []arrow.ArrayData{values}, refs); err != nil {
		return err
	}
	// Tidying costs as much as there are groups, so it waits for as much waste.
	if s.rows+len(s.chunks)*chunkOverhead/8 > 2*len(s.refs)+1024 {
		return s.tidy()
	}
	return nil
}

func (s *store) append(t arrow.DataType, sources []arrow.ArrayData, refs []take.Ref) error {
	copied, err := take.NewGatherer(s.mem, 0).Array(t, sources, refs)
	if err != nil {
		return err
	}
	defer copied.Release()
	chunk, err := take.Decode(s.mem, copied.Data())
	if err == nil {
		s.chunks, s.rows, s.bytes = append(s.chunks, chunk), s.rows+len(refs), s.bytes+chunkOverhead+take.DataSize(chunk)
	}
	return err
}

// tidy copies the values that are in use to a few new chunks.
func (s *store) tidy() error {
	old := s.chunks
	defer releaseAll(old)
	s.chunks, s.rows, s.bytes = nil, 0, 0
	for refs := range slices.Chunk(s.refs, chunkRows) {
		if err := s.append(s.typ, old, refs); err != nil {
			return err
		}
		for i := range refs {
			if refs[i] != take.Null {
				refs[i] = take.Ref{Source: int32(len(s.chunks) - 1), Row: int32(i)}
			}
		}
	}
	return nil
}

func (s *store) partial(groups []int32) (arrow.ArrayData, error) { return s.result(groups) }

func (s *store) result(groups []int32) (arrow.ArrayData, error) {
	var values arrow.Array
	if len(s.chunks) == 0 {
		values = array.MakeArrayOfNull(s.mem, s.typ, len(groups))
	} else {
		refs := make([]take.Ref, len(groups))
		for i, group := range groups {
			refs[i] = s.refs[group]
		}
		var err error
		if values, err = take.NewGatherer(s.mem, 0).Array(s.typ, s.chunks, refs); err != nil {
			return nil, err
		}
	}
	defer values.Release()
	values.Data().Retain()
	return values.Data(), nil
}

func (s *store) reset() {
	releaseAll(s.chunks)
	s.chunks, s.refs, s.rows, s.bytes = nil, s.refs[:0], 0, 0
}

func releaseAll(chunks []arrow.ArrayData) {
	for _, chunk := range chunks {
		chunk.Release()
	}
}

// first keeps the value of each group's first row, even if that is null. It also keeps the keys.
type first struct{ store }

func (f *first) merge(g *grouping, values arrow.ArrayData) error { return f.add(g, values) }

func (f *first) add(g *grouping, values arrow.ArrayData) error {
	groups := keys.Make[int32](g.scratch, len(g.firsts))
	for i := range groups {
		groups[i] = int32(len(f.refs) + i)
	}
	f.grow(g.count)
	return f.keep(values, g.firsts, groups)
}

// A shortlist has one row of a batch for each group that occurs in it.
type shortlist struct {
	// places has one more than each group's place in the lists, or 0.
	places       []int32
	rows, groups []int32
}

func (l *shortlist) begin(count int) {
	for _, group := range l.groups {
		l.places[group] = 0
	}
	l.places, l.rows, l.groups = extended(l.places, count), l.rows[:0], l.groups[:0]
}

func (l *shortlist) enter(group int32, row int) {
	l.rows, l.groups = append(l.rows, int32(row)), append(l.groups, group)
	l.places[group] = int32(len(l.rows))
}

// last keeps the value of each group's last row, even if that is null.
type last struct {
	store
	shortlist
}

func (l *last) size() int64 { return l.store.size() + 4*int64(len(l.refs)) }

func (l *last) merge(g *grouping, values arrow.ArrayData) error { return l.add(g, values) }

func (l *last) add(g *grouping, values arrow.ArrayData) error {
	l.grow(g.count)
	l.begin(g.count)
	for row, group := range slices.Backward(g.groups) {
		if l.places[group] == 0 {
			l.enter(group, row)
		}
	}
	return l.keep(values, l.shortlist.rows, l.groups)
}
