package groupcc_test

import (
	"fmt"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/transport/cc"
)

func Example() {
	manager := groupcc.NewManager(groupcc.Config{Policy: groupcc.Fair(), Capacity: 400 * cc.Mbps})
	near := manager.Add(groupcc.SourceConfig{Name: "near"})
	far := manager.Add(groupcc.SourceConfig{Name: "far", Weight: 3})
	senders := map[*groupcc.Source]*groupcc.Sender{near: {}, far: {}}

	// A real receiver observes each source first, and does this again and again.
	var now cc.Time
	manager.Update(now, func(to *groupcc.Source, message []byte) {
		if err := senders[to].Handle(now, message); err != nil {
			fmt.Println(err)
		}
	})
	for _, source := range []*groupcc.Source{near, far} {
		grant := senders[source].Grant(now)
		fmt.Println(grant.Rate, grant.Reason)
	}
	// Output:
	// 100Mbps share
	// 300Mbps share
}

func ExampleMaxMin() {
	fmt.Println(groupcc.MaxMin(400*cc.Mbps, []groupcc.Claim{
		{Weight: 1, Demand: 40 * cc.Mbps},
		{Weight: 1, Demand: cc.Gbps},
		{Weight: 2, Demand: cc.Gbps},
	}))
	// Output: [40.0Mbps 120Mbps 240Mbps]
}

// archiveLast lets the source called "archive" have only what the others leave.
type archiveLast struct{}

func (archiveLast) Divide(inputs []groupcc.Input, shares []groupcc.Share) {
	for i, in := range inputs {
		if in.Name == "archive" {
			shares[i].Weight = 0
		}
	}
}

func ExamplePolicy() {
	manager := groupcc.NewManager(groupcc.Config{Policy: archiveLast{}, Capacity: cc.Gbps})
	live := manager.Add(groupcc.SourceConfig{Name: "live"})
	archive := manager.Add(groupcc.SourceConfig{Name: "archive"})
	manager.Update(0, nil)
	fmt.Println(live.Grant().Rate, archive.Grant().Rate)
	// Output: 1.00Gbps 100Kbps
}
