package sim_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/sim"
)

var seeds = flag.Uint64("seeds", 300, "how many seeds each property test tries")

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

func randomLink(rng *rand.Rand) sim.LinkConfig {
	return sim.LinkConfig{
		Rate:      pick(rng, 0, 2*cc.Mbps, 100*cc.Mbps),
		Delay:     pick(rng, 50*time.Microsecond, 2*ms, 30*ms, 150*ms),
		Queue:     pick(rng, 0, 30_000, 300_000),
		Loss:      pick(rng, 0, 0, 0.01, 0.1, 0.25),
		Duplicate: pick(rng, 0, 0, 0.05, 0.5),
		Reorder:   pick(rng, 0, 0, 0.05, 0.5),
		ReorderBy: pick(rng, 2*ms, 100*ms),
		Bunch:     pick(rng, 0, 0, 3*ms),
	}
}

const timeout = time.Minute

// randomPath returns a hostile path, and whether it has an outage that is meant to be fatal.
func randomPath(rng *rand.Rand, flow sim.FlowConfig) (p path, fatal bool) {
	n := sim.New(rng.Uint64())
	p = path{Network: n, out: n.AddLink(randomLink(rng)), back: n.AddLink(randomLink(rng))}
	flow.Path, flow.Back = []*sim.Link{p.out}, []*sim.Link{p.back}
	flow.Controller = pick(rng, nil, at(5*cc.Mbps))
	flow.ReceiverController = flow.Controller
	flow.Plain, flow.ManualWrite, flow.Timeout = rng.IntN(3) == 0, true, timeout
	flow.Memory, flow.Jitter = pick[int64](rng, 0, 64<<10, 300<<10), pick(rng, 0, 5*ms)
	flow.FirstSeq = pick(rng, rng.Uint32()>>1, 1<<31-50)
	if !flow.Plain {
		flow.MTU, flow.MaxMTU = 1280, pick(rng, 1280, 1500, 9000)
		if sim.InMessageMode(flow) {
			flow.MaxMTU = min(flow.MaxMTU, 1500)
		}
		mtu := pick(rng, 0, 0, 1400, 1280, 700)
		n.At(time.Duration(rng.IntN(500))*ms, func() { p.out.Update(func(c *sim.LinkConfig) { c.MTU = mtu }) })
	}
	p.Flow, p.plain = n.AddFlow(flow), flow.Plain
	for range rng.IntN(3) {
		link, from := pick(rng, p.out, p.back), time.Duration(rng.IntN(1000))*ms
		length := pick(rng, 20*ms, 500*ms, 5*time.Second, 5*time.Second, time.Hour)
		fatal = fatal || length > timeout
		n.At(from, func() { link.Update(func(c *sim.LinkConfig) { c.Down = true }) })
		n.At(from+length, func() { link.Update(func(c *sim.LinkConfig) { c.Down = false }) })
	}
	return p, fatal
}

func forSeeds(t *testing.T, test func(t *testing.T, rng *rand.Rand)) {
	for seed := range *seeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) { test(t, rand.New(rand.NewPCG(seed, 0))) })
	}
}

// Bytes arrive once and in order in both directions, or both ends report an error.
func TestStreamProperty(t *testing.T) {
	forSeeds(t, func(t *testing.T, rng *rand.Rand) {
		p, fatal := randomPath(rng, sim.FlowConfig{Verify: true, ReadRate: pick(rng, 0, 0, cc.Mbps)})
		var sent [2]int64
		ends := [2]*sim.End{p.Sender, p.Receiver}
		for i, end := range ends {
			for range 1 + rng.IntN(5) {
				n := pick(rng, 1, 1+rng.Int64N(3000), 1+rng.Int64N(200_000))
				sent[i] += n
				p.At(time.Duration(rng.IntN(800))*ms, func() { end.Send(n) })
			}
		}
		complete := func() bool { return ends[0].Received() == sent[1] && ends[1].Received() == sent[0] }
		failed := func() bool { return ends[0].Err() != nil && ends[1].Err() != nil }
		p.RunUntil(20*time.Minute, func() bool { return complete() || failed() })
		for _, end := range ends {
			if errors.Is(end.Err(), sim.ErrCorrupt) {
				t.Fatal(end.Err())
			}
		}
		if !complete() {
			// A plain shutdown carries no reason, so one end may take it for the end.
			stopped := closed(ends[0])() && closed(ends[1])() && (failed() || ends[0].EOF() || ends[1].EOF())
			if !fatal || !stopped {
				t.Fatalf("errors %v and %v at %v\n%+v\n%+v", ends[0].Err(), ends[1].Err(), p.Now(), ends[0].Stats(), ends[1].Stats())
			}
			return
		}
		for _, end := range ends {
			end.Core().Close(end.Now())
		}
		for _, end := range ends {
			// A plain shutdown may overtake the last ACK, which leaves the sender in doubt.
			if err := p.awaitClosed(t, end, 2*timeout); err != nil && !fatal && (!p.plain || end.Stats().Unacked == 0) {
				t.Fatalf("Close: %v", err)
			}
		}
	})
}

// Messages arrive whole and at most once; those with no time to live all arrive;
// and an ordered one never overtakes an earlier message.
func TestMessageProperty(t *testing.T) {
	forSeeds(t, func(t *testing.T, rng *rand.Rand) {
		p, fatal := randomPath(rng, sim.MessageMode(sim.FlowConfig{}))
		type message struct {
			body          []byte
			ttl           time.Duration
			ordered, seen bool
		}
		messages := make([]message, 60)
		for i := range messages {
			body := bytes.Repeat([]byte{byte(i)}, pick(rng, 0, rng.IntN(3000), rng.IntN(25_000)))
			messages[i] = message{body: binary.BigEndian.AppendUint16(body, uint16(i)), ttl: pick(rng, 0, 0, 10*ms, 300*ms), ordered: rng.IntN(2) == 0}
		}
		messages[len(messages)-1].ttl, messages[len(messages)-1].ordered = 0, true
		sender, receiver := p.Sender.Core(), p.Receiver.Core()
		written, barrier := 0, -1
		p.Sender.OnWake(func() {
			for ; written < len(messages); written++ {
				m := messages[written]
				if ok, _ := sender.WriteMessage(p.Sender.Now(), m.body, m.ttl, m.ordered); !ok {
					return
				}
			}
		})
		p.Receiver.OnWake(func() {
			for body, ok, _ := receiver.ReadMessage(nil); ok; body, ok, _ = receiver.ReadMessage(nil) {
				i := int(binary.BigEndian.Uint16(body[len(body)-2:]))
				if i >= len(messages) || messages[i].seen || !bytes.Equal(body, messages[i].body) || i < barrier {
					t.Fatalf("message %d is damaged, doubled, or behind ordered message %d", i, barrier)
				}
				if messages[i].seen = true; messages[i].ordered {
					barrier = i
				}
			}
		})
		if !p.RunUntil(20*time.Minute, func() bool { return barrier == len(messages)-1 }) {
			if !fatal || !closed(p.Sender)() || !closed(p.Receiver)() {
				t.Fatalf("errors %v and %v\n%+v\n%+v", p.Sender.Err(), p.Receiver.Err(), p.Sender.Stats(), p.Receiver.Stats())
			}
			return
		}
		for i, m := range messages {
			if m.ttl == 0 && !m.seen {
				t.Errorf("reliable message %d never came", i)
			}
		}
	})
}
