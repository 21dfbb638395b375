package job

import (
	"context"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/expr"
	"github.com/braid-fabric/braid/internal/flow"
)

func (c Computed) computed() Computed { return c }

// untouched returns the leading ones of some columns that keep their values. Names are found in any
// letter case and inside structs, so an added column also touches those that it may be taken for.
func (c Computed) untouched(columns []string) []string {
	additions, _ := expr.ParseAdditions(c.Add, "") // The plan has checked them.
	if additions == nil {
		return columns
	}
	return leadingOthers(columns, additions.Names())
}

func leadingOthers(columns, added []string) []string {
	within := func(a, b string) bool { return strings.HasPrefix(strings.ToLower(a)+".", strings.ToLower(b)+".") }
	for i, column := range columns {
		if slices.ContainsFunc(added, func(name string) bool { return within(column, name) || within(name, column) }) {
			return columns[:i]
		}
	}
	return columns
}

// A computing reader adds columns to a stage's result, and leaves out rows. It has no state to save.
type computing struct {
	connector.Reader
	adder *expr.Adder
	added []string
	// ordered, unless it is nil, makes the watermarks that tell of rows which were left out.
	ordered *narrowing
	mark    arrow.Record // One that is yet to be given.
}

// compute applies a stage's Add and Having to its operator, which it takes over.
func (r *run) compute(s stage, operator connector.Reader) (connector.Reader, error) {
	additions, _ := expr.ParseAdditions(s.computed().Add, s.computed().Having) // The plan has checked them.
	info := operator.Info()
	if additions == nil || info.Schema.NumFields() == 0 { // An empty file has no columns to find, and no rows.
		return operator, nil
	}
	adder, err := additions.Bind(info.Schema)
	if err != nil {
		_ = operator.Close(err) // Only a commit can fail.
		return nil, err
	}
	c := &computing{Reader: operator, adder: adder, added: additions.Names()}
	if order := r.ordering(s); len(order) > 0 && info.Lifetime != connector.Finite {
		c.ordered = &narrowing{from: info.Schema, order: order}
	}
	return c, nil
}

func (c *computing) Info() connector.Info {
	info := c.Reader.Info()
	info.Schema = c.adder.Schema()
	return info
}

func (c *computing) Next(ctx context.Context) (connector.Event, error) {
	for {
		if mark := c.mark; mark != nil {
			c.mark = nil
			return connector.Event{Kind: connector.Watermark, Record: mark}, nil
		}
		event, err := c.Reader.Next(ctx)
		if err != nil {
			return event, err
		}
		switch event.Kind {
		case connector.Batch:
			event.Record, err = c.apply(event)
		case connector.Watermark:
			event.Record = c.stillTrue(event.Record)
		case flow.Gaps:
			c.ordered = nil // A watermark would now pass for a promise that no row is missing.
			return event, nil
		default:
			return event, nil
		}
		if err != nil {
			return connector.Event{}, err
		} else if event.Record != nil {
			return event, nil
		}
	}
}

// apply takes a batch over, and returns nil if none of its rows is kept.
func (c *computing) apply(batch connector.Event) (arrow.Record, error) {
	defer batch.Release()
	rows := batch.Record.NumRows()
	kept, err := c.adder.Apply(batch.Record, batch.Position-rows)
	if err != nil {
		return nil, err
	}
	if c.ordered != nil && kept.NumRows() < rows {
		c.mark, err = c.ordered.boundAt(batch.Record, int32(rows-1))
	}
	if err != nil || kept.NumRows() == 0 {
		kept.Release()
		return nil, err
	}
	return kept, nil
}

// stillTrue takes a bound over, and returns its columns before the first that is replaced, or nil if there are none.
func (c *computing) stillTrue(bound arrow.Record) arrow.Record {
	defer bound.Release()
	fields := bound.Schema().Fields()
	names := make([]string, len(fields))
	for i, field := range fields {
		names[i] = field.Name
	}
	n := len(leadingOthers(names, c.added))
	if n == 0 {
		return nil
	}
	return array.NewRecord(arrow.NewSchema(fields[:n], nil), bound.Columns()[:n], bound.NumRows())
}

func (c *computing) Close(failure error) error {
	if c.mark != nil {
		c.mark.Release()
		c.mark = nil
	}
	return c.Reader.Close(failure)
}
