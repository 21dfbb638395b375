package chaos

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"time"

	"github.com/braid-fabric/braid/internal/rig/badlink"
	"github.com/braid-fabric/braid/transport"
)

const (
	// runLimit is when a run counts as hung.
	runLimit = 4 * time.Minute
	// sourceRate makes a transfer last about a second, for faults to land in.
	sourceRate = "4Mbps"
	// A doomed job has to wait its timeout out, and so gets a short one.
	longTimeout, shortTimeout = 30 * time.Second, 6 * time.Second
)

// An Outcome says what happened in a run that kept the guarantees.
type Outcome struct {
	Plan string
	// Struck lists the faults that landed before the job ended.
	Struck []Kind
	// Completed says that every sink wrote its output. Otherwise the job failed in the open.
	Completed bool
	// Repeated says that the run was made again with the long timeout.
	Repeated bool
}

type run struct {
	braid, dir string
	plan       plan
	timeout    time.Duration
	random     *rand.Rand
	inputs     [][]row

	seeds          []netip.AddrPort
	links          []*badlink.Link
	sinks, sources []*process
	all            []*process

	struck []Kind
	// culprit is the process that a fatal fault hit.
	culprit string
	// lateRestart says that a source was killed after a sink had committed. Its
	// next run may find that sink gone, and can then only report a failure.
	lateRestart bool
}

// Run runs the job and the faults of one seed with the given braid binary. An
// error means that a guarantee was broken, and holds what every process said.
//
// A busy machine can use up a short timeout by itself. A run that has one, and
// ends with nothing worse than a failure for another cause than its fault, is
// therefore made again with the long timeout.
func Run(ctx context.Context, braid string, seed uint64) (Outcome, error) {
	if !newPlan(rand.New(rand.NewPCG(seed, 0))).doomed {
		return runOnce(ctx, braid, seed, longTimeout)
	}
	outcome, err := runOnce(ctx, braid, seed, shortTimeout)
	if errors.Is(err, errOtherCause) {
		outcome, err = runOnce(ctx, braid, seed, longTimeout)
		outcome.Repeated = true
	}
	return outcome, err
}

func runOnce(ctx context.Context, braid string, seed uint64, timeout time.Duration) (Outcome, error) {
	ctx, cancel := context.WithTimeout(ctx, runLimit)
	defer cancel()
	dir, err := os.MkdirTemp("", "braid-chaos-")
	if err != nil {
		return Outcome{}, err
	}
	defer os.RemoveAll(dir)
	r := &run{braid: braid, dir: dir, timeout: timeout, random: rand.New(rand.NewPCG(seed, 0))}
	r.plan = newPlan(r.random)

	if err = r.prepare(); err == nil {
		err = r.launch(ctx)
	}
	if err == nil {
		err = r.inflict(ctx)
	}
	if err != nil {
		cancel()
	}
	for _, p := range r.all {
		<-p.done
	}
	for _, link := range r.links {
		link.Close()
	}
	outcome := Outcome{Plan: r.plan.String(), Struck: r.struck}
	if err == nil && ctx.Err() != nil {
		err = fmt.Errorf("the job did not end: %w", ctx.Err())
	}
	if err == nil {
		outcome.Completed, err = r.judge()
	}
	if err != nil {
		err = fmt.Errorf("seed %d (%s): %w", seed, r.plan, err)
		for _, p := range r.all {
			err = errors.Join(err, errors.New(p.String()))
		}
	}
	return outcome, err
}

func sourceName(i int) string { return "site-" + strconv.Itoa(i) }
func sinkName(i int) string   { return "sink-" + strconv.Itoa(i) }

func (r *run) path(name string) string { return filepath.Join(r.dir, name+".csv") }

func (r *run) prepare() error {
	for i := range r.plan.sources {
		r.inputs = append(r.inputs, generate(r.random))
		if err := writeCSV(r.path(sourceName(i)), r.plan.operator.stream(i), r.inputs[i]); err != nil {
			return err
		}
	}
	for range r.plan.partitions {
		addr, link, err := newPorts(r.random.Uint64())
		if err != nil {
			return err
		}
		r.seeds, r.links = append(r.seeds, addr), append(r.links, link)
	}
	return writeKey(r.dir)
}

// newPorts returns an address for a node, and a link that leads there.
func newPorts(seed uint64) (addr netip.AddrPort, link *badlink.Link, err error) {
	if addr, err = FreePorts(); err != nil {
		return addr, nil, err
	}
	if link, err = badlink.New(seed); err == nil {
		link.Lead(addr)
	}
	return addr, link, err
}

func writeKey(dir string) error {
	key, err := transport.NewKey().MarshalText()
	if err != nil {
		return err
	}
	return os.WriteFile(filepath.Join(dir, "key"), key, 0o600)
}

// launch starts the sinks and sources in a random order.
func (r *run) launch(ctx context.Context) (err error) {
	p := r.plan
	r.sinks, r.sources = make([]*process, p.partitions), make([]*process, p.sources)
	for _, i := range r.random.Perm(p.partitions + p.sources) {
		if i < p.partitions {
			r.sinks[i], err = r.start(ctx, sinkName(i), r.sinkArgs(i)...)
		} else {
			i -= p.partitions
			r.sources[i], err = r.start(ctx, sourceName(i), "send", sourceName(i)+".csv", "--as", r.plan.operator.stream(i),
				"--rate", sourceRate, "--streams", strconv.Itoa(p.streams), "--compress", p.compress)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *run) sinkArgs(i int) []string {
	p := r.plan
	args := p.operator.args(p.sources)
	if p.partitions > 1 {
		args = append(args, "--partition", fmt.Sprintf("%d/%d", i, p.partitions))
	}
	return append(args, "-o", sinkName(i)+".csv", "--memory", p.memory, "--bind", r.seeds[i].String(), "--advertise", r.links[i].Advertise())
}

func (r *run) anyOutput() bool {
	return slices.ContainsFunc(r.sinks, func(sink *process) bool {
		_, err := os.Stat(r.path(sink.name))
		return err == nil
	})
}
