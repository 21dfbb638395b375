package job

// This file has what a server remembers of its input over time.

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/net/session"
)

var errChanged = errors.New("the served files are no longer those of this sink's `snapshot`: one has been changed or deleted; run the job again, with all its partitions")

// An edition is the input at one time.
type edition struct {
	source connector.Snapshotter
	// own is the source's version. Sinks know the edition by version, which covers the server's settings too.
	own, version string
	// schema has only the columns that are served.
	schema *arrow.Schema
}

func (e *edition) intact(ctx context.Context) bool {
	_, now, err := e.source.Snapshot(ctx)
	return err == nil && now == e.own
}

// takeEdition returns the input as it is now. It opens that only if the edition is not known.
func (s *server) takeEdition(ctx context.Context, known func(version string) *edition) (_ *edition, err error) {
	e := &edition{}
	if e.source, e.own, err = s.From.Snapshot(ctx); err != nil {
		return nil, err
	}
	digest := sha256.Sum256(fmt.Appendf(nil, "1 %q %q %q %q %t", e.own, s.Stream, s.Columns, s.Where, s.Sort))
	e.version = fmt.Sprintf("%x", digest[:8])
	if same := known(e.version); same != nil {
		return same, nil
	}
	rows, err := s.openServed(ctx, e, connector.Request{Memory: s.budget.turn, Logger: s.Logger}, nil)
	if err != nil {
		return nil, err
	}
	e.schema = rows.Info().Schema
	_ = rows.Close(errOver) // Only a commit can fail.
	return e, nil
}

// keptEditions bounds the editions that a sink can still ask for.
const keptEditions = 32

// A catalog keeps the latest edition, and those that were used last.
type catalog struct {
	take func(known func(version string) *edition) (*edition, error)

	// looking lets one caller at a time look at the input, and guards err. looks counts those that have begun.
	looking sync.Mutex
	looks   atomic.Int64
	err     error

	mu      sync.Mutex
	current *edition
	// kept has the edition that was used last at its end.
	kept []*edition
}

// latest returns the input as it was at some time after the call. Callers that come together share one look.
func (c *catalog) latest() (*edition, error) {
	before := c.looks.Load()
	c.looking.Lock()
	defer c.looking.Unlock()
	if c.looks.Load() == before {
		c.looks.Add(1)
		var e *edition
		if e, c.err = c.take(c.find); c.err == nil {
			c.mu.Lock()
			c.current = e
			c.keep(e)
			c.mu.Unlock()
		}
	}
	return c.current, c.err
}

func (c *catalog) keep(e *edition) {
	c.kept = append(slices.DeleteFunc(c.kept, func(other *edition) bool { return other == e }), e)
	c.kept = slices.Delete(c.kept, 0, max(len(c.kept)-keptEditions, 0))
}

// find returns nil for an edition that is not kept.
func (c *catalog) find(version string) *edition {
	c.mu.Lock()
	defer c.mu.Unlock()
	at := slices.IndexFunc(c.kept, func(e *edition) bool { return e.version == version })
	if at < 0 {
		return nil
	}
	e := c.kept[at]
	c.keep(e)
	return e
}

// offered returns the schema of the latest edition that was readable, and the versions that have it, that one first.
func (c *catalog) offered() (*arrow.Schema, []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	versions := []string{c.current.version}
	for _, e := range c.kept {
		if e != c.current && e.schema.Equal(c.current.schema) {
			versions = append(versions, e.version)
		}
	}
	return c.current.schema, versions
}

// A round is forgotten when no partition has come for so long, or when it is the oldest of too many.
const roundLife, maxRounds = 24 * time.Hour, 1024

// rounds keep the partitions of a job that names no snapshot from reading different files. Nothing says
// which sinks make one job, so those that ask for the same are taken to, until each partition has committed.
type rounds struct {
	mu   sync.Mutex
	open map[[sha256.Size]byte]*round
}

type round struct {
	version string
	entered time.Time
	// sinks counts those of each partition that are running or have committed.
	sinks     map[int]int
	committed map[int]bool
	// broken says that a sink has been told of a change. Only after that may a partition start the job anew.
	broken bool
}

// enter admits a sink to read a version. The sink calls leave when it is over.
func (rs *rounds) enter(wish session.Wish, version string) (leave func(committed bool), _ error) {
	if wish.Partitions <= 1 || wish.Snapshot != "" {
		return func(bool) {}, nil
	}
	key := sha256.Sum256(fmt.Appendf(nil, "%d %q %q %q %q %t", wish.Partitions, wish.Keys, wish.Columns, wish.Order, wish.Where, wish.Sort))
	rs.mu.Lock()
	defer rs.mu.Unlock()
	rs.tidy()
	r, own := rs.open[key], wish.Partition
	if r != nil && r.version != version {
		others := slices.DeleteFunc(slices.Sorted(maps.Keys(r.sinks)), func(p int) bool { return p == own })
		if anew := r.broken && r.sinks[own] > 0; len(others) > 0 && !anew {
			r.broken = true
			return nil, fmt.Errorf("the served files have changed since partition %d/%d read them, so the partitions would not fit together; "+
				"run them all again, that one first, or give them all one `snapshot` from 'braid schema'", others[0], wish.Partitions)
		}
		r = nil
	}
	if r == nil {
		r = &round{version: version, sinks: map[int]int{}, committed: map[int]bool{}}
		rs.open[key] = r
	}
	r.entered = time.Now()
	r.sinks[own]++
	return func(committed bool) {
		rs.mu.Lock()
		defer rs.mu.Unlock()
		if committed {
			r.committed[own] = true
		} else if r.sinks[own]--; r.sinks[own] == 0 {
			delete(r.sinks, own)
		}
		if rs.open[key] == r && (len(r.sinks) == 0 || len(r.committed) == wish.Partitions) {
			delete(rs.open, key)
		}
	}, nil
}

func (rs *rounds) tidy() {
	if rs.open == nil {
		rs.open = map[[sha256.Size]byte]*round{}
	}
	limit := time.Now().Add(-roundLife)
	if len(rs.open) > maxRounds {
		limit = slices.MinFunc(slices.Collect(maps.Values(rs.open)), func(a, b *round) int { return a.entered.Compare(b.entered) }).entered
	}
	maps.DeleteFunc(rs.open, func(_ [sha256.Size]byte, r *round) bool { return !r.entered.After(limit) })
}
