package main

import (
	"github.com/braid-fabric/braid/bench/batches"
	"github.com/braid-fabric/braid/bench/chaos"
	"github.com/braid-fabric/braid/bench/flows"
	"github.com/braid-fabric/braid/bench/group"
	"github.com/braid-fabric/braid/bench/internal/peer"
	"github.com/braid-fabric/braid/bench/internal/wanlab"
	"github.com/braid-fabric/braid/bench/jobs"
	"github.com/braid-fabric/braid/bench/papers"
	"github.com/braid-fabric/braid/bench/restart"
	"github.com/braid-fabric/braid/bench/scale"
	"github.com/braid-fabric/braid/bench/sweep"
)

func workloads() []workload {
	const sink = "rate=400"
	link := func(about string, l flows.Link) workload { return workload{l.Name, about, l.Run} }
	unsteady := func(about, name, sink string, sources ...string) workload {
		return link(about, flows.Link{Name: name, Sink: sink, Sources: sources, Contenders: []string{"braid", "bbr", "cubic"}})
	}
	return append([]workload{
		{"loopback", "one sealed flow between two processes", flows.Loopback},
		{"batches", "record batches from Publish to Subscribe", batches.Run},
		link("one flow, 400 Mb/s and 110 ms", flows.Link{Name: "long", Sink: sink, Sources: []string{"delay=55ms"}}),
		link("the same with 0.1% loss", flows.Link{Name: "lossy", Sink: sink, Sources: []string{"delay=55ms,loss=0.001"}}),
		link("the same with 1% loss", flows.Link{Name: "bad", Sink: sink, Sources: []string{"delay=55ms,loss=0.01"}}),
		link("three sources at 1, 16 and 110 ms", flows.Link{Name: "fanin", Sink: sink, Sources: []string{"delay=500us", "delay=8ms", "delay=55ms"}}),
		link("one flow behind a firewall that drops UDP, 20 ms", flows.Link{Name: "blocked", Sink: sink, Sources: []string{"delay=10ms,udp=off"}, Contenders: []string{"braid", "tls"}}),
		link("four sources at 1 to 110 ms, two of them without UDP", flows.Link{
			Name: "mixed", Sink: sink, Sources: []string{"delay=500us,udp=off", "delay=8ms", "delay=20ms,udp=off", "delay=55ms"}, Contenders: []string{"braid", "cubic"},
		}),
		link("one flow, 1 Gb/s and 110 ms", flows.Link{Name: "gigabit", Sink: "rate=1000", Sources: []string{"delay=55ms"}, Contenders: []string{"braid", "bbr", "libudt"}}),
		link("one flow beside kernel CUBIC, 20 ms", flows.Link{Name: "neighbour", Sink: sink, Sources: []string{"delay=10ms"}, BesideCubic: true, Contenders: []string{"braid", "bbr", "cubic"}}),
		unsteady("one flow with 10 ms of jitter", "jitter", "rate=100,queue=100ms", "delay=20ms,jitter=10ms"),
		unsteady("jitter, fades and a rate that changes every second", "orbit", "rate=100,vary=0.5,queue=100ms", "delay=20ms,jitter=10ms,loss=0.005,fade=20ms"),
		unsteady("jitter, and a stall every second", "cell", "rate=50,queue=300ms", "delay=25ms,jitter=5ms,stall=60ms"),
		unsteady("a route that grows longer", "detour", "rate=200", "delay=10ms,detour=30ms,at=5s"),
		unsteady("a way back of 1 Mb/s", "thinack", "rate=200", "delay=20ms,down=1"),
		unsteady("three jittery sources, one of them fading", "radios", "rate=100,queue=100ms",
			"delay=10ms,jitter=5ms", "delay=20ms,jitter=10ms", "delay=30ms,jitter=10ms,rate=30,vary=0.8,fade=100ms"),
		{"skew", "a three-way join whose widest rows come from the farthest site", jobs.Skew},
		{"group", "group control in the simulator: settling, and 256 sources", group.Run},
		{"small", "a small job on loopback, discovery included", jobs.Small},
		{"scale", "cost at 4, 32 and 256 sources, and at ten times the rows", scale.Run},
		{"live", "the delay of a live row from pipe to pipe", scale.Live},
		{"row", "the bytes on the network for each live row", scale.Row},
		{"idle", "1,000 idle connections on one endpoint", flows.Idle},
		{"recover", "from the restart of a killed sink to its first new row", restart.Recover},
		{"backlog", "a source sends what it spooled while its sink was down", restart.Backlog},
		{"quiet", "the cost of 100 silent sources to a sink with state", restart.Quiet},
	}, operatorWorkloads()...)
}

// tools run only when named. Those with no description are the child processes of workloads.
func tools() []workload {
	return []workload{
		{"papers", "the papers' experiments, in the simulator (six minutes; -short takes seconds)", papers.Run},
		{"sweep", "the default controller over many links, in the simulator", sweep.Run},
		{"wanlab", "not a workload: run any program beside emulated hosts", wanlab.Run},
		{"chaos", "a proof: 200 seeded jobs of real processes under faults", chaos.Run},
		{"soak", "a proof: ten minutes with flat memory, goroutines and descriptors", chaos.Soak},
		{"peer", "", peer.Run},
		{"echo", "", flows.Echo},
		{"tcp-join", "", jobs.TCPJoin},
		{"tcp-receive", "", jobs.TCPReceive},
		{"tcp-send", "", jobs.TCPSend},
	}
}
