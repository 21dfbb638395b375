package fabric

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/stream"
)

// An Inspection is what the sources of a stream have on offer.
type Inspection struct {
	// Schema is that which a subscription would have.
	Schema *arrow.Schema
	// Sources has their names, in order.
	Sources []string
	// Snapshot is a token for [Snapshot], which stands for the files that the
	// servers have now. It is empty unless all the sources are servers.
	Snapshot string
}

// Inspect waits for a stream's sources as [Fabric.Subscribe] does, and returns what they offer. It
// takes no rows, and a source that only sends goes on waiting for its sink. Of the options, [Sources], [Columns] and [Union] count.
func (f *Fabric) Inspect(ctx context.Context, name string, options ...SubscribeOption) (Inspection, error) {
	o, err := newSubscribeOptions(options)
	if err != nil {
		return Inspection{}, err
	}
	ctx, cancel, err := f.begin(ctx)
	if err != nil {
		return Inspection{}, err
	}
	defer f.running.Done()
	defer cancel(nil)
	// A subscription that is never started does the waiting, and explains whom it lacks.
	s := &Subscription{fabric: f, wish: o.wish, want: wantFor(name, o.wish), ctx: ctx, cancel: cancel}
	in := &inspector{stream: name, meet: s.meet, offers: map[string]stream.Offer{}, arrived: make(chan struct{}, 1)}
	defer f.enlist(s.want.ID, in)()
	if err := s.await(in.names, in.arrived); err != nil {
		return Inspection{}, err
	}
	if err := f.awaitOtherServers(ctx, name, in.names); err != nil {
		return Inspection{}, err
	}
	found, err := in.conclude(o)
	if err != nil {
		return Inspection{}, s.named(err)
	}
	return found, nil
}

// An inspector keeps what each source says of itself, and sends it away.
type inspector struct {
	stream  string
	meet    func(stream.Offer)
	arrived chan struct{}

	mu     sync.Mutex
	offers map[string]stream.Offer
}

func (in *inspector) admit(receiver *stream.Receiver) bool {
	in.mu.Lock()
	defer in.mu.Unlock()
	if offer := receiver.Offer(); offer.Stream == in.stream {
		in.offers[offer.Source] = offer
		in.meet(offer)
	}
	select {
	case in.arrived <- struct{}{}:
	default:
	}
	return false
}

func (in *inspector) names() []string {
	in.mu.Lock()
	defer in.mu.Unlock()
	return slices.Sorted(maps.Keys(in.offers))
}

func (in *inspector) conclude(o subscribeOptions) (found Inspection, err error) {
	found.Sources = in.names()
	if n := len(found.Sources); n > o.wish.Sources {
		return found, fmt.Errorf("%w: it has %d sources (%s); write @%s:%[2]d", ErrSurplus, n, list(found.Sources), in.stream)
	}
	in.mu.Lock()
	defer in.mu.Unlock()
	var labels, snapshots []string
	var schemas []*arrow.Schema
	for _, name := range found.Sources {
		p, err := fit(o.wish, in.offers[name])
		if err != nil {
			return found, fmt.Errorf("source %s: %w", name, err)
		}
		labels, schemas = append(labels, "source "+name), append(schemas, p.schema)
		if served := in.offers[name].Features.Served; served != nil && len(served.Snapshots) > 0 {
			snapshots = append(snapshots, served.Snapshots[0])
		}
	}
	if len(snapshots) == len(schemas) {
		found.Snapshot = strings.Join(snapshots, snapshotMark)
	}
	found.Schema, err = uniteSchemas(o.wish, labels, schemas)
	return found, err
}
