package file

import (
	"fmt"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// indexed is an Arrow file or stream with its named pandas range index as a last column.
type indexed struct {
	batches
	index  *annotation.RangeIndex
	schema *arrow.Schema
	rows   int64
}

// withIndex adds the column if the index is of as many rows as there are. To count
// those it reads a second copy from again, which is nil for a pipe.
func withIndex(source batches, again func() (batches, error), note func(string)) (batches, error) {
	index := annotation.NamedIndex(source.Schema())
	if index == nil {
		return source, nil
	} else if again == nil {
		note(fmt.Sprintf("the pandas index %s is left out, since a pipe does not tell whether it still fits the rows; call reset_index() before writing", suggest.Quote(index.Name)))
		return source, nil
	}
	counted, err := again()
	var rows int64
	for err == nil {
		var record arrow.Record
		if record, err = counted.Read(); err == nil {
			rows += record.NumRows()
			record.Release()
		}
	}
	if !isEnd(err) {
		return nil, err
	} else if rows != index.Rows {
		return source, nil
	}
	return &indexed{batches: source, index: index, schema: index.Schema(source.Schema())}, nil
}

func (x *indexed) Schema() *arrow.Schema { return x.schema }

func (x *indexed) Read() (arrow.Record, error) {
	record, err := x.batches.Read()
	if err != nil {
		return nil, err
	}
	defer record.Release()
	values := x.index.Values(x.rows, record.NumRows())
	defer values.Release()
	x.rows += record.NumRows()
	return array.NewRecord(x.schema, append(record.Columns()[:record.NumCols():record.NumCols()], values), record.NumRows()), nil
}
