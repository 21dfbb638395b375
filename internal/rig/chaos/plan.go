package chaos

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A Kind is a kind of fault.
type Kind string

// A job must ride out the first seven. The rest may fail it, but never silently.
const (
	pauseSource   Kind = "pause a source"
	pauseSink     Kind = "pause a sink"
	cutLink       Kind = "cut a link"
	losePackets   Kind = "lose packets"
	changeAddress Kind = "change addresses"
	toggleUDP     Kind = "block or unblock UDP"
	restartSource Kind = "kill and restart a source"

	killSource   Kind = "kill a source"
	killSink     Kind = "kill a sink"
	fillDisk     Kind = "fill a sink's disk"
	changeInput  Kind = "restart a source with another file"
	renameSource Kind = "restart a source under another name"
)

var (
	survivable = []Kind{pauseSource, pauseSink, cutLink, losePackets, changeAddress, toggleUDP, toggleUDP, restartSource, restartSource}
	fatal      = []Kind{killSource, killSink, fillDisk, changeInput, renameSource}
)

type fault struct {
	kind Kind
	// at is the part of the input that has crossed when it strikes.
	at float64
	// victim picks the source, sink or link.
	victim int
	lasts  time.Duration
	loss   float64
}

type operator string

const (
	concat       operator = "recv"
	merge        operator = "merge"
	sortedJoin   operator = "sorted join"
	hashJoin     operator = "hash join"
	asOfJoin     operator = "as-of join"
	intervalJoin operator = "interval join"
	windowJoin   operator = "window join"
)

func (o operator) joins() bool  { return o != concat && o != merge }
func (o operator) byTime() bool { return o == asOfJoin || o == intervalJoin || o == windowJoin }

// stream returns the name of a source's stream, and of its second column.
func (o operator) stream(source int) string {
	if source == 0 && o.joins() {
		return "left"
	}
	return "value"
}

// args returns the command that applies the operator to so many sources.
func (o operator) args(sources int) []string {
	all, right := "@value:"+strconv.Itoa(sources), "@value:"+strconv.Itoa(sources-1)
	return map[operator][]string{
		concat:       {"recv", all},
		merge:        {"merge", all, "--on", "time"},
		sortedJoin:   {"join", "@left", right, "--on", "time", "--sorted"},
		hashJoin:     {"join", "@left", right, "--on", "time"},
		asOfJoin:     {"join", "@left", right, "--time", "time", "--asof", "backward"},
		intervalJoin: {"join", "@left", right, "--time", "time", "--between=-1,1"},
		windowJoin:   {"join", "@left", right, "--time", "time", "--window", "3"},
	}[o]
}

// A plan is all that a seed decides. Timing is left to the machine.
type plan struct {
	operator            operator
	sources, partitions int
	streams             int
	compress, memory    string
	faults              []fault
	// doomed says that the last fault is a fatal one.
	doomed bool
}

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func newPlan(r *rand.Rand) plan {
	p := plan{
		operator: pick(r, concat, merge, sortedJoin, hashJoin),
		sources:  2 + r.IntN(2), partitions: pick(r, 1, 1, 2, 3), streams: pick(r, 1, 1, 3),
		compress: pick(r, "auto", "columnar", "none", "lz4", "zstd"), memory: pick(r, "16MiB", "512MiB"),
		doomed: r.IntN(4) == 0,
	}
	if p.operator == concat {
		p.partitions = 1
	}
	for range 1 + r.IntN(4) {
		p.faults = append(p.faults, fault{
			kind: pick(r, survivable...), at: r.Float64(), victim: r.IntN(6),
			// The longest outlasts a connection, so that the stream must dial again.
			lasts: pick(r, 100*time.Millisecond, time.Second, 6*time.Second),
			loss:  pick(r, 0.01, 0.05, 0.2),
		})
	}
	slices.SortFunc(p.faults, func(a, b fault) int { return cmp.Compare(a.at, b.at) })
	if p.doomed {
		// The timeout is short in such a run, and must not be what ends it.
		for i := range p.faults {
			p.faults[i].lasts = min(p.faults[i].lasts, time.Second)
		}
		p.faults[len(p.faults)-1].kind = pick(r, fatal...)
	}
	return p
}

func (p plan) String() string {
	var faults []string
	for _, f := range p.faults {
		faults = append(faults, fmt.Sprintf("%s at %.0f%%", f.kind, 100*f.at))
	}
	return fmt.Sprintf("%s, %d sources into %d: %s", p.operator, p.sources, p.partitions, strings.Join(faults, ", "))
}

// wireBytes returns about how many bytes the job sends.
func (p plan) wireBytes() int {
	if p.compress == "auto" || p.compress == "columnar" {
		return p.sources * rowsPerSource * packedRowBytes
	}
	return p.sources * rowsPerSource * rowBytes
}
