package chaos

import (
	"context"
	"slices"
	"time"

	"github.com/braid-fabric/braid/internal/rig/badlink"
)

// firstBytes is enough traffic to show that a job is under way, not just connecting.
const firstBytes = 64 << 10

// inflict applies each fault when the job has come far enough, one after another.
func (r *run) inflict(ctx context.Context) error {
	for _, f := range r.plan.faults {
		if f.kind == fillDisk {
			continue // The sink has had it from its start.
		}
		due := firstBytes + int64(f.at*float64(r.plan.wireBytes()-firstBytes))
		for carried(r.links) < due {
			if !slices.ContainsFunc(r.sinks, func(p *process) bool { return !p.ended() }) || !wait(ctx, 2*time.Millisecond) {
				return nil
			}
		}
		r.struck = append(r.struck, f.kind)
		if err := r.strike(ctx, f); err != nil {
			return err
		}
	}
	return nil
}

func carried(links []*badlink.Link) (bytes int64) {
	for _, link := range links {
		bytes += link.Bytes()
	}
	return bytes
}

func wait(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}

func (r *run) strike(ctx context.Context, f fault) error {
	source := f.victim % len(r.sources)
	sink, link := r.sinks[f.victim%len(r.sinks)], r.links[f.victim%len(r.links)]
	during := func(begin, end func()) {
		begin()
		wait(ctx, f.lasts)
		end()
	}
	switch f.kind {
	case pauseSource:
		during(r.sources[source].pause, r.sources[source].resume)
	case pauseSink:
		during(sink.pause, sink.resume)
	case cutLink:
		during(func() { link.SetLoss(1) }, func() { link.SetLoss(0) })
	case losePackets:
		link.SetLoss(f.loss) // It lasts, so that later faults meet it.
	case changeAddress:
		link.Rebind()
	case toggleUDP:
		link.ToggleUDP()
	case killSink:
		r.culprit = sink.name
		sink.kill()
	default:
		return r.killSource(ctx, source, f.kind)
	}
	return nil
}

func (r *run) killSource(ctx context.Context, i int, kind Kind) (err error) {
	old := r.sources[i]
	old.kill()
	r.lateRestart = r.lateRestart || r.anyOutput()
	name := old.name
	if kind != restartSource {
		r.culprit = name
	}
	switch kind {
	case killSource:
		return nil
	case renameSource:
		name += "-renamed"
	case changeInput:
		if err := writeCSV(r.path(name), r.plan.operator.stream(i), generate(r.random)); err != nil {
			return err
		}
	}
	r.sources[i], err = r.start(ctx, name, old.args...)
	return err
}
