package join

import (
	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// leads reports whether an input's keys bound those of the result. Only such
// inputs are sure to have keys of the result's types.
func (s *sorted) leads(c *cursor) bool {
	return s.kind == Full || c.index == count(s.kind == Right)
}

// trackReached has live inputs leave their last key behind, for as long as they show no row.
func (s *sorted) trackReached() {
	s.reached = make([]*batch, len(s.cursors))
	for i, c := range s.cursors {
		if !s.leads(c) || c.feed.finite() {
			continue
		}
		c.retire = func(b *batch) {
			bound := s.keyOf(c, rowAt{b, int32(b.rows - 1)}, c.feed)
			if bound == nil {
				return
			}
			defer bound.Release()
			if mark, _ := c.feed.prepareMark(bound); mark != nil {
				if s.reached[i] != nil {
					s.reached[i].release()
				}
				s.reached[i] = mark
			}
		}
	}
}

// watermark bounds the key by the least that a leading input may still bring.
func (s *sorted) watermark() arrow.Record {
	var least rowAt
	var of *cursor
	for _, c := range s.cursors {
		at := s.placeOf(c)
		switch {
		case !s.leads(c) || at.b == nil && (c.ended || c.idle):
		case at.b == nil:
			return nil
		case of == nil || keys.Compare(at.b.key, int(at.row), least.b.key, int(least.row)) < 0:
			least, of = at, c
		}
	}
	if of == nil {
		return nil
	}
	key, row := least.b.key, int(least.row)
	for _, c := range s.cursors {
		// An idle input may yet bring any key that the join has not passed.
		if c.idle && s.leads(c) && !c.belowFloor(least.b, row) && (c.last.Len() == 0 || keys.Compare(key, row, &c.last, 0) > 0) {
			return nil
		}
	}
	if key.IsNull(row) || s.bound.Len() > 0 && keys.Compare(key, row, &s.bound, 0) <= 0 {
		return nil
	}
	s.bound.Set(key, row)
	return s.keyOf(of, least, s.feeds[0])
}

// placeOf returns a row that is not after any of an input's rows that are still to be joined, or none.
func (s *sorted) placeOf(c *cursor) rowAt {
	switch segments := s.runs[c.index].segments; {
	case len(segments) > 0:
		return rowAt{segments[0].b, int32(segments[0].from)}
	case c.b != nil:
		return rowAt{c.b, int32(min(c.pos, c.end-1))}
	case c.ended || c.idle:
		return rowAt{}
	}
	return rowAt{s.reached[c.index], 0}
}

// keyOf copies the key of a cursor's row or watermark, under the names that it has in some input.
// It returns nil if it cannot, since a watermark may always be left out.
func (s *sorted) keyOf(c *cursor, at rowAt, named *feed) arrow.Record {
	var fields []arrow.Field
	var columns []arrow.Array
	for k, column := range c.feed.keyColumns {
		if at.b.mark {
			if column = k; k == int(at.b.record.NumCols()) {
				break
			}
		}
		values := at.b.record.Column(column)
		fields = append(fields, arrow.Field{Name: named.schema.Field(named.keyColumns[k]).Name, Type: values.DataType(), Nullable: true})
		columns = append(columns, values)
	}
	all := array.NewRecord(arrow.NewSchema(fields, nil), columns, int64(at.b.rows))
	defer all.Release()
	bound, err := take.Rows(s.mem, all, []int32{at.row})
	if err != nil {
		return nil
	}
	return bound
}
