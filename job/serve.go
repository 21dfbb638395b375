package job

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/internal/arrow/expr"
	"github.com/braid-fabric/braid/internal/net/session"
)

// A Server is the source of a stream for every sink that asks, at once or in turn. Each gets the input as
// it is then, with its own columns, filter, order and partition. docs/serving.md describes it.
type Server struct {
	From   connector.Snapshotter
	Stream string
	// Columns and Where, unless they are empty, limit what any sink can get or ask about.
	// They are as those of an [Input].
	Columns []string
	Where   string
	// Sort sorts for every sink that needs an order, and not only for those that ask.
	Sort bool

	Node *fabric.Fabric
	// Memory is the budget in bytes for all sinks together, 512 MiB if it is 0.
	Memory int64
	// SpillDir takes what passes the budget. The default is os.TempDir.
	SpillDir string
	// Ready, if it is not nil, is called once the input has been found readable and sinks can find it.
	Ready  func()
	Logger *zap.Logger
}

// Check reports every fault that shows without opening the input.
func (s Server) Check() error {
	_, err := parseWhere(s.Where)
	switch {
	case err != nil:
		return usagef("%w", err)
	case s.From == nil || s.Stream == "":
		return usagef("a server needs an input and the name of a stream")
	case s.Memory < 0:
		return usagef("`memory` cannot be negative")
	}
	return s.From.Check()
}

// Run serves until ctx ends, and then returns nil. Sinks that have not finished by then fail. It fails
// if the input cannot be read at the start. After that, a fault fails only the sinks that it concerns.
func (s Server) Run(ctx context.Context) error {
	if err := s.Check(); err != nil {
		return err
	}
	if s.Node == nil {
		return usagef("a server needs a node")
	}
	sv := newServer(ctx, s)
	first, err := sv.catalog.latest()
	if err == nil {
		err = s.Node.Sessions().Serve(ctx, s.Stream, sv, sv.budget.limits(first.schema), func() {
			if s.Ready != nil {
				s.Ready()
			}
		})
	}
	if ctx.Err() != nil {
		return nil
	}
	return err
}

// A server is one call of Server.Run.
type server struct {
	Server
	where   *expr.Expr
	budget  serverBudget
	catalog catalog
	rounds  rounds
	turns   *turns
}

func newServer(ctx context.Context, settings Server) *server {
	s := &server{Server: settings, budget: newServerBudget(cmp.Or(settings.Memory, defaultMemory))}
	s.Logger = cmp.Or(s.Logger, zap.NewNop())
	s.where, _ = parseWhere(s.Where) // Check has seen it.
	s.catalog.take = func(known func(string) *edition) (*edition, error) { return s.takeEdition(ctx, known) }
	s.turns = newTurns(s.budget.turns)
	return s
}

// parseWhere returns nil for an empty condition.
func parseWhere(condition string) (parsed *expr.Expr, err error) {
	if condition != "" {
		if parsed, err = expr.Parse(condition); err != nil {
			return nil, fmt.Errorf("`where`: %w", err)
		}
	}
	return parsed, nil
}

// Menu implements session.Server.
func (s *server) Menu() session.Menu {
	_, err := s.catalog.latest()
	var menu session.Menu
	if menu.Schema, menu.Snapshots = s.catalog.offered(); err != nil {
		s.Logger.Warn("cannot read the input as it is now", zap.String("stream", s.Stream), zap.Error(err))
		menu.Fault = cmp.Or(s.discreet(), err).Error()
	}
	return menu
}

// errConcealed stands for an error whose text might quote what the server leaves out.
var errConcealed = errors.New("the server cannot read its input; its own log says why")

// discreet returns what sinks are told in place of the input's errors, or nil if they may see those.
func (s *server) discreet() error {
	if len(s.Columns) > 0 || s.Where != "" {
		return errConcealed
	}
	return nil
}

// Answer implements session.Server.
func (s *server) Answer(ctx context.Context, menu session.Menu, wish session.Wish) (connector.Reader, error) {
	if wish.Snapshot == "" && menu.Fault != "" {
		return nil, errors.New(menu.Fault)
	}
	e := s.catalog.find(cmp.Or(wish.Snapshot, menu.Snapshots[0]))
	if e == nil || !e.schema.Equal(menu.Schema) {
		return nil, errChanged
	}
	q, err := s.newQuery(e, wish)
	if err != nil {
		return nil, err
	}
	q.frugal = menu.Frugal
	leave, err := s.rounds.enter(wish, e.version)
	if err != nil {
		return nil, err
	}
	return s.startSitting(ctx, q, leave), nil
}
