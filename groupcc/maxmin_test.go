package groupcc

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/braid-fabric/braid/transport/cc"
)

func near(a, b cc.Rate, tolerance float64) bool {
	return a == b || math.Abs(float64(a-b)) <= tolerance*math.Abs(float64(b))
}

func TestMaxMinExamples(t *testing.T) {
	nan := math.NaN()
	for name, c := range map[string]struct {
		capacity cc.Rate
		claims   []Claim
		want     []cc.Rate
	}{
		"no claims":     {100, nil, []cc.Rate{}},
		"by weight":     {110, []Claim{{1, unlimited}, {2, unlimited}, {8, unlimited}}, []cc.Rate{10, 20, 80}},
		"cascade":       {100, []Claim{{1, unlimited}, {1, 28}, {1, 10}, {1, 40}}, []cc.Rate{31, 28, 10, 31}},
		"all met":       {100, []Claim{{1, 5}, {9, 7}}, []cc.Rate{5, 7}},
		"no capacity":   {0, []Claim{{1, unlimited}}, []cc.Rate{0}},
		"no bound":      {unlimited, []Claim{{1, unlimited}, {1, 3}}, []cc.Rate{unlimited, 3}},
		"bad capacity":  {cc.Rate(nan), []Claim{{1, 5}}, []cc.Rate{0}},
		"bad claims":    {9, []Claim{{0, 5}, {-1, 5}, {nan, 5}, {math.Inf(1), 5}, {1, -5}, {1, cc.Rate(nan)}, {1, 20}}, []cc.Rate{0, 0, 0, 0, 0, 0, 9}},
		"weights apart": {100, []Claim{{1e18, 40}, {0.25, unlimited}}, []cc.Rate{40, 60}},
	} {
		if got := MaxMin(c.capacity, c.claims); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

// forRandomClaims checks a property on many seeded problems, whose weights and
// demands span several orders of magnitude.
func forRandomClaims(t *testing.T, holds func(rng *rand.Rand, capacity cc.Rate, claims []Claim, rates []cc.Rate) bool) {
	t.Helper()
	for seed := range uint64(2000) {
		rng := rand.New(rand.NewPCG(seed, 0))
		claims := make([]Claim, 1+rng.IntN(12))
		for i := range claims {
			claims[i] = Claim{math.Pow(10, 4*rng.Float64()-2), cc.Rate(math.Pow(10, 4+6*rng.Float64()))}
			if rng.IntN(8) == 0 {
				claims[i].Demand = unlimited
			}
		}
		capacity := cc.Rate(math.Pow(10, 6+5*rng.Float64()))
		if rates := MaxMin(capacity, claims); !holds(rng, capacity, slices.Clone(claims), rates) {
			t.Fatalf("seed %d: %v among %v gave %v", seed, capacity, claims, rates)
		}
	}
}

const rounding = 1e-9

func TestMaxMinUsesAllThatIsWantedAndNoMore(t *testing.T) {
	forRandomClaims(t, func(_ *rand.Rand, capacity cc.Rate, claims []Claim, rates []cc.Rate) bool {
		var given, wanted cc.Rate
		for i, c := range claims {
			if rates[i] <= 0 || rates[i] > c.Demand {
				return false
			}
			given, wanted = given+rates[i], wanted+c.Demand
		}
		return near(given, min(capacity, wanted), rounding)
	})
}

func TestMaxMinGivesNobodyMorePerWeightThanOneWhoIsShort(t *testing.T) {
	forRandomClaims(t, func(_ *rand.Rand, _ cc.Rate, claims []Claim, rates []cc.Rate) bool {
		for i, short := range claims {
			for j, other := range claims {
				if rates[i] < short.Demand && float64(rates[j])/other.Weight > float64(rates[i])/short.Weight*(1+rounding) {
					return false
				}
			}
		}
		return true
	})
}

func TestMaxMinIgnoresOrderAndTheScaleOfWeights(t *testing.T) {
	forRandomClaims(t, func(rng *rand.Rand, capacity cc.Rate, claims []Claim, rates []cc.Rate) bool {
		rng.Shuffle(len(claims), func(i, j int) {
			claims[i], claims[j], rates[i], rates[j] = claims[j], claims[i], rates[j], rates[i]
		})
		for i := range claims {
			claims[i].Weight *= 37
		}
		return slices.EqualFunc(MaxMin(capacity, claims), rates, func(a, b cc.Rate) bool { return near(a, b, rounding) })
	})
}

func TestMaxMinHarmsNobodyWhenOneLeavesOrCapacityGrows(t *testing.T) {
	noLess := func(after, before cc.Rate) bool { return after >= before*(1-rounding) }
	forRandomClaims(t, func(_ *rand.Rand, capacity cc.Rate, claims []Claim, rates []cc.Rate) bool {
		return slices.EqualFunc(MaxMin(capacity, claims[1:]), rates[1:], noLess) &&
			slices.EqualFunc(MaxMin(1.5*capacity, claims), rates, noLess)
	})
}

func TestMaxMinDoesNotRewardAskingForMore(t *testing.T) {
	forRandomClaims(t, func(_ *rand.Rand, capacity cc.Rate, claims []Claim, rates []cc.Rate) bool {
		need := claims[0].Demand
		claims[0].Demand = unlimited
		return near(min(MaxMin(capacity, claims)[0], need), rates[0], rounding)
	})
}
