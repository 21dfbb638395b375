package format

import (
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrowipc"
)

// stream reads an Arrow IPC stream.
type stream struct {
	*arrowipc.Reader
}

func newStream(source io.Reader) (stream, error) {
	reader, err := arrowipc.NewReader(source)
	return stream{reader}, err
}

// Read takes a stream with no end marker as cut short. The format allows it, but
// every current writer sets one, and one that was killed does not.
func (s stream) Read() (arrow.Record, error) {
	if s.Next() {
		s.Record().Retain()
		return s.Record(), nil
	}
	if errors.Is(s.Err(), arrowipc.ErrNoEnd) {
		return nil, fmt.Errorf("%w: it is truncated, or its writer was not closed", s.Err())
	}
	return nil, cmp.Or(s.Err(), io.EOF)
}

// cutter slices batches that are larger than limit.
type cutter struct {
	batches
	limit int64
	queue []arrow.Record
}

func (c *cutter) Read() (arrow.Record, error) {
	if len(c.queue) == 0 {
		record, err := c.batches.Read()
		if err != nil || record.NumRows() < 2 || arrowipc.Size(record) <= c.limit {
			return record, err
		}
		defer record.Release()
		for from, to := range arrowipc.Cut(record, c.limit/4) {
			c.queue = append(c.queue, record.NewSlice(from, to))
		}
	}
	record := c.queue[0]
	c.queue[0], c.queue = nil, c.queue[1:]
	return record, nil
}
