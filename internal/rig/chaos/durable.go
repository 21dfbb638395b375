package chaos

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/braid-fabric/braid/job"
)

const (
	// feedTime is how long an instrument takes for its rows.
	feedTime = 2 * time.Second
	// lastTime starts the time of a row that follows all others in an endless
	// job, and so settles them. Whether it comes out itself is not checked.
	lastTime = "1000000"
)

// A durableRun is one job with state.
type durableRun struct {
	*plant
	plan   durablePlan
	random *rand.Rand
	sinks  []*member
	// want, got and late have the lines of each sink.
	want, got, late [][]string
	struck          []Kind
	diary           []string

	logs     sync.WaitGroup
	logError chan error
}

// RunDurable runs the job with state of one seed, and kills, stops and restarts its processes.
// Each must go on, and the outputs must hold each row once. An error holds what every process said.
func RunDurable(ctx context.Context, braid string, seed uint64) (Outcome, error) {
	ctx, cancel := context.WithTimeout(ctx, runLimit)
	defer cancel()
	plant, err := newPlant(braid)
	if err != nil {
		return Outcome{}, err
	}
	r := &durableRun{plant: plant, random: rand.New(rand.NewPCG(seed, 1)), logError: make(chan error, 3)}
	r.plan = newDurablePlan(r.random)
	for _, step := range []func(context.Context) error{r.addSinks, r.addSources, r.launch, r.inflict, r.finish} {
		if err = step(ctx); err != nil {
			err = fmt.Errorf("durable seed %d (%s; %s): %w", seed, r.plan, strings.Join(r.diary, ", "), err)
			break
		}
	}
	cancel()
	r.logs.Wait()
	return Outcome{Plan: r.plan.String(), Struck: r.struck, Completed: err == nil}, r.close(err)
}

func (r *durableRun) addSinks(context.Context) error {
	p := r.plan
	settings := []string{"--memory", p.memory, "--checkpoint-every", p.checkpointEvery}
	command := p.operator.args(len(p.supplies))
	if p.anySources {
		command[1] = "@value:any"
	}
	if p.relayed {
		if _, err := r.addListener("relay", slices.Concat(command, settings, []string{"-o", "@result", "--sinks", strconv.Itoa(p.copies)})...); err != nil {
			return err
		}
		if command = []string{"recv", "@result"}; p.partitions > 1 {
			command = append(command, "--on", "time")
		}
	}
	for i := range p.partitions * p.copies {
		args := slices.Concat(command, settings, p.roll, []string{"-o", sinkName(i) + "/" + p.output})
		if p.partitions > 1 {
			args = append(args, "--partition", fmt.Sprintf("%d/%d", i, p.partitions))
		}
		if p.setsAside() {
			args = append(args, "--late-output", sinkName(i)+"/late.csv")
		}
		sink, err := r.addListener(sinkName(i), args...)
		if err != nil {
			return err
		}
		r.sinks = append(r.sinks, sink)
	}
	r.got, r.late = make([][]string, len(r.sinks)), make([][]string, len(r.sinks))
	return nil
}

func (r *durableRun) addSources(ctx context.Context) error {
	p := r.plan
	var inputs [][]row
	for i := range p.supplies {
		rows := generate(r.random)
		if inputs = append(inputs, rows); p.isEndless() {
			time, _ := strconv.ParseInt(fmt.Sprint(lastTime, i, "0"), 10, 64)
			rows = append(slices.Clip(rows), row{time, "0"})
		}
		if err := r.addSource(ctx, i, rows); err != nil {
			return err
		}
	}
	shares, err := expect(plan{operator: p.operator, partitions: p.partitions}, inputs)
	r.want = slices.Repeat(shares, p.copies)
	return err
}

func (r *durableRun) addSource(ctx context.Context, i int, rows []row) error {
	stream, file := r.plan.operator.stream(i), sourceName(i)+".csv"
	m := r.add(sourceName(i), "send", file, "--as", stream, "--rate", sourceRate)
	if !r.plan.relayed {
		m.args = append(m.args, "--sinks", strconv.Itoa(r.plan.copies))
	}
	in := instrument{"time," + stream, func(i int64) string { return rows[i].String() }, int64(len(rows)), time.Now(), feedTime / rowsPerSource}
	switch r.plan.supplies[i] {
	case pipe:
		m.args[1], m.piped = "-", &in
		return nil
	case finiteFile:
		return writeCSV(r.path(file), stream, rows)
	}
	m.args = append(m.args, "--follow")
	if err := os.WriteFile(r.path(file), nil, 0o600); err != nil {
		return err
	}
	r.logs.Go(func() {
		if err := in.log(ctx, r.path(file), rowsPerSource/4, func() bool { return r.hasSaved(m) }); err != nil {
			r.logError <- err
		}
	})
	return nil
}

func (r *durableRun) launch(ctx context.Context) error {
	for _, i := range r.random.Perm(len(r.members)) {
		if err := r.start(ctx, r.members[i]); err != nil {
			return err
		}
	}
	return nil
}

// await waits for a condition, or for all processes to end. It fails as soon as one does.
func (r *durableRun) await(ctx context.Context, every time.Duration, condition func() (bool, error)) error {
	for {
		if n, err := r.running(); err != nil || n == 0 {
			return err
		}
		if met, err := condition(); met || err != nil {
			return err
		}
		if len(r.logError) > 0 {
			return <-r.logError
		} else if !wait(ctx, every) {
			return fmt.Errorf("the job did not end: %w", ctx.Err())
		}
	}
}

func (r *durableRun) inflict(ctx context.Context) error {
	for _, f := range r.plan.faults {
		// How much crosses the links is only a guess, so no fault waits long for its turn.
		due, began := int64(f.at*float64(len(r.plan.supplies)*rowsPerSource*packedRowBytes*r.plan.copies)), time.Now()
		err := r.await(ctx, 2*time.Millisecond, func() (bool, error) {
			if f.kind == killAtEnd {
				return r.isCommitting(), nil
			}
			return carried(r.links) >= due || time.Since(began) > 3*time.Second, nil
		})
		if err == nil {
			err = r.strike(ctx, f)
		}
		if err == nil && r.plan.roll != nil {
			err = r.collect(ctx)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *durableRun) isCommitting() bool {
	return slices.ContainsFunc(r.sinks, func(m *member) bool {
		saved, _ := r.inspect(m)
		return saved.Finished || (len(saved.Sources) > 0 && !slices.ContainsFunc(saved.Sources, func(s job.SavedSource) bool { return !s.Ended }))
	})
}

func (r *durableRun) strike(ctx context.Context, f fault) error {
	victim, link := r.members[f.victim%len(r.members)], r.links[f.victim%len(r.links)]
	if f.kind == fillAndFree { // A source would wait for room, which a limit on its files never gives.
		victim = r.sinks[f.victim%len(r.sinks)]
	}
	r.struck, r.diary = append(r.struck, f.kind), append(r.diary, fmt.Sprintf("%s (%s)", f.kind, victim.name))
	switch f.kind {
	case cutLink:
		link.SetLoss(1)
		wait(ctx, f.lasts)
		link.SetLoss(0)
	case losePackets:
		link.SetLoss(f.loss)
	case changeAddress:
		link.Rebind()
	case toggleUDP:
		link.ToggleUDP()
	case terminate:
		return r.restart(ctx, syscall.SIGTERM, f.lasts, victim)
	case killAll:
		return r.restart(ctx, syscall.SIGKILL, f.lasts, r.members...)
	case killTwice, fillAndFree:
		return r.restartTwice(ctx, f, victim)
	default:
		return r.restart(ctx, syscall.SIGKILL, f.lasts, victim)
	}
	return nil
}

func (r *durableRun) restartTwice(ctx context.Context, f fault, victim *member) error {
	if err := r.stop(ctx, victim, syscall.SIGKILL); err != nil {
		return err
	}
	between := time.Duration(r.random.Int64N(int64(100 * time.Millisecond)))
	if victim.diskFull = f.kind == fillAndFree; victim.diskFull {
		between = 2 * time.Second
	}
	if err := r.start(ctx, victim); err != nil {
		return err
	}
	select {
	case <-victim.process.done:
	case <-time.After(between):
	}
	return r.restart(ctx, syscall.SIGKILL, f.lasts, victim)
}

func (r *durableRun) collect(ctx context.Context) error {
	for i, sink := range r.sinks {
		lines, err := r.take(ctx, sink, "out")
		late, lateErr := r.take(ctx, sink, "late")
		if err = errors.Join(err, lateErr); err != nil {
			return err
		}
		for j, line := range late {
			late[j] = line[:strings.LastIndexByte(line, ',')] // It ends with where it came from.
		}
		isLast := func(line string) bool { return strings.HasPrefix(line, lastTime) }
		r.got[i], r.late[i] = append(r.got[i], slices.DeleteFunc(lines, isLast)...), append(r.late[i], slices.DeleteFunc(late, isLast)...)
	}
	return nil
}

// finish waits for a finite job to end, and stops an endless one once all its rows are out.
func (r *durableRun) finish(ctx context.Context) error {
	err := r.await(ctx, 100*time.Millisecond, func() (bool, error) {
		if !r.plan.isEndless() {
			return false, nil
		}
		err, all := r.collect(ctx), true
		for i := range r.sinks {
			all = all && len(r.got[i])+len(r.late[i]) >= len(r.want[i])
		}
		return all, err
	})
	for _, m := range r.members {
		if err == nil {
			err = r.stop(ctx, m, syscall.SIGTERM)
		}
	}
	if err == nil {
		err = r.collect(ctx)
	}
	for i, sink := range r.sinks {
		if wrong := r.judge(i); wrong != nil {
			err = errors.Join(err, fmt.Errorf("the output of %s is wrong: %w", sink.name, wrong))
		}
	}
	return err
}

func (r *durableRun) judge(sink int) error {
	if left, _ := os.ReadDir(r.path(sinkName(sink))); len(left) > 0 && !r.plan.isEndless() {
		return fmt.Errorf("%s is left behind", left[0].Name())
	}
	if !r.plan.setsAside() {
		return compareLines(r.plan.operator, r.got[sink], r.want[sink])
	}
	var last int64
	for _, line := range r.got[sink] {
		time, _ := strconv.ParseInt(line[:strings.IndexByte(line, ',')], 10, 64)
		if time < last {
			return fmt.Errorf("%s comes after the time %d", line, last)
		}
		last = time
	}
	return compareLines(concat, slices.Concat(r.got[sink], r.late[sink]), r.want[sink])
}
