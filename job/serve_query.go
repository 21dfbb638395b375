package job

// A sink's rows come through this chain, of which each link is there only if it is needed:
//
//	reader ─► the server's condition and columns ─► the sink's, and its partition ─► sorted, or its files merged
//
// The sink's part is bound to what the server's part gives, so it can neither name nor test anything else.

import (
	"context"
	"fmt"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
	"github.com/braid-fabric/braid/internal/arrow/expr"
	"github.com/braid-fabric/braid/internal/arrow/fieldpath"
	"github.com/braid-fabric/braid/internal/flow/where"
	"github.com/braid-fabric/braid/internal/net/session"
	"github.com/braid-fabric/braid/join"
)

// A sinkQuery is what one sink asks of one edition. It gives the same rows in the same order each time that it is opened.
type sinkQuery struct {
	server  *server
	edition *edition
	wish    session.Wish
	// narrowing is bound to the edition's schema.
	narrowing narrowing
	// reads has the columns that it looks at.
	reads *arrow.Schema
	// frugal is as in session.Menu.
	frugal bool
}

func (s *server) newQuery(e *edition, wish session.Wish) (_ *sinkQuery, err error) {
	q := &sinkQuery{server: s, edition: e, wish: wish}
	n := &q.narrowing
	if n.where, err = parseWhere(wish.Where); err != nil {
		return nil, err
	}
	if len(wish.Keys) > 0 {
		n.partition = Partition{Index: wish.Partition, Count: wish.Partitions, On: wish.Keys}
	}
	var chosen []string
	if len(wish.Columns) > 0 {
		places, err := fieldpath.Columns(e.schema, slices.Concat(wish.Columns, wish.Order))
		if err != nil {
			return nil, err
		}
		for _, place := range slices.Sorted(slices.Values(places)) {
			chosen = append(chosen, e.schema.Field(place).Name)
		}
	}
	if err := n.bind(e.schema, chosen, nil); err != nil {
		return nil, err
	}
	if q.reads = e.schema; n.columns == nil {
		return q, nil
	}
	places, err := n.reads()
	q.reads = annotation.Select(e.schema, places)
	return q, err
}

// isEmpty reports whether there are no rows whatever the files hold, as for a sink that wants only a schema.
func (q *sinkQuery) isEmpty() bool {
	n := q.narrowing
	if n.where == nil || len(n.where.Columns()) > 0 {
		return n.from.NumFields() == 0
	}
	anyRow := array.NewRecord(arrow.NewSchema(nil, nil), nil, 1)
	defer anyRow.Release()
	filter, err := n.where.Filter(anyRow.Schema())
	if err != nil {
		return false
	}
	rows, err := filter.Rows(anyRow)
	return err == nil && len(rows) == 0
}

func (q *sinkQuery) open(ctx context.Context) (_ connector.Reader, err error) {
	s, wish, n := q.server, q.wish, q.narrowing
	ordered, request := len(wish.Order) > 0, connector.Request{Memory: s.budget.turn, Logger: zap.NewNop()} // The catalog has logged any warnings.
	if ordered {
		request.Memory /= 4
	}
	served, err := q.openServed(ctx, request)
	if err != nil {
		return nil, err
	}
	narrow := &narrowed{Reader: served, narrowing: &n}
	var rows connector.Reader = narrow
	options := []join.Option{join.Memory(s.budget.turn - request.Memory), join.SpillDir(s.SpillDir), join.Logger(s.Logger)}
	switch err = narrow.readLess(); {
	case err != nil || !ordered:
	case wish.Sort || s.Sort:
		rows, err = join.Sort(narrow, append(options, join.On(wish.Order...))...)
	default:
		rows, err = mergeFiles(narrow, wish.Order, wish.Exact, options...)
	}
	if err != nil {
		_ = narrow.Close(err) // Only a commit can fail.
		return nil, err
	}
	if wish.Partitions > 1 && len(wish.Keys) == 0 {
		rows = divide(ctx, rows, Partition{Index: wish.Partition, Count: wish.Partitions}, request.Memory)
	}
	if q.frugal {
		rows = &smallBatches{Reader: rows}
	}
	return rows, nil
}

// openServed first leaves out the folders that the sink's condition rules out, without a look into them.
// If the other files alone make another schema, it takes them all.
func (q *sinkQuery) openServed(ctx context.Context, request connector.Request) (connector.Reader, error) {
	s, n := q.server, q.narrowing
	if n.where != nil {
		early := request
		early.Filter = where.Early(n.where)
		if rows, err := s.openServed(ctx, q.edition, early, n.filter); err == nil {
			if rows.Info().Schema.Equal(q.edition.schema) {
				return s.concealed(rows), nil
			}
			_ = rows.Close(errOver) // Only a commit can fail.
		}
	}
	rows, err := s.openServed(ctx, q.edition, request, n.filter)
	if err != nil {
		return nil, s.conceal(ctx, err)
	}
	if !rows.Info().Schema.Equal(q.edition.schema) {
		_ = rows.Close(errOver) // Only a commit can fail.
		return nil, errChanged
	}
	return s.concealed(rows), nil
}

// openServed returns the rows and columns of an edition that the server lets out. It may
// leave out rows that a further filter rejects, unless that is nil.
func (s *server) openServed(ctx context.Context, e *edition, request connector.Request, further *expr.Filter) (connector.Reader, error) {
	if own, other := where.Early(s.where), request.Filter; other == nil {
		request.Filter = own
	} else if own != nil {
		request.Filter = func(known *arrow.Schema) connector.Filter { return bothFilters(own(known), other(known)) }
	}
	reader, err := e.source.Open(ctx, request)
	if err != nil {
		return nil, err
	}
	info := reader.Info()
	rows := &narrowed{Reader: reader, narrowing: &narrowing{where: s.where}}
	if err = rows.bind(info.Schema, s.Columns, nil); err == nil {
		if skip := bothFilters(boundsOf(rows.filter), boundsOf(further)); skip != nil && info.Skip != nil {
			info.Skip(skip)
		}
		err = rows.readLess()
	}
	if err != nil {
		_ = reader.Close(err) // Only a commit can fail.
		return nil, fmt.Errorf("%s: %w", info.Name, err)
	}
	return rows, nil
}

func boundsOf(f *expr.Filter) connector.Filter {
	if f == nil {
		return nil
	}
	return where.Bounds(f)
}

// bothFilters wants the parts that both want. Nil wants all.
func bothFilters(a, b connector.Filter) connector.Filter {
	if a == nil {
		return b
	} else if b == nil {
		return a
	}
	return func(parts int, bounds func(path []string) connector.Bounds) []bool {
		wanted := a(parts, bounds)
		for part, could := range b(parts, bounds) {
			wanted[part] = wanted[part] && could
		}
		return wanted
	}
}

// conceal returns what a sink may know of an error of the input, and logs the rest.
func (s *server) conceal(ctx context.Context, err error) error {
	if s.discreet() == nil || ctx.Err() != nil {
		return err
	}
	s.Logger.Warn("cannot read the input", zap.String("stream", s.Stream), zap.Error(err))
	return s.discreet()
}

func (s *server) concealed(rows connector.Reader) connector.Reader {
	if s.discreet() == nil {
		return rows
	}
	return concealedRows{rows, s, "@" + s.Stream}
}

// concealedRows say nothing of what the server leaves out: not in errors, not by
// their positions, and not in the names of files, whose folders may be columns.
type concealedRows struct {
	connector.Reader
	server *server
	name   string
}

func (c concealedRows) Info() connector.Info {
	info := c.Reader.Info()
	if info.Name = c.name; info.Parts == nil {
		return info
	}
	list := info.Parts
	info.Parts = func() (parts []connector.Part) {
		for _, part := range list() {
			name := "a file of " + c.name
			parts = append(parts, connector.Part{Name: name, Open: func(ctx context.Context, memory int64) (connector.Reader, error) {
				rows, err := part.Open(ctx, memory)
				if err != nil {
					return nil, c.server.conceal(ctx, err)
				}
				return concealedRows{rows, c.server, name}, nil
			}})
		}
		return parts
	}
	return info
}

func (c concealedRows) Next(ctx context.Context) (connector.Event, error) {
	event, err := c.Reader.Next(ctx)
	if event.Position = 0; err != nil {
		return event, c.server.conceal(ctx, err)
	}
	return event, nil
}
