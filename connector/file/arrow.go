package file

import (
	"cmp"
	"errors"
	"fmt"
	"io"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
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
	large arrow.Record // the batch that is being sliced
	done  int64        // of its rows
	ends  []int64      // of its next slices
}

func (c *cutter) Select(places []int) bool {
	if !selectFrom(c.batches, places) {
		return false
	}
	if c.large != nil {
		c.large.Release()
	}
	c.large, c.ends = nil, nil
	return true
}

func (c *cutter) Read() (arrow.Record, error) {
	if c.large == nil {
		record, err := c.batches.Read()
		if err != nil || record.NumRows() < 2 || (record.NumRows() <= arrowipc.MaxCutRows && arrowipc.Size(record) <= c.limit) {
			return record, err
		}
		c.large, c.done = record, 0
	}
	if len(c.ends) == 0 { // a part at a time, as nulls alone can be countless
		part := c.large.NewSlice(c.done, c.done+min(c.large.NumRows()-c.done, arrowipc.MaxCutRows))
		for _, end := range arrowipc.Cut(part, c.limit/4) {
			c.ends = append(c.ends, c.done+end)
		}
		part.Release()
	}
	slice := c.large.NewSlice(c.done, c.ends[0])
	if c.done, c.ends = c.ends[0], c.ends[1:]; c.done == c.large.NumRows() {
		c.large.Release()
		c.large = nil
	}
	return slice, nil
}
