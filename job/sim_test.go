package job_test

// These tests run whole clusters of jobs with state in virtual time, on disks that lose what
// was not synced and a network that loses sessions. A seed fixes the job, its rows and the
// odds of each fault. The order in which goroutines run still differs from run to run.

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/braid-fabric/braid/internal/disk"
	"github.com/braid-fabric/braid/internal/disk/disktest"
	"github.com/braid-fabric/braid/job"
	"github.com/braid-fabric/braid/job/internal/state"
)

var (
	schedules = flag.Int("schedules", 300, "how many fault schedules to run")
	firstSeed = flag.Int("first-seed", 1, "the seed of the first schedule")
)

type fault string

const (
	kill     fault = "kills"
	powerCut fault = "power cuts"
	pause    fault = "pauses"
	badDisk  fault = "disk errors"
	fullDisk fault = "full disks"
	netCut   fault = "network cuts"
)

// A simWorld is one schedule.
type simWorld struct {
	// plan makes the job, and dice all that happens while it runs.
	plan, dice *dice
	network    *simNetwork
	about      string
	sources    int
	processes  []*simProcess
	results    []simResult
	// skipsSync is a fault for the harness to catch: it names the files whose syncs do nothing.
	skipsSync string

	budget atomic.Int64
	mu     sync.Mutex
	faults map[fault]int
	diary  []string
}

// A simProcess is a command that a supervisor runs until it succeeds.
type simProcess struct {
	*simWorld
	name    string
	job     job.Job
	disk    *disktest.Disk
	pipes   []*simInput
	delay   time.Duration
	endless bool
}

func newWorld(seed uint64) *simWorld {
	w := &simWorld{plan: newDice(seed, 1), dice: newDice(seed, 2), faults: map[fault]int{}}
	w.network = &simNetwork{dice: w.dice, unheard: 0.1}
	return w
}

func (w *simWorld) add(name string, outputs ...job.Output) *simProcess {
	every := pick(w.plan, 0, 50*time.Millisecond, 700*time.Millisecond)
	p := &simProcess{simWorld: w, name: name, disk: disktest.New(uint64(w.plan.below(1 << 30)))}
	p.job = job.Job{Outputs: outputs, Memory: pick[int64](w.plan, 0, 0, 256<<10), State: job.State{Dir: "state", CheckpointEvery: every}}
	w.processes = append(w.processes, p)
	return p
}

func (w *simWorld) note(format string, args ...any) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.diary = append(w.diary, time.Now().Format("04:05.000 ")+fmt.Sprintf(format, args...))
}

// A simRun is one start of a process.
type simRun struct {
	*simProcess
	fs   *disktest.Process
	stop context.CancelFunc
	// harmed says that the run has met a fault by which it may fail.
	harmed atomic.Bool
	// odds is the chance of a fault at each call of the disk.
	odds float64
}

// inflict reports whether the schedule had another fault left.
func (r *simRun) inflict(f fault, where string) bool {
	if r.budget.Add(-1) < 0 {
		return false
	}
	r.note("%s: %s %s", r.name, f, where)
	r.mu.Lock()
	r.faults[f]++
	r.mu.Unlock()
	if f != netCut && f != pause {
		r.harmed.Store(true)
	}
	switch f {
	case powerCut:
		r.disk.CutPower()
	case kill:
		r.fs.Kill()
	case fullDisk:
		r.disk.SetCapacity(r.disk.Stats().Used + 1 + int64(r.dice.below(300)))
		time.AfterFunc(r.dice.duration(4*time.Second), func() { r.disk.SetCapacity(0) })
	}
	if f == powerCut || f == kill || f == netCut {
		r.network.cut(r.name)
	}
	if f == powerCut || f == kill || f == pause {
		r.stop()
	}
	return true
}

func (r *simRun) hook(op disktest.Op, path string) error {
	if r.skipsSync != "" && strings.Contains(string(op)+" "+path, r.skipsSync) && (op == disktest.Sync || op == disktest.SyncDir) {
		return disktest.ErrSkip
	}
	if r.dice.chance(r.odds) {
		if f := pick(r.dice, kill, powerCut, powerCut, badDisk); r.inflict(f, fmt.Sprintf("at %s %s", op, path)) && f == badDisk {
			return syscall.EIO
		}
	}
	return nil
}

// supervise runs the process until it has succeeded without being told to stop.
func (p *simProcess) supervise(ctx context.Context) error {
	time.Sleep(p.delay)
	for {
		stopped, err := p.runOnce(ctx)
		if p.note("%s ends: %v", p.name, err); ctx.Err() != nil && !p.endless {
			return fmt.Errorf("%s has not finished: %w", p.name, context.Cause(ctx))
		} else if ctx.Err() != nil && errors.Is(err, job.ErrPaused) {
			return nil
		}
		if goesOn := len(p.pipes) > 0 && p.pipes[0].goOn(); !stopped && (err != nil || !goesOn) {
			return err
		}
		p.dice.sleep(ctx, pick(p.dice, time.Millisecond, time.Second, 5*time.Second))
	}
}

func (p *simProcess) runOnce(parent context.Context) (stopped bool, _ error) {
	ctx, stop := context.WithCancel(parent)
	defer stop()
	r := &simRun{simProcess: p, stop: stop, odds: pick(p.dice, 0, 0.001, 0.005, 0.03)}
	r.fs = p.disk.Start(r.hook)
	defer r.fs.Kill()
	var timed sync.WaitGroup
	timed.Go(func() {
		for p.dice.sleep(ctx, 12*time.Second) && r.inflict(pick(p.dice, kill, powerCut, pause, pause, fullDisk, netCut, netCut), "") {
		}
	})
	_, err := p.job.RunOn(disk.With(ctx, r.fs), &simHost{simNetwork: p.network, name: p.name, dead: r.fs.Killed})
	stopped = ctx.Err() != nil
	stop()
	timed.Wait()
	if m := p.manifest(); len(p.pipes) > 0 && m.Phase == state.Published && slices.ContainsFunc(m.Outputs[0].Sinks, func(s state.Sink) bool { return s.Early }) {
		return false, nil // It has finished with rows left in its pipe, which another run would keep for another sink.
	}
	if harmed := r.harmed.Load() || disk.IsFull(err); harmed && (err != nil || r.fs.Killed()) {
		p.refillPipes()
		return true, err
	}
	return stopped && (err == nil || errors.Is(err, job.ErrPaused)), err
}

func (p *simProcess) manifest() state.Manifest {
	fs := p.disk.Start(nil)
	defer fs.Kill()
	m, _ := state.Read(fs, "state")
	return m
}

// refillPipes gives again the rows that were taken from a pipe and were not yet safe. A pause needs none of that.
func (p *simProcess) refillPipes() {
	fs := p.disk.Start(nil)
	defer fs.Kill()
	_ = fs.SyncDir("state") // Else a later power cut could take the manifest back to before this count.
	m := p.manifest()
	for _, in := range p.pipes {
		if in.piped = 0; m.Phase != state.New && len(m.Inputs) > 0 {
			in.piped = int(m.Inputs[0].Sources[0].Rows)
		}
	}
}

// run runs all processes to their ends, cuts all power, and compares what is left with the oracle.
func (w *simWorld) run() error {
	ctx, cancel := context.WithTimeout(context.Background(), 20*time.Minute)
	defer cancel()
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	serving, retire := context.WithCancel(ctx)
	var finite, endless sync.WaitGroup
	for _, p := range w.processes {
		group, ctx := &finite, ctx
		if p.endless {
			group, ctx = &endless, serving
		}
		group.Go(func() {
			if err := p.supervise(ctx); err != nil {
				fail(fmt.Errorf("%s: %w", p.name, err))
			}
		})
	}
	finite.Wait()
	w.budget.Store(0)
	time.Sleep(time.Minute) // The last files roll, and full disks get room.
	retire()
	endless.Wait()
	if err := context.Cause(ctx); err != nil {
		return err
	}
	for _, p := range w.processes {
		p.disk.CutPower()
	}
	for _, result := range w.results {
		if err := result.check(); err != nil {
			return err
		}
	}
	return nil
}

// schedule runs one seed in virtual time.
func schedule(t *testing.T, seed int, spoil func(*simWorld)) (w *simWorld, err error) {
	synctest.Test(t, func(*testing.T) {
		w = newWorld(uint64(seed))
		if w.budget.Store(int64(2 + w.plan.below(25))); w.plan.chance(0.25) {
			w.planEndless()
		} else {
			w.planFinite()
		}
		spoil(w)
		err = w.run()
	})
	return w, err
}

func TestEveryRowIsWrittenOnceWhateverFails(t *testing.T) {
	count := *schedules
	if testing.Short() {
		count /= 6
	}
	all := map[fault]int{}
	for seed := *firstSeed; seed < *firstSeed+count; seed++ {
		w, err := schedule(t, seed, func(*simWorld) {})
		if err != nil {
			t.Fatalf("seed %d, %s: %v\n%s", seed, w.about, err, strings.Join(w.diary, "\n"))
		}
		for f, n := range maps.All(w.faults) {
			all[f] += n
		}
	}
	t.Logf("%d schedules with %v", count, all)
	if count >= 50 && len(all) < 6 {
		t.Errorf("some kind of fault never came: %v", all)
	}
}

func TestTheSchedulesCatchBrokenDurability(t *testing.T) {
	for name, spoil := range map[string]func(*simWorld){
		"no sync of the spool":     func(w *simWorld) { w.skipsSync = "spool-" },
		"no sync of the snapshot":  func(w *simWorld) { w.skipsSync = "snapshot-" },
		"no sync of the manifest":  func(w *simWorld) { w.skipsSync = "manifest" },
		"no sync of the folder":    func(w *simWorld) { w.skipsSync = "syncdir state" },
		"no sync of an output":     func(w *simWorld) { w.skipsSync = "out.csv" },
		"a confirmation too early": func(w *simWorld) { w.network.confirmsEarly = true },
	} {
		t.Run(name, func(t *testing.T) {
			for seed := 1; seed <= 200; seed++ {
				if _, err := schedule(t, seed, spoil); err != nil {
					t.Logf("seed %d catches it: %.200v", seed, err)
					return
				}
			}
			t.Error("no schedule noticed")
		})
	}
}
