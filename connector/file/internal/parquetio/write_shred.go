package parquetio

import (
	"errors"
	"math"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/bitutil"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/connector/file/internal/limit"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// A shredder follows a route through a column, and finds the levels and the values
// of the leaf at its end. It takes each step for all rows at once.
type shredder struct {
	data arrow.ArrayData
	held []arrow.ArrayData
	// The levels that have reached definition are still on their way. Each stands for one
	// of rows, in order. Where whole is set, those are all the rows of data, and rows is unused.
	definitions, repetitions []level
	definition, repetition   level
	rows                     []int32
	whole                    bool

	// The rest is scratch.
	spare struct {
		definitions, repetitions []level
		rows                     []int32
	}
	picked, converted values
	keys              []uint64
	indices, unknown  []int32
}

var shredders = sync.Pool{New: func() any { return &shredder{} }}

// follow leaves the leaf's array in data. The caller ends with release.
func (s *shredder) follow(column arrow.ArrayData, r *route) error {
	s.data, s.whole, s.definition, s.repetition = column, true, 0, 0
	clear(resize(&s.definitions, column.Len()))
	if s.repetitions = s.repetitions[:0]; r.repetition > 0 {
		clear(extend(&s.repetitions, column.Len()))
	}
	for i, step := range r.steps {
		if err := s.decode(i == len(r.steps)-1); err != nil {
			return err
		}
		switch step.kind {
		case pastNulls:
			s.passNulls()
		case refuseNulls:
			if before := s.count(); s.dropNulls() < before {
				return errors.New("a map has a null key")
			}
		case intoStruct:
			s.enter(s.data.Children()[step.child], s.data.Offset(), s.data.Len())
		case intoList:
			if err := s.enterList(); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *shredder) release() {
	for _, data := range s.held {
		data.Release()
	}
	clear(s.held)
	s.data, s.held = nil, s.held[:0]
	shredders.Put(s)
}

func (s *shredder) enter(data arrow.ArrayData, from, n int) {
	if s.data = data; from != 0 || n != data.Len() {
		s.data = array.NewSliceData(data, int64(from), int64(from+n))
		s.held = append(s.held, s.data)
	}
}

// decode undoes run ends and dictionaries, except for a leaf's dictionary that the chunk can use as it is.
func (s *shredder) decode(isLeaf bool) error {
	t := take.Storage(s.data.DataType())
	if d, ok := t.(*arrow.DictionaryType); ok && isLeaf && take.Bytes(s.data.Dictionary()) != nil && d.ValueType == take.Plain(d) &&
		take.ValidityOf(s.data.Dictionary()).All() && s.data.Dictionary().Len() <= math.MaxInt32 {
		return nil
	}
	if t.ID() != arrow.DICTIONARY && t.ID() != arrow.RUN_END_ENCODED {
		return nil
	}
	plain, err := take.Decode(memory.DefaultAllocator, s.data)
	if err == nil {
		s.data, s.held = plain, append(s.held, plain)
	}
	return err
}

func (s *shredder) count() int {
	if s.whole {
		return s.data.Len()
	}
	return len(s.rows)
}

// listRows returns rows, also where whole stood for them.
func (s *shredder) listRows() []int32 {
	if s.whole {
		for i := range resize(&s.rows, s.data.Len()) {
			s.rows[i] = int32(i)
		}
	}
	return s.rows
}

// validity returns the bitmap of data, or nil if it has no nulls.
func (s *shredder) validity() []byte {
	if take.Storage(s.data.DataType()).ID() == arrow.NULL {
		return make([]byte, (s.data.Offset()+s.data.Len())/8+1)
	} else if take.ValidityOf(s.data).All() {
		return nil
	}
	bitmap := s.data.Buffers()[0].Bytes()
	if bitutil.CountSetBits(bitmap, s.data.Offset(), s.data.Len()) == s.data.Len() {
		return nil
	}
	return bitmap
}

// dropNulls takes the nulls out of rows, and returns how many rows are left.
func (s *shredder) dropNulls() int {
	bitmap := s.validity()
	if bitmap == nil {
		return s.count()
	}
	rows, kept, offset := s.listRows(), 0, s.data.Offset()
	for _, row := range rows {
		at := offset + int(row)
		rows[kept] = row
		kept += int(bitmap[at>>3] >> (at & 7) & 1)
	}
	s.rows, s.whole = rows[:kept], false
	return kept
}

func (s *shredder) passNulls() {
	bitmap, reached, definitions := s.validity(), s.definition, s.definitions
	s.definition++
	switch offset := s.data.Offset(); {
	case bitmap == nil && s.count() == len(definitions):
		fill(definitions, s.definition)
	case bitmap == nil:
		for i, l := range definitions {
			definitions[i] = l + level(atLeast(l, reached))
		}
	case s.whole && s.count() == len(definitions):
		s.passNullsOfAll(bitmap, offset, reached)
	default:
		rows := s.listRows()
		for i, l := range definitions {
			if l == reached {
				at := offset + int(rows[0])
				definitions[i], rows = l+bitmap[at>>3]>>(at&7)&1, rows[1:]
			}
		}
		s.dropNulls()
	}
}

// passNullsOfAll is passNulls for the usual case, in which levels and rows pair off.
func (s *shredder) passNullsOfAll(bitmap []byte, offset int, reached level) {
	definitions := s.definitions
	rows, kept := resize(&s.rows, len(definitions)), 0
	for i := range definitions {
		at := offset + i
		valid := bitmap[at>>3] >> (at & 7) & 1
		definitions[i], rows[kept] = reached+valid, int32(i)
		kept += int(valid)
	}
	s.rows, s.whole = rows[:kept], false
}

func (s *shredder) enterList() error {
	lists := array.MakeFromData(s.data)
	defer lists.Release()
	if extension, ok := lists.(array.ExtensionArray); ok {
		lists = extension.Storage()
	}
	list, rows, out := lists.(array.ListLike), s.listRows(), &s.spare
	out.definitions, out.repetitions, out.rows = out.definitions[:0], out.repetitions[:0], out.rows[:0]
	// Lists nearly always follow each other, and then the elements need no list of rows.
	next, adjoining := int64(-1), true
	for i, l := range s.definitions {
		var start, end int64
		if l == s.definition {
			start, end = list.ValueOffsets(int(rows[0]))
			rows = rows[1:]
		}
		if start == end {
			out.definitions, out.repetitions = append(out.definitions, l), append(out.repetitions, s.repetitions[i])
			continue
		} else if end > math.MaxInt32 || int64(len(out.rows))+end-start > limit.Page/8 {
			return errVastPage()
		}
		next, adjoining = end, adjoining && (next < 0 || next == start)
		n := int(end - start)
		definitions, repetitions, elements := extend(&out.definitions, n)[:n], extend(&out.repetitions, n)[:n], extend(&out.rows, n)[:n]
		for k := range n {
			definitions[k], repetitions[k], elements[k] = l+1, s.repetition+1, int32(start)+int32(k)
		}
		repetitions[0] = s.repetitions[i]
	}
	s.definitions, out.definitions = out.definitions, s.definitions
	s.repetitions, out.repetitions = out.repetitions, s.repetitions
	s.rows, out.rows = out.rows, s.rows
	s.definition, s.repetition, s.whole = s.definition+1, s.repetition+1, adjoining && len(s.rows) > 0
	if s.data = s.data.Children()[0]; s.whole {
		s.enter(s.data, int(s.rows[0]), len(s.rows))
	}
	return nil
}

// physical returns some rows of an array as the leaf's physical values, or all rows if
// there is no list of them. The result is valid until the next call.
func (s *shredder) physical(l *layout, data arrow.ArrayData, rows []int32) (*values, error) {
	picked, err := s.pick(data, rows)
	if err != nil || l.convert == nil {
		return picked, err
	}
	return &s.converted, l.convert(&s.converted, picked)
}

func (s *shredder) pick(data arrow.ArrayData, rows []int32) (*values, error) {
	var all values
	switch t := take.Storage(data.DataType()); t.ID() {
	case arrow.STRING, arrow.BINARY:
		if all.offsets = take.Buffer[int32](data, 1)[:data.Len()+1]; data.Buffers()[2] != nil {
			all.data = data.Buffers()[2].Bytes()
		}
	case arrow.BOOL:
		bitmap := data.Buffers()[1].Bytes()
		return s.pickEach(1, data.Len(), rows, func(row int) []byte {
			at := data.Offset() + row
			return booleans.at(int(bitmap[at>>3] >> (at & 7) & 1))
		})
	case arrow.LARGE_STRING, arrow.LARGE_BINARY, arrow.STRING_VIEW, arrow.BINARY_VIEW:
		return s.pickEach(0, data.Len(), rows, take.Bytes(data))
	default:
		all.width = t.(arrow.FixedWidthDataType).BitWidth() / 8
		all.data = data.Buffers()[1].Bytes()[data.Offset()*all.width:][:data.Len()*all.width]
	}
	if rows == nil {
		return &all, nil
	}
	s.picked.reset(all.width)
	return &s.picked, s.picked.gather(&all, rows)
}

func (s *shredder) pickEach(width, n int, rows []int32, at func(row int) []byte) (*values, error) {
	if s.picked.reset(width); rows != nil {
		n = len(rows)
	}
	for row := range n {
		if rows != nil {
			row = int(rows[row])
		}
		value := at(row)
		if len(s.picked.data)+len(value) > limit.Page {
			return nil, errVastPage()
		}
		s.picked.add(value)
	}
	return &s.picked, nil
}
