package stream

import (
	"errors"
	"fmt"

	"github.com/braid-fabric/braid/internal/net/feature"
)

// features are the abilities that came after the first release. A source lists
// in its hello those that it would use, and the sink answers in its welcome with
// those that it has too. Only these are used. Both ends ignore a name that they do
// not know, so a feature, or a new version of one, needs no new protocol version.
//
// Each feature is a field here, whose value holds its own terms.
type features struct {
	Columnar *columnarTerms `json:"columnar/1,omitempty"`
	feature.Set
}

// columnarTerms belong to the feature that brings packed batches, and with them
// the sink's reports of how fast frames arrive.
type columnarTerms struct {
	// Budget is set by the sink: the bytes that it keeps for the codec's dictionaries.
	Budget int64 `json:"budget,omitempty"`
}

// The budget is half of a stream's first window, within these limits.
const minBudget, maxBudget = 64 << 10, 64 << 20

func budgetFor(window int64) int64 { return min(max(window/2, minBudget), maxBudget) }

// mostBudget returns the largest that a source will keep. A server has many sinks within one memory.
func mostBudget(offered feature.Set) int64 {
	if offered.Served == nil {
		return maxBudget
	}
	return max(offered.Served.Budget, minBudget)
}

// wanted returns the features that a source with these settings would use.
func (c Config) wanted(offered feature.Set) features {
	f := features{Set: offered}
	if c.Compression == Auto || c.Compression == Columnar {
		f.Columnar = &columnarTerms{}
	}
	return f
}

// satisfiedBy says which feature a source cannot do without, if the sink lacks one.
func (c Config) satisfiedBy(offered feature.Set, agreed features) error {
	if offered.Durable != nil && agreed.Durable == nil {
		return fmt.Errorf("%w: %w: the source has `state`, which needs the feature durable/1, and the sink's release lacks it; "+
			"upgrade the sink and give it `state` too", ErrRefused, feature.ErrState)
	}
	if c.Compression == Columnar && agreed.Columnar == nil {
		return fmt.Errorf("%w: compression %q needs the feature columnar/1, which the sink's release lacks; upgrade the sink, or use %q",
			ErrRefused, Columnar, Auto)
	}
	return nil
}

// accept returns the sink's answer to the features that a source has offered.
func (f features) accept(taken feature.Set, budget int64) features {
	agreed := features{Set: taken}
	agreed.Idle = f.Idle
	if f.Columnar != nil {
		agreed.Columnar = &columnarTerms{Budget: budget}
	}
	return agreed
}

// check is for the source to check the sink's answer.
func (f features) check() error {
	if terms := f.Columnar; terms != nil && (terms.Budget < 0 || terms.Budget > maxBudget) {
		return fmt.Errorf("a budget of %d bytes is out of range", terms.Budget)
	}
	return checkDurable(f.Durable)
}

// within checks that a sink has taken only features that were offered.
func within(taken, offered feature.Set) error {
	if taken.Durable != nil && offered.Durable == nil || taken.Filter != nil && offered.Filter == nil || taken.Served != nil && offered.Served == nil {
		return errors.New("the sink needs a feature that the source has not offered")
	}
	return nil
}

// allow checks that a kind of frame belongs to no feature, or to one of these.
func (f features) allow(k kind) error {
	switch {
	case (k == kindConfirm || k == kindBarrier || k == kindLeave) && f.Durable == nil:
		return violation("a frame of kind %d needs the feature durable/1", k)
	case k == kindIdle && f.Idle == nil:
		return violation("a frame of kind %d needs the feature idle/1", k)
	}
	return nil
}
