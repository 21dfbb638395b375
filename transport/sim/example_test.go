package sim_test

import (
	"fmt"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/sim"
)

// One flow crosses a long link that loses a packet in a hundred.
func Example() {
	network := sim.New(1)
	link := network.AddLink(sim.LinkConfig{Rate: 100 * cc.Mbps, Delay: 55 * time.Millisecond, Queue: 600_000, Loss: 0.01})
	flow := network.AddFlow(sim.FlowConfig{Path: []*sim.Link{link}, Controller: cc.DAIMD})

	network.Run(20 * time.Second)

	goodput := cc.RateOf(flow.Receiver.Received(), network.Now())
	fmt.Println("over 90 Mb/s:", goodput > 90*cc.Mbps)
	// Output: over 90 Mb/s: true
}
