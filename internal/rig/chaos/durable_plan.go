package chaos

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"time"
)

// A job with state must ride out all of these, in any process, and also cutLink, losePackets, changeAddress and toggleUDP.
const (
	kill        Kind = "kill -9"
	killTwice   Kind = "kill -9, and again during the restart"
	killAll     Kind = "kill -9 every process"
	killAtEnd   Kind = "kill -9 during the commit"
	terminate   Kind = "SIGTERM"
	fillAndFree Kind = "a full disk"
)

// A supply is how a source gets its rows.
type supply string

const (
	finiteFile  supply = "file"
	pipe        supply = "pipe"
	followedLog supply = "log"
)

// A durablePlan is all that a seed decides of a job with state.
type durablePlan struct {
	operator operator
	supplies []supply
	// relayed puts the operator in a relay, whose result the sinks receive.
	relayed bool
	// anySources has the operator take @value:any.
	anySources bool
	// The sinks are either partitions or copies.
	partitions, copies      int
	output                  string
	roll                    []string
	memory, checkpointEvery string
	faults                  []fault
}

func newDurablePlan(r *rand.Rand) durablePlan {
	p := durablePlan{
		operator: pick(r, concat, merge, merge, sortedJoin, hashJoin, asOfJoin, intervalJoin, windowJoin), relayed: r.IntN(3) == 0,
		partitions: 1, copies: 1, output: "out" + pick(r, ".csv", ".csv.gz", ".jsonl.zst", ".parquet", ".parquet", ".arrow", ".arrows"),
		roll:   pick(r, nil, []string{"--roll-size", "400KiB"}, []string{"--roll-every", "700ms"}),
		memory: pick(r, "16MiB", "512MiB"), checkpointEvery: pick(r, "20ms", "100ms", "500ms"),
	}
	supplies := pick(r, []supply{finiteFile}, []supply{finiteFile, pipe}, []supply{finiteFile, pipe, followedLog})
	for range 2 + r.IntN(2) {
		p.supplies = append(p.supplies, pick(r, supplies...))
	}
	p.anySources = !p.operator.joins() && r.IntN(2) == 0 && (p.operator == concat || !p.relayed)
	switch r.IntN(3) {
	case 0:
		p.copies = 2
	case 1:
		if p.relayed || (p.operator != concat && !p.operator.byTime()) {
			p.partitions = 2 + r.IntN(2)
		}
	}
	if p.isEndless() {
		p.roll = []string{"--roll-every", "700ms"}
	}
	for range 3 + r.IntN(6) {
		p.faults = append(p.faults, fault{
			kind: pick(r, kill, kill, kill, killTwice, killAll, terminate, terminate, fillAndFree, cutLink, losePackets, changeAddress, toggleUDP),
			at:   r.Float64(), victim: r.IntN(60), lasts: pick(r, 0, 0, 50*time.Millisecond, time.Second), loss: pick(r, 0.01, 0.05),
		})
	}
	slices.SortFunc(p.faults, func(a, b fault) int { return cmp.Compare(a.at, b.at) })
	if !p.isEndless() && r.IntN(2) == 0 {
		p.faults = append(p.faults, fault{kind: killAtEnd, at: 1, victim: r.IntN(60)})
	}
	return p
}

func (p durablePlan) isEndless() bool {
	return p.anySources || slices.Contains(p.supplies, followedLog)
}

// setsAside reports whether rows can be late, as those of a source that comes after the others are.
func (p durablePlan) setsAside() bool { return p.anySources && p.operator == merge }

// traits lists what the plan exercises.
func (p durablePlan) traits() []string {
	traits := []string{string(p.operator)}
	for _, s := range p.supplies {
		traits = append(traits, string(s))
	}
	for trait, has := range map[string]bool{"relay": p.relayed, "any sources": p.anySources, "partitions": p.partitions > 1, "two sinks": p.copies > 1} {
		if has {
			traits = append(traits, trait)
		}
	}
	slices.Sort(traits[1+len(p.supplies):])
	return traits
}

func (p durablePlan) String() string {
	return fmt.Sprintf("%s, to %s", strings.Join(p.traits(), ", "), strings.Join(append([]string{p.output}, p.roll...), " "))
}
