package groupcc_test

// These tests concern what happens when the operator, not the link, sets the pace.

import (
	"testing"
	"time"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/internal/rig/groupsim"
	"github.com/braid-fabric/braid/transport/cc"
)

// watchMemory fails the test if the backlogs together ever pass the budget.
func watchMemory(t *testing.T, sink *groupsim.Sink, budget int64) {
	sink.Every(10*time.Millisecond, func() {
		var total int64
		for _, src := range sink.Sources {
			total += src.Backlog()
		}
		if total > budget {
			t.Fatalf("at %v, %d bytes wait, with a budget of %d", sink.Now(), total, budget)
		}
	})
}

func TestSlowOperatorLowersTheGrants(t *testing.T) {
	config := setting().Config()
	config.Frame = 16 << 10 // small beside a second's data from the sparsest input
	sink, sources := fanIn(config, 1, 2, 7)
	watchMemory(t, sink, config.Group.Memory)
	sink.Run(3 * second)
	drops := sink.Link.Stats().Overflowed
	sink.OperatorRate = 38.4 * cc.Mbps // 40 with headers
	wantRates(t, sink, 12*second, 4, 8, 28)
	for i, src := range sources {
		wantReason(t, src, groupcc.ReasonBacklog)
		if got, need := src.Member.Grant().Rate, src.Rate(sink.Now()-second, sink.Now()); got > 1.3*need {
			t.Errorf("source %d is granted %v and needs %v", i, got, need)
		}
	}
	if more := sink.Link.Stats().Overflowed - drops; more > 0 {
		t.Errorf("%d packets were dropped", more)
	}
}

func TestStalledConsumerHoldsMemoryFlatAndThenGetsTheWholeLink(t *testing.T) {
	config := setting().Config()
	sink, _ := fanIn(config, 1, 2, 7)
	watchMemory(t, sink, config.Group.Memory)
	sink.Run(2 * second)
	sink.OperatorRate = 0
	wantRates(t, sink, 20*second, 0, 0, 0)
	sink.OperatorRate = cc.Gbps
	wantRates(t, sink, 2*second, 10, 20, 70)
}

func TestPausedInputsLeaveTheAwaitedOneItsCredit(t *testing.T) {
	config := setting().Config()
	sink, sources := fanIn(config, 8, 8, 1)
	watchMemory(t, sink, config.Group.Memory)
	sink.Run(2 * second)
	sources[0].Paused, sources[1].Paused = true, true
	wantRates(t, sink, 20*second, 0, 0, 100)
}

func TestBacklogIsReplayedAtLinkSpeed(t *testing.T) {
	sink, sources := fanIn(setting().Config(), 1, 2, 7)
	for _, src := range sources {
		src.Supply = cc.Rate(src.Density) * cc.Mbps
	}
	sink.Run(5 * second)
	for _, src := range sources {
		src.Supply = cc.Gbps
	}
	wantRates(t, sink, 2*second, 10, 20, 70)
}

func TestCreditFollowsRateTimesRoundTrip(t *testing.T) {
	// A third of this would carry the far source at a little over half of its share.
	config := setting().Config()
	config.Group.Memory, config.Frame = 2400<<10, 16<<10
	sink, sources := fanIn(config, 1, 1, 8)
	watchMemory(t, sink, config.Group.Memory)
	wantRates(t, sink, 3*second, 10, 10, 80)
	near, far := sources[0].Member.Grant().Credit, sources[2].Member.Grant().Credit
	if far < 3*near || 2*near+far > config.Group.Memory {
		t.Errorf("the near source has a credit of %d, and the far one %d", near, far)
	}
}

func TestAwaitedInputIsNotStarvedForHavingBeenSparse(t *testing.T) {
	config := setting().Config()
	config.Link.Rate, config.Frame, config.Group.Memory = 30*cc.Mbps, 256<<10, 256<<20
	sink, sources := fanIn(config, 1, 1, 0.001)
	sink.Run(3 * second)
	sources[2].Density = 100
	sink.Run(2 * second)
	if got := sources[2].Rate(4*second, 5*second); got < 15*cc.Mbps {
		t.Errorf("the operator waits for a source that sends %v (grant %v)", got, sources[2].Member.Grant())
	}
}
