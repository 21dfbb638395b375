package monitor

import (
	"io"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/cmd/braid/internal/units"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

const (
	redrawEvery = 150 * time.Millisecond
	// maxLiveLinks keeps the view within a small terminal.
	maxLiveLinks = 16
	// An input counts as awaited once the operator spends this share of its time on it.
	awaitedShare = 0.25
	// Progress is logged soon after a start, and then rarely.
	firstLog, longestLogGap = time.Second, 30 * time.Second
)

// Live keeps a line for each link on a terminal until stop, which erases them.
// Until then, other text for that terminal must go through above.
func (m *Monitor) Live(terminal io.Writer) (above io.Writer, stop func()) {
	progress := mpb.New(mpb.WithOutput(terminal), mpb.WithRefreshRate(redrawEvery))
	var shown atomic.Pointer[[]string]
	var bars []*mpb.Bar
	show := func(lines []string) {
		shown.Store(&lines)
		for len(bars) > len(lines) {
			bars[len(bars)-1].Abort(true)
			bars = bars[:len(bars)-1]
		}
		for i := len(bars); i < len(lines); i++ {
			bars = append(bars, progress.New(0, mpb.NopStyle(), mpb.PrependDecorators(decor.Any(func(decor.Statistics) string {
				if lines := *shown.Load(); i < len(lines) {
					return lines[i]
				}
				return ""
			}))))
		}
	}
	stopDrawing := every(redrawEvery, func() { show(m.liveLines()) })
	return progress, sync.OnceFunc(func() {
		stopDrawing()
		show(nil)
		progress.Wait()
	})
}

// Each gives show the lines of [Monitor.Live], or without links the rows written, several times a second until stop.
func (m *Monitor) Each(show func(lines []string)) (stop func()) {
	return every(redrawEvery, func() {
		lines := m.liveLines()
		if len(lines) == 0 {
			lines = []string{units.Count(m.outputRows.Load()) + " rows out"}
		}
		show(lines)
	})
}

func (m *Monitor) liveLines() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	var lines []string
	for _, wait := range m.latest.Waiting {
		lines = append(lines, suggest.Printable(wait.Stream+": waiting for "+wait.For)+", "+m.now.Round(time.Second).String())
	}
	tracks := m.ordered()
	if len(tracks) == 0 {
		return lines
	}
	awaited := m.awaited()
	hidden := max(len(tracks)-maxLiveLinks, 0)
	if at := slices.Index(tracks, awaited); at >= maxLiveLinks {
		tracks[maxLiveLinks-1] = awaited
	}
	rows := [][]string{{"", "ROWS", "RATE", "GRANT", "RTT", "LOSS", ""}}
	for _, t := range tracks[:len(tracks)-hidden] {
		rate, grant, note := t.rate.String(), grantText(t.Grant), ""
		if t.State != fabric.Streaming {
			rate, grant = "-", "-"
		}
		switch {
		case t.State == fabric.Ended && t.outgoing:
			note = "awaits commit"
		case t.State != fabric.Streaming:
			note = string(t.State)
		case t == awaited:
			note = "< awaited"
		}
		rows = append(rows, []string{
			t.heading(), units.Count(t.Rows), rate, grant, brief(t.RTT), lossText(t.loss()), note,
		})
	}
	lines = append(lines, align(rows)...)
	if hidden > 0 {
		lines = append(lines, "and "+units.Count(int64(hidden))+" more")
	}
	if rows := m.outputRows.Load(); rows > 0 {
		lines = append(lines, units.Count(rows)+" rows out")
	}
	return lines
}

// awaited returns the source that the operator is waiting for, or nil. The caller holds the lock.
func (m *Monitor) awaited() *track {
	var most *track
	for _, t := range m.ordered() {
		if t.awaited > awaitedShare && (most == nil || t.awaited > most.awaited) {
			most = t
		}
	}
	return most
}

// Log writes to log what [Monitor.Live] would show, until stop.
func (m *Monitor) Log(log *zap.Logger) (stop func()) {
	due := firstLog
	return every(firstLog/4, func() {
		m.mu.Lock()
		now, waiting, awaited := m.now, m.latest.Waiting, m.awaited()
		var links [][]zap.Field
		for _, t := range m.ordered() {
			if now >= due && (t.State == fabric.Streaming || t.State == fabric.Reconnecting) {
				links = append(links, []zap.Field{
					zap.String("stream", t.stream), zap.String("peer", t.peer), zap.String("state", string(t.State)),
					zap.Int64("rows", t.Rows), zap.Stringer("rate", t.rate), zap.String("grant", grantText(t.Grant)),
					zap.String("rtt", brief(t.RTT)), zap.String("loss", lossText(t.loss())), zap.Bool("awaited", t == awaited),
					zap.String("transport", string(t.Transport)),
				})
			}
		}
		m.mu.Unlock()
		if now < due {
			return
		}
		due = now + min(4*now, longestLogGap)
		for _, wait := range waiting {
			log.Info("waiting", zap.String("stream", wait.Stream), zap.String("for", wait.For))
		}
		for _, fields := range links {
			log.Info("progress", fields...)
		}
	})
}
