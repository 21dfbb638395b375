package groupcc

import (
	"cmp"
	"math"
	"slices"

	"github.com/braid-fabric/braid/transport/cc"
)

var unlimited = cc.Rate(math.Inf(1))

// A Claim is one party's call on a shared capacity.
type Claim struct {
	// Weight is its size beside the others. Without a positive, finite weight it gets nothing.
	Weight float64
	// Demand is the most that it can use, and may be infinite.
	Demand cc.Rate
}

// MaxMin divides capacity by weighted max-min fairness. No claim gets more than
// its demand, those that get less all get the same rate per weight, and
// capacity is left over only when every demand is met.
func MaxMin(capacity cc.Rate, claims []Claim) []cc.Rate {
	level := waterLevel(capacity, claims)
	rates := make([]cc.Rate, len(claims))
	for i, c := range claims {
		if c.valid() {
			rates[i] = min(c.Demand, level*cc.Rate(c.Weight))
		}
	}
	return rates
}

func (c Claim) valid() bool { return positive(c.Weight) && c.Demand > 0 }

func positive(x float64) bool { return x > 0 && !math.IsInf(x, 1) }

// waterLevel returns the rate per weight of the claims that are not met in
// full. It is infinite if there are none.
func waterLevel(capacity cc.Rate, claims []Claim) cc.Rate {
	if capacity == unlimited {
		return unlimited
	}
	if capacity <= 0 || math.IsNaN(float64(capacity)) {
		return 0
	}
	open := slices.DeleteFunc(slices.Clone(claims), func(c Claim) bool { return !c.valid() })
	slices.SortFunc(open, func(a, b Claim) int {
		return cmp.Compare(float64(a.Demand)/a.Weight, float64(b.Demand)/b.Weight)
	})
	// Summing from the end keeps a small weight from vanishing when a large one is taken away.
	rest := make([]float64, len(open)+1)
	for i, c := range slices.Backward(open) {
		rest[i] = rest[i+1] + c.Weight
	}
	for i, c := range open {
		level := capacity / cc.Rate(rest[i])
		if c.Demand > level*cc.Rate(c.Weight) {
			return level
		}
		capacity = max(capacity-c.Demand, 0)
	}
	return unlimited
}
