package file

import (
	"context"
	"time"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
)

// A cursor is the reading of one member.
type cursor struct {
	*table
	member *member
	input  *input
	budget budget
	rows   *rows

	// pending is the read of a pipe that went on when Next gave Idle.
	pending chan readResult
	idle    bool
}

type readResult struct {
	record arrow.Record
	err    error
}

// cursor takes a member over if it is still open, and else opens it.
func (t *table) cursor(ctx, intake context.Context, m *member, b budget) (*cursor, error) {
	c := &cursor{table: t, member: m, input: m.held, budget: b}
	if c.input != nil {
		m.held = nil
		return c, nil
	}
	var err error
	if c.input, err = t.open(ctx, intake, m); err != nil {
		return nil, m.fail(err)
	}
	return c, nil
}

func (c *cursor) Info() connector.Info {
	return connector.Info{Name: c.member.name(), Schema: c.schema, Lifetime: connector.Finite, Repeatable: true}
}

func (c *cursor) Next(ctx context.Context) (connector.Event, error) {
	var result readResult
	switch {
	case c.input.pipe != nil:
		var ok bool
		if result, ok = c.await(); !ok {
			return connector.Event{Kind: connector.Idle}, nil
		}
	case ctx.Err() != nil: // A file can be read again, so nothing need be saved from it.
		return connector.Event{}, context.Cause(ctx)
	default:
		result = c.next()
	}
	switch {
	case isEnd(result.err):
		return connector.Event{Kind: connector.End}, nil
	case result.err != nil:
		return connector.Event{}, c.member.fail(result.err)
	}
	return connector.Event{Kind: connector.Batch, Record: result.record, Position: c.input.typed.position()}, nil
}

func (c *cursor) next() (result readResult) {
	if c.rows == nil {
		if c.rows, result.err = c.read(c.member, c.input, c.budget); result.err != nil {
			return result
		}
	}
	result.record, result.err = c.rows.read()
	return result
}

// await reads from a pipe. It reports false, once for each pause, if the pipe has nothing for now.
func (c *cursor) await() (readResult, bool) {
	if c.pending == nil {
		pending := make(chan readResult, 1)
		go func() { pending <- c.next() }()
		c.pending = pending
	}
	for {
		var timeout <-chan time.Time
		if !c.idle {
			timeout = time.After(idleAfter)
		}
		select {
		case result := <-c.pending:
			c.pending, c.idle = nil, false
			return result, true
		case <-timeout:
			if c.idle = c.input.pipe.isIdle(); c.idle {
				return readResult{}, false
			}
		}
	}
}

func (c *cursor) Close(error) error {
	c.input.close()
	return nil
}
