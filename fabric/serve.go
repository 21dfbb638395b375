package fabric

// Serve has a goroutine for each want that it hears of. That dials the sink and sends it the rows
// which the job has made for it alone. Unlike those of Publish, the sinks never wait for each other.

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/net/feature"
	"github.com/braid-fabric/braid/internal/net/session"
	"github.com/braid-fabric/braid/stream"
)

const (
	// rememberWants is for how long a want that has left gossip is still known, so that it gets no rows twice if it returns.
	rememberWants = 10 * time.Minute
	// tidyEvery paces a server's look at wants that have left, and at its seeds.
	tidyEvery = time.Second
	// troublePatience is for how long a server's seeds may be away before it says so.
	troublePatience = 10 * time.Second
)

var (
	errServerStopped = errors.New("the server was stopped")
	errWantLeft      = errors.New("the sink has left")
)

// A serving is one call of Serve.
type serving struct {
	fabric  *Fabric
	stream  string
	server  session.Server
	visits  map[visitID]*visit
	running sync.WaitGroup
	shares  linkShares
	// left is told when a visit is over, and full says that a sink has had to wait for that.
	left chan struct{}
	full bool
}

// A visitID has the sink's name too, since a restricted key vouches only for that.
type visitID struct{ sink, want string }

// A visit is what a server does for one want.
type visit struct {
	*candidate
	// listed is when the want was last in gossip.
	listed time.Time
	// frugal is as in session.Menu, and budget is the bytes for the codec's dictionaries.
	frugal bool
	budget int64
	// columns is how many cross.
	columns int
	// welcomed is set once the sink has taken the stream, and again if it was not reached and may be tried anew.
	welcomed, again atomic.Bool
}

func (s sessions) Serve(ctx context.Context, name string, server session.Server, limits session.Limits, ready func()) error {
	f := s.fabric
	ctx, cancel, err := f.begin(ctx)
	if err != nil {
		return err
	}
	defer f.running.Done()
	defer cancel(nil)
	withdraw, err := f.serve(name)
	if err != nil {
		return err
	}
	ready()
	life, stop := context.WithCancelCause(context.WithoutCancel(ctx))
	sv := &serving{fabric: f, stream: name, server: server, visits: map[visitID]*visit{}}
	sv.shares.Limits, sv.shares.visits, sv.left = limits, map[*visit]struct{}{}, make(chan struct{}, 1)
	err = sv.run(ctx, life)
	withdraw()
	stop(errServerStopped)
	sv.running.Wait()
	return err
}

// run starts visits, which last for life at most, until ctx ends.
func (s *serving) run(ctx, life context.Context) error {
	n := s.fabric.node
	defer n.Seek()() // Gossip by itself would take seconds, and never passes a NAT.
	tidy := time.NewTicker(tidyEvery)
	defer tidy.Stop()
	for patience := time.After(troublePatience); ; {
		sinks, changed := s.fabric.candidates(s.stream)
		s.review(life, sinks)
		if err := s.fabric.hopeless(s.stream); err != nil {
			return fmt.Errorf("stream %s: %w", s.stream, err)
		}
		select {
		case <-changed:
		case <-s.left:
		case <-tidy.C:
		case <-patience:
			if err := n.Trouble(); err != nil {
				s.fabric.config.Logger.Warn("sinks may not find this server yet", zap.String("stream", s.stream), zap.Error(err))
			}
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

func (s *serving) review(ctx context.Context, sinks []*candidate) {
	now, waiting := time.Now(), 0
	// Servers that are full then take the same sinks next.
	slices.SortFunc(sinks, func(a, b *candidate) int { return strings.Compare(a.member.Name, b.member.Name) })
	for _, c := range sinks {
		id := visitID{c.member.Name, c.want.ID}
		// A subscription that has its sources would fail at one more.
		if v := s.visits[id]; (v == nil || v.again.Load()) && !c.want.Full {
			if v = (&visit{candidate: c}); s.shares.enter(v) {
				s.visits[id] = v
				s.start(ctx, v)
			} else {
				waiting++
			}
		}
		if v := s.visits[id]; v != nil {
			v.listed = now
		}
	}
	if waiting > 0 && !s.full {
		s.fabric.config.Logger.Warn("the server is full, and further sinks wait until one has finished; more `memory` makes room for more",
			zap.String("stream", s.stream), zap.Int("sinks", s.shares.Ordinary+s.shares.Frugal))
	}
	s.full = waiting > 0
	for id, v := range s.visits {
		// Gossip is only a hint, so it ends no visit to a sink that answers.
		if _, silent := v.contact(); silent && v.listed != now && !v.welcomed.Load() {
			v.cancel(errWantLeft)
		}
		if now.Sub(v.listed) > rememberWants {
			delete(s.visits, id)
		}
	}
}

func (s *serving) start(ctx context.Context, v *visit) {
	c := v.candidate
	ctx, v.cancel = context.WithCancelCause(ctx)
	s.running.Go(func() {
		defer v.cancel(nil)
		began := time.Now()
		err := s.answer(ctx, v)
		s.shares.leave(v)
		select {
		case s.left <- struct{}{}:
		default:
		}
		log := s.fabric.config.Logger.With(zap.String("stream", s.stream), zap.Stringer("sink", c))
		switch unreached := errors.Is(err, ErrTimeout) || errors.Is(err, errWantLeft); {
		case err == nil:
			log.Info("served a sink", zap.Int64("rows", c.sender.Stats().Rows), zap.Int("columns", v.columns),
				zap.Duration("elapsed", time.Since(began).Round(time.Millisecond)))
		case !v.welcomed.Load() && unreached:
			log.Info("a sink does not answer", zap.Error(c.unreachable()))
			v.again.Store(true)
		case !v.welcomed.Load() && errors.Is(err, stream.ErrGone): // It has finished, or wanted only the schema.
		default:
			log.Warn("a sink did not get its rows", zap.Error(err))
		}
	})
}

// answer runs the one session with a sink, and returns nil if that has committed.
func (s *serving) answer(ctx context.Context, v *visit) (err error) {
	f, menu := s.fabric, s.server.Menu()
	config := f.config.stream()
	if menu.Frugal, menu.Budget = v.frugal, v.budget; v.frugal && (config.Compression == stream.Auto || config.Compression == stream.Columnar) {
		config.Compression = stream.LZ4
	}
	offer := stream.Offer{
		Target: v.want.ID, Stream: s.stream, Source: f.Name(), Schema: menu.Schema,
		Fingerprint: rand.Text(), // It says that the rows end, and matches no other run.
		Features:    feature.Set{Filter: &feature.Filter{}, Served: &menu.Served},
	}
	if v.sender, err = stream.Dial(ctx, v.connect, offer, config); err != nil {
		return err
	}
	v.welcomed.Store(true)
	defer func() { v.sender.Abort(err) }()
	wish, _ := wishOf(v.candidate)
	v.columns = cmp.Or(len(wish.Columns), menu.Schema.NumFields())
	if err := checkWish(wish, wish.Partitions > 1); err != nil {
		return err
	}
	rows, err := s.server.Answer(ctx, menu, wish)
	if err != nil {
		return err
	}
	p := &publication{fabric: f, offer: offer, lifetime: connector.Finite, cancel: v.cancel}
	o := p.newOutlet(v.candidate)
	o.served, o.inFlight = rows, s.shares.inFlight
	o.run(ctx, rows.Info())
	if err = v.sender.Err(); errors.Is(err, stream.ErrCommitted) {
		err = nil
	}
	return cmp.Or(err, rows.Close(err))
}
