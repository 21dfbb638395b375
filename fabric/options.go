package fabric

import (
	"fmt"
	"slices"

	"github.com/braid-fabric/braid/internal/net/feature"
	"github.com/braid-fabric/braid/internal/net/session"
	"github.com/braid-fabric/braid/node"
)

// maxFingerprint keeps a fingerprint to a digest's size.
const maxFingerprint = 255

// A PublishOption adjusts [Fabric.Publish].
type PublishOption func(*publishOptions)

type publishOptions struct {
	sinks int
	// counted says that sinks was given.
	counted     bool
	source      string
	fingerprint string
	sorting     session.Sorting
	alwaysSorts bool
	features    feature.Set
}

// Sinks makes a source feed n sinks, not one. All partitions of a job count as one sink.
// Without it, a node with several addresses in [Config.To] feeds the sinks at all of them.
func Sinks(n int) PublishOption { return func(o *publishOptions) { o.sinks, o.counted = n, true } }

// SourceName names a source, in place of [Config.Name]. One node can then be several sources of a stream.
func SourceName(name string) PublishOption { return func(o *publishOptions) { o.source = name } }

// Fingerprint lets a source resume after a restart under the same [Config.Name].
// It must differ whenever the rows or their order do, as a digest of the input does.
func Fingerprint(digest string) PublishOption {
	return func(o *publishOptions) { o.fingerprint = digest }
}

// SortWith gives a source the bytes of memory and the folder in which it sorts for sinks
// that are [Sorted]. The defaults are [Config.Memory] and the system's temporary folder.
// With always, it sorts for every sink that is [OrderedBy].
func SortWith(memory int64, spillDir string, always bool) PublishOption {
	return func(o *publishOptions) {
		o.sorting, o.alwaysSorts = session.Sorting{SortMemory: memory, SpillDir: spillDir}, always
	}
}

func newPublishOptions(options []PublishOption) (publishOptions, error) {
	o := publishOptions{sinks: 1, features: feature.Set{Filter: &feature.Filter{}}}
	for _, apply := range options {
		apply(&o)
	}
	switch {
	case o.sinks < 1:
		return o, fmt.Errorf("%w: a source needs at least one sink, not %d", ErrConfig, o.sinks)
	case o.source != "" && checkNames(o.source) != nil:
		return o, fmt.Errorf("%w: %q cannot be a source's name, which must be printable", ErrConfig, o.source)
	case len(o.fingerprint) > maxFingerprint:
		return o, fmt.Errorf("%w: a fingerprint has at most %d bytes; use a digest", ErrConfig, maxFingerprint)
	}
	return o, nil
}

// A SubscribeOption adjusts [Fabric.Subscribe].
type SubscribeOption func(*subscribeOptions)

type subscribeOptions struct {
	wish        session.Wish
	partitioned bool
}

// Sources makes a subscription take exactly n sources, not one.
func Sources(n int) SubscribeOption { return func(o *subscribeOptions) { o.wish.Sources = n } }

// OrderedBy says that each source is ordered by these columns. The subscription
// then merges them in order, its sources get the rates that keep them in step,
// and a partition gets watermarks for the rows that go elsewhere.
func OrderedBy(columns ...string) SubscribeOption {
	return func(o *subscribeOptions) { o.wish.Order = slices.Clone(columns) }
}

// Partition takes only share i of n, counted from 0, of the rows: those whose
// key columns hash to it. Sources start once each share has its sink. Servers wait
// for no other share, and need no keys: without them they divide the rows as they see fit.
func Partition(i, n int, keys ...string) SubscribeOption {
	return func(o *subscribeOptions) {
		o.partitioned = true
		o.wish.Partition, o.wish.Partitions, o.wish.Keys = i, n, slices.Clone(keys)
	}
}

// Columns takes only these columns, in this order, followed by any of
// [OrderedBy] that they leave out. No others cross the network. A dotted name,
// such as device.id, makes a column of a nested field; the column that holds it crosses whole.
func Columns(columns ...string) SubscribeOption {
	return func(o *subscribeOptions) { o.wish.Columns = slices.Clone(columns) }
}

// Where takes only the rows that meet a condition in SQL, which may name columns that
// are not taken. The sources apply it, and for one of an earlier release the sink does.
func Where(condition string) SubscribeOption {
	return func(o *subscribeOptions) { o.wish.Where = condition }
}

// Sorted has each source, which must be finite, put its rows in the order of [OrderedBy].
// For sources of an earlier release the sink does, within so many bytes of memory and in
// that folder. Their zero values stand for [Config.Memory] and the system's temporary folder.
func Sorted(memory int64, spillDir string) SubscribeOption {
	return func(o *subscribeOptions) {
		o.wish.Sort, o.wish.Sorting = true, session.Sorting{SortMemory: memory, SpillDir: spillDir}
	}
}

// ExactOrder says that any row out of the order of [OrderedBy] would fail the sink. A source
// that reads several files may then fail first, and name the file and its row.
func ExactOrder() SubscribeOption { return func(o *subscribeOptions) { o.wish.Exact = true } }

// Snapshot has the servers of a stream read the files that a token from [Fabric.Inspect]
// stands for. The subscription fails if they cannot.
func Snapshot(token string) SubscribeOption {
	return func(o *subscribeOptions) { o.wish.Snapshot = token }
}

// Union lets sources lack columns that others have. Those are null in their rows.
func Union() SubscribeOption { return func(o *subscribeOptions) { o.wish.Union = true } }

func newSubscribeOptions(options []SubscribeOption) (subscribeOptions, error) {
	o := subscribeOptions{wish: session.Wish{Sources: 1}}
	for _, apply := range options {
		apply(&o)
	}
	if o.wish.Sources < 1 {
		return o, fmt.Errorf("%w: a subscription needs at least one source, not %d", ErrConfig, o.wish.Sources)
	}
	if parts := len(snapshotParts(o.wish.Snapshot)); parts > 0 && parts != o.wish.Sources {
		return o, fmt.Errorf("%w: the `snapshot` is of %d servers and the stream is taken from %d; give 'braid schema' the same @NAME:N", ErrConfig, parts, o.wish.Sources)
	}
	return o, checkWish(o.wish, o.partitioned)
}

func checkWish(wish session.Wish, partitioned bool) error {
	if _, err := filterColumns(wish.Where); err != nil {
		return fmt.Errorf("%w: %w", ErrConfig, err)
	}
	switch i, n := wish.Partition, wish.Partitions; {
	case wish.Sort && len(wish.Order) == 0:
		return fmt.Errorf("%w: `sort` needs the columns to sort by: give `on` or `time`", ErrConfig)
	case !partitioned:
	case i < 0 || i >= n || n > node.MaxPartitions:
		return fmt.Errorf("%w: there is no partition %d/%d; count from 0, with at most %d in all", ErrConfig, i, n, node.MaxPartitions)
	}
	return nil
}
