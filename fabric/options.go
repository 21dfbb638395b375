package fabric

import (
	"fmt"
	"slices"

	"github.com/braid-fabric/braid/node"
	"github.com/braid-fabric/braid/stream"
)

// maxFingerprint keeps a fingerprint to a digest's size.
const maxFingerprint = 255

// A PublishOption adjusts [Fabric.Publish].
type PublishOption func(*publishOptions)

type publishOptions struct {
	sinks       int
	fingerprint string
}

// Sinks makes a source feed n sinks, not one. All partitions of a job count as one sink.
func Sinks(n int) PublishOption { return func(o *publishOptions) { o.sinks = n } }

// Fingerprint lets a source resume after a restart under the same [Config.Name].
// It must differ whenever the rows or their order do, as a digest of the input does.
func Fingerprint(digest string) PublishOption {
	return func(o *publishOptions) { o.fingerprint = digest }
}

func newPublishOptions(options []PublishOption) (publishOptions, error) {
	o := publishOptions{sinks: 1}
	for _, apply := range options {
		apply(&o)
	}
	switch {
	case o.sinks < 1:
		return o, fmt.Errorf("%w: a source needs at least one sink, not %d", ErrConfig, o.sinks)
	case len(o.fingerprint) > maxFingerprint:
		return o, fmt.Errorf("%w: a fingerprint has at most %d bytes; use a digest", ErrConfig, maxFingerprint)
	}
	return o, nil
}

// A SubscribeOption adjusts [Fabric.Subscribe].
type SubscribeOption func(*subscribeOptions)

type subscribeOptions struct {
	sources     int
	partitioned bool
	terms       stream.Terms
}

// Sources makes a subscription take exactly n sources, not one.
func Sources(n int) SubscribeOption { return func(o *subscribeOptions) { o.sources = n } }

// OrderedBy says that each source is ordered by these columns. The subscription
// then merges them in order, its sources get the rates that keep them in step,
// and a partition gets watermarks for the rows that go elsewhere.
func OrderedBy(columns ...string) SubscribeOption {
	return func(o *subscribeOptions) { o.terms.Order = slices.Clone(columns) }
}

// Partition takes only share i of n, counted from 0, of the rows: those whose
// key columns hash to it. Sources start once each share has its sink.
func Partition(i, n int, keys ...string) SubscribeOption {
	return func(o *subscribeOptions) {
		o.partitioned = true
		o.terms.Partition, o.terms.Partitions, o.terms.Keys = i, n, slices.Clone(keys)
	}
}

// Columns takes only these columns, in this order, followed by any of
// [OrderedBy] that they leave out. No others cross the network.
func Columns(columns ...string) SubscribeOption {
	return func(o *subscribeOptions) { o.terms.Columns = slices.Clone(columns) }
}

func newSubscribeOptions(options []SubscribeOption) (subscribeOptions, error) {
	o := subscribeOptions{sources: 1}
	for _, apply := range options {
		apply(&o)
	}
	i, n := o.terms.Partition, o.terms.Partitions
	switch {
	case o.sources < 1:
		return o, fmt.Errorf("%w: a subscription needs at least one source, not %d", ErrConfig, o.sources)
	case !o.partitioned:
	case i < 0 || i >= n || n > node.MaxPartitions:
		return o, fmt.Errorf("%w: there is no partition %d/%d; count from 0, with at most %d in all", ErrConfig, i, n, node.MaxPartitions)
	case len(o.terms.Keys) == 0:
		return o, fmt.Errorf("%w: partition %d/%d needs key columns to divide rows by", ErrConfig, i, n)
	}
	return o, nil
}
