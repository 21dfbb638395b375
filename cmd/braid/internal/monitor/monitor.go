// Package monitor shows what a running job is doing: live lines, logs,
// metrics, a report, and a closing summary that names the bottleneck.
//
// One goroutine samples the node's status into a [Monitor]; the views read
// the monitor under its lock.
package monitor

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/transport/cc"
)

const (
	sampleEvery = 50 * time.Millisecond
	// A sample costs in step with the links, so many of them are sampled less often.
	samplePerLink, sampleSeldom = 5 * time.Millisecond, 500 * time.Millisecond
	// smoothing is the weight of sampleEvery's worth of time in the values of the moment.
	smoothing = 0.2
)

// A Monitor follows one job.
type Monitor struct {
	status func() fabric.Status
	start  time.Time
	// outputRows and outputBusy are written by the job itself.
	outputRows, outputBusy atomic.Int64
	stop                   func()

	mu     sync.Mutex
	now    time.Duration
	latest fabric.Status
	tracks map[trackKey]*track
	// began is when the last peer had connected, and the work proper began.
	began       time.Duration
	peakBacklog int64
}

type trackKey struct {
	outgoing     bool
	stream, peer string
}

// A track is what has been seen of one link.
type track struct {
	trackKey
	fabric.Link
	rate cc.Rate
	// awaited is the recent share of time for which the operator waited on it.
	awaited float64
	// streaming is how long it ran, and contended how much of that on a full link.
	streaming, contended time.Duration
	history              history
}

// Start samples status until [Monitor.Stop].
func Start(status func() fabric.Status) *Monitor {
	m := newMonitor(status)
	m.stop = every(sampleEvery, func() {
		if now := time.Since(m.start); m.due(now) {
			m.sample(now)
		}
	})
	return m
}

func newMonitor(status func() fabric.Status) *Monitor {
	return &Monitor{status: status, start: time.Now(), tracks: map[trackKey]*track{}}
}

// Stop takes a last sample.
func (m *Monitor) Stop() {
	m.stop()
	m.sample(time.Since(m.start))
}

// Wrote records that the output took busy to accept rows.
func (m *Monitor) Wrote(rows int64, busy time.Duration) {
	m.outputRows.Add(rows)
	m.outputBusy.Add(int64(busy))
}

func (m *Monitor) due(now time.Duration) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return now-m.now >= min(time.Duration(len(m.tracks))*samplePerLink, sampleSeldom)-sampleEvery/2
}

func (m *Monitor) sample(now time.Duration) {
	status := m.status()
	m.mu.Lock()
	defer m.mu.Unlock()
	step := now - m.now
	if step <= 0 {
		return
	}
	m.now, m.latest = now, status
	if len(status.Waiting) > 0 && m.outputRows.Load() == 0 {
		m.began = now
	}
	tracks := make(map[trackKey]*track, len(m.tracks))
	observe := func(link fabric.Link, outgoing bool) {
		key := trackKey{outgoing, link.Stream, link.Peer}
		t := m.tracks[key]
		if t == nil || link.Elapsed < t.Elapsed {
			t = &track{trackKey: key}
		}
		t.observe(link, now, step)
		tracks[key] = t
	}
	var backlog int64
	for _, link := range status.Incoming {
		observe(link, false)
		backlog += link.Backlog
	}
	for _, link := range status.Outgoing {
		observe(link, true)
	}
	m.tracks, m.peakBacklog = tracks, max(m.peakBacklog, backlog)
}

func (t *track) observe(link fabric.Link, now, step time.Duration) {
	weight := 1 - math.Pow(1-smoothing, float64(step)/float64(sampleEvery))
	t.rate += cc.Rate(weight) * (cc.RateOf(max(link.WireBytes-t.WireBytes, 0), step) - t.rate)
	t.awaited += weight * (float64(link.Waited-t.Waited)/float64(step) - t.awaited)
	if link.State == fabric.Streaming {
		t.streaming += step
		if link.Reason == groupcc.ReasonShare {
			t.contended += step
		}
	}
	if len(t.history.points) == 0 {
		t.history.add(point{at: now - step})
	}
	over := func(s fabric.LinkState) bool { return s == fabric.Committed || s == fabric.Failed }
	if link.State != fabric.Streaming {
		link.Grant = 0 // The last one no longer binds.
	}
	wasOver := over(t.State)
	if t.Link = link; wasOver {
		return
	}
	t.history.add(point{
		at: now, wireBytes: link.WireBytes, packets: link.Packets, lost: link.Lost,
		grant: link.Grant, backlog: link.Backlog,
	})
}

func (t *track) name() string { return t.stream + "/" + t.peer }

// loss is the share of packets that went missing.
func (t *track) loss() float64 { return lossShare(t.Lost, t.Packets, t.outgoing) }

// lossShare allows for a sender counting lost packets in its total, and a receiver not.
func lossShare(lost, packets int64, outgoing bool) float64 {
	if !outgoing {
		packets += lost
	}
	return min(float64(max(lost, 0))/float64(max(packets, 1)), 1)
}

// ordered lists the tracks as the status does. The caller holds the lock.
func (m *Monitor) ordered() []*track {
	var tracks []*track
	for _, link := range m.latest.Incoming {
		tracks = append(tracks, m.tracks[trackKey{false, link.Stream, link.Peer}])
	}
	for _, link := range m.latest.Outgoing {
		tracks = append(tracks, m.tracks[trackKey{true, link.Stream, link.Peer}])
	}
	return tracks
}

// every calls f at each period until stop, which waits for it and may be called again.
func every(period time.Duration, f func()) (stop func()) {
	done := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		ticker := time.NewTicker(period)
		defer ticker.Stop()
		for {
			select {
			case <-ticker.C:
				f()
			case <-done:
				return
			}
		}
	})
	return sync.OnceFunc(func() {
		close(done)
		running.Wait()
	})
}
