package main

import (
	"strings"
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/sim"
)

func TestRun(t *testing.T) {
	var out strings.Builder
	if err := run(&out); err != nil {
		t.Fatal(err)
	}
	if want := "received 16777216 bytes\n"; out.String() != want {
		t.Errorf("printed %q, want %q", out.String(), want)
	}
}

// The simulator runs the same controller on any path, in virtual time.
func TestPoliteFillsAnIdleLinkAndGivesWay(t *testing.T) {
	const rate = 50 * cc.Mbps
	network := sim.New(1)
	path := []*sim.Link{network.AddLink(sim.LinkConfig{Rate: rate, Delay: 10 * time.Millisecond, Queue: 300_000})}
	flow := network.AddFlow(sim.FlowConfig{Path: path, Controller: func() cc.Controller { return new(polite) }})
	settledShare := func() cc.Rate {
		network.Run(5 * time.Second)
		before := flow.Receiver.Received()
		network.Run(5 * time.Second)
		return cc.RateOf(flow.Receiver.Received()-before, 5*time.Second) / rate
	}
	if share := settledShare(); share < 0.9 {
		t.Errorf("alone it took %.2f of the link, want 0.9 or more", share)
	}

	cubic, err := cc.Named("cubic", 0)
	if err != nil {
		t.Fatal(err)
	}
	network.AddFlow(sim.FlowConfig{Path: path, Controller: cubic})
	if share := settledShare(); share > 0.05 {
		t.Errorf("beside CUBIC it took %.2f of the link, want 0.05 or less", share)
	}
}
