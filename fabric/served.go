package fabric

// This file has what a sink does differently when its sources are servers.

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/internal/net/feature"
	"github.com/braid-fabric/braid/internal/net/session"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A token has the snapshot of each server, in the order of their names, with this mark between them.
const snapshotMark = "."

// otherServerGrace is how long a sink that has its servers waits for a further one that gossip tells of.
const otherServerGrace = 2 * time.Second

func snapshotParts(token string) []string {
	if token == "" {
		return nil
	}
	return strings.Split(token, snapshotMark)
}

// fitServer returns the terms for a source that may be a server, or why the wish needs one.
func fitServer(wish session.Wish, offered *feature.Served) (*feature.Served, error) {
	switch {
	case offered == nil && wish.Snapshot != "":
		return nil, errors.New("`snapshot` needs a served stream, and this source only sends; run 'braid serve' there")
	case offered == nil && wish.Partitions > 1 && len(wish.Keys) == 0:
		return nil, errors.New("`partition` needs `on`, the key by which rows are divided, unless the stream is served")
	case offered == nil:
		return nil, nil
	case wish.Sources == 0:
		return nil, errors.New("a job that takes any sources cannot read a server, which would give all its rows again after a restart; " +
			"write @NAME:N for N servers, or use 'braid send' with `state` at the site")
	case offered.Fault != "" && wish.Snapshot == "":
		return nil, errors.New(suggest.Printable(offered.Fault))
	}
	return &feature.Served{}, nil
}

// askForSnapshot gives each source's plan its part of the token. They go by place, so that the
// sources also come in the same order as before, by which the ties of a merge fall.
func askForSnapshot(token string, sources []*source) error {
	for i, part := range snapshotParts(token) {
		if !slices.Contains(sources[i].receiver.Offer().Features.Served.Snapshots, part) {
			return fmt.Errorf("source %s does not have the files of the `snapshot`: they have changed since, or it is of another stream or other servers; "+
				"take a new one from 'braid schema', and run all partitions again", sources[i].Name())
		}
		sources[i].plan.terms.Features.Served.Snapshot = part
	}
	return nil
}

func (in *inlet) served() bool { return in.receiver.Offer().Features.Served != nil }

// awaitOtherServers gives the members that offer a stream, and are not among those present, a moment to
// come. A sink that expects too few then fails, and does not take the rows of the fastest for the whole.
func (f *Fabric) awaitOtherServers(ctx context.Context, name string, present func() []string) error {
	for grace := time.After(otherServerGrace); ; {
		var absent []string
		here := present()
		for _, m := range f.Members() {
			if slices.Contains(m.Offers, name) && !slices.Contains(here, m.Name) {
				absent = append(absent, m.Name)
			}
		}
		for _, t := range f.targets {
			if t.mayServeBeside(name, here) {
				absent = append(absent, t.address)
			}
		}
		if len(absent) == 0 {
			return nil
		}
		select {
		case <-time.After(reviewEvery):
		case <-grace:
			f.config.Logger.Warn("going on without a further source, which does not answer and may have died", zap.String("stream", name), zap.String("source", list(absent)))
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// mayServeBeside reports whether a target is not among some sources of a stream, and may be one too.
func (t *target) mayServeBeside(stream string, sources []string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	r, heard := t.latest[stream]
	return !heard && t.refusals[stream] == nil || r.Served && !slices.Contains(sources, r.Name)
}
