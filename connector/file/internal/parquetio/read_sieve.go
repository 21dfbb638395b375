package parquetio

import (
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/expr"
	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
)

// A selection is a filter, and the projection split into the columns that it needs and the rest.
type selection struct {
	filter      connector.Filter
	early, late *projection
	// isEarly has an entry for each column of the whole projection.
	isEarly []bool
	// judged marks the leaves whose statistics the filter can use.
	judged map[int]bool
}

func (p *projection) newSelection(filter connector.Filter) *selection {
	s := &selection{filter: filter, isEarly: make([]bool, len(p.columns)), judged: map[int]bool{}}
	filter(0, func(path []string) connector.Bounds {
		at, l := p.find(path)
		if at >= 0 {
			s.isEarly[at] = true
		}
		if l != nil {
			s.judged[l.index] = true
		}
		return connector.Bounds{}
	})
	var early, late []int
	for at, isEarly := range s.isEarly {
		if isEarly {
			early = append(early, at)
		} else {
			late = append(late, at)
		}
	}
	if len(early) > 0 && len(late) > 0 {
		s.early, s.late = p.narrowed(early), p.narrowed(late)
	}
	return s
}

// A sieve reads a row group late. It decodes the filter's columns first, and the others
// only around the rows that match, which spares most of a large row group of an ordered
// file with no need for a page index. It gives just those rows, whatever the size of a batch.
type sieve struct {
	*selection
	schema      *arrow.Schema
	early, late *groupReader
	// tested is the last batch of the early columns, and matches are its rows that are still to be given.
	tested  arrow.Record
	matches []int32
}

func (s *sieve) read() (_ batch, err error) {
	defer func() {
		if err != nil {
			s.early.release()
			s.late.release()
		}
	}()
	defer guard(&err)
	for len(s.matches) == 0 {
		if s.tested != nil {
			s.tested.Release()
		}
		if s.tested, err = s.early.readUpTo(mostRows); err != nil {
			return batch{}, err
		}
		s.test()
	}
	first, last := s.matches[0], s.matches[len(s.matches)-1]
	if err := s.late.skipTo(s.early.before - s.tested.NumRows() + int64(first)); err != nil {
		return batch{}, err
	}
	rest, err := s.late.readUpTo(int64(last-first) + 1)
	if err != nil {
		return batch{}, err
	}
	defer rest.Release()
	n, _ := slices.BinarySearch(s.matches, first+int32(rest.NumRows()))
	rows := s.matches[:n]
	s.matches = s.matches[n:]
	for i := range rows {
		rows[i] -= first
	}
	whole := s.join(int64(first), rest)
	defer whole.Release()
	record, err := expr.Keep(whole, rows)
	return batch{record, s.late.before - rest.NumRows() + int64(rows[n-1]) + 1}, err
}

// test asks the filter about each row as a part of its own.
func (s *sieve) test() {
	var arrays []arrow.Array
	may := s.filter(int(s.tested.NumRows()), func(names []string) (b connector.Bounds) {
		path, err := fieldpath.Find(s.tested.Schema(), strings.Join(names, "."))
		if err != nil || !slices.Equal(path.Names, names) {
			return b
		}
		if b.Value, err = path.Array(s.tested); err == nil {
			arrays = append(arrays, b.Value)
		}
		return b
	})
	for _, a := range arrays {
		a.Release()
	}
	s.matches = nil
	if first := slices.Index(may, true); first >= 0 {
		s.matches = make([]int32, len(may)-first+1)
		n := 0
		for row := first; row < len(may); row++ {
			if s.matches[n] = int32(row); may[row] {
				n++
			}
		}
		s.matches = s.matches[:n]
	}
}

// join puts the late columns of some rows together with the early ones, in which those start at first.
func (s *sieve) join(first int64, rest arrow.Record) arrow.Record {
	tested := s.tested.NewSlice(first, first+rest.NumRows())
	defer tested.Release()
	columns, early, late := make([]arrow.Array, len(s.isEarly)), tested.Columns(), rest.Columns()
	for i, isEarly := range s.isEarly {
		if isEarly {
			columns[i], early = early[0], early[1:]
		} else {
			columns[i], late = late[0], late[1:]
		}
	}
	return array.NewRecord(s.schema, columns, rest.NumRows())
}
