package monitor

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/job"
)

// watch runs a monitor for ten virtual seconds over links that grow evenly to their given totals.
func watch(final fabric.Status) *Monitor {
	const samples = 200
	var n int64
	scale := func(links []fabric.Link) (scaled []fabric.Link) {
		for _, l := range links {
			l.WireBytes = l.WireBytes * n / samples
			l.Waited = l.Waited * time.Duration(n) / samples
			scaled = append(scaled, l)
		}
		return scaled
	}
	m := newMonitor(func() fabric.Status {
		return fabric.Status{Incoming: scale(final.Incoming), Outgoing: scale(final.Outgoing), Waiting: final.Waiting}
	})
	for n = 1; n <= samples; n++ {
		m.sample(time.Duration(n) * sampleEvery)
	}
	return m
}

func link(peer string, change func(*fabric.Link)) fabric.Link {
	l := fabric.Link{Stream: "s", Peer: peer, State: fabric.Streaming, Rows: 1234, WireBytes: 125e6, RTT: 110 * time.Millisecond}
	change(&l)
	return l
}

func TestBottleneck(t *testing.T) {
	const most = 8 * time.Second
	for _, c := range []struct {
		want     Kind
		outgoing bool
		writing  time.Duration
		change   func(*fabric.Link)
	}{
		{Operator, false, 0, func(l *fabric.Link) { l.Waited = time.Second }},
		{Output, false, most, func(l *fabric.Link) { l.Waited = most }},
		{Source, false, 0, func(l *fabric.Link) { l.Waited, l.InputWait = most, most }},
		{Path, false, 0, func(l *fabric.Link) { l.Waited, l.PathWait = most, most }},
		{SinkLink, false, 0, func(l *fabric.Link) { l.Waited, l.PathWait, l.Reason = most, most, groupcc.ReasonShare }},
		{Source, true, 0, func(l *fabric.Link) { l.InputWait, l.PathWait = most, time.Second }},
		{Sink, true, 0, func(l *fabric.Link) { l.CreditWait = most }},
		{Path, true, 0, func(l *fabric.Link) { l.PathWait = most }},
	} {
		status := fabric.Status{Incoming: []fabric.Link{link("near", func(*fabric.Link) {}), link("far", c.change)}}
		if c.outgoing {
			status = fabric.Status{Outgoing: status.Incoming}
		}
		m := watch(status)
		m.Wrote(1, c.writing)
		if got := m.Summary(nil).Bottleneck; got.Kind != c.want || got.Peer != "" && got.Peer != "far" {
			t.Errorf("outgoing=%v: got %+v, want %s", c.outgoing, got, c.want)
		}
	}
}

func TestLiveLinesMarkTheAwaitedSource(t *testing.T) {
	m := watch(fabric.Status{
		Incoming: []fabric.Link{
			link("far", func(l *fabric.Link) { l.Waited, l.Grant, l.Packets, l.Lost = 9*time.Second, 120e6, 99, 1 }),
			link("near", func(*fabric.Link) {}),
		},
		Waiting: []fabric.Wait{{Stream: "weather", For: "2 of 3 sources"}},
	})
	want := `weather: waiting for 2 of 3 sources, 10s
             ROWS   RATE     GRANT    RTT    LOSS
s from far   1,234  100Mbps  120Mbps  110ms  1.00%  < awaited
s from near  1,234  100Mbps  any      110ms  0.00%`
	if got := strings.Join(m.liveLines(), "\n"); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func get(m *Monitor, path string) (int, string) {
	response := httptest.NewRecorder()
	m.Handler(&job.Activity{}).ServeHTTP(response, httptest.NewRequest(http.MethodGet, path, nil))
	return response.Code, response.Body.String()
}

func TestNamesFromPeersStayText(t *testing.T) {
	const name = "<script>alert(1)</script>\x1b[2J\xff"
	m := watch(fabric.Status{Incoming: []fabric.Link{link(name, func(l *fabric.Link) { l.Waited = 9 * time.Second })}})
	var report strings.Builder
	if err := m.WriteReport(&report, "job", errors.New(name)); err != nil {
		t.Fatal(err)
	}
	if page := report.String(); strings.Contains(page, "<script") || strings.Count(page, "&lt;script&gt;") != 6 {
		t.Errorf("the name should be escaped in the error, the table and four plots:\n%s", page)
	}
	_, metrics := get(m, "/metrics")
	for _, text := range []string{report.String(), metrics, strings.Join(m.liveLines(), ""), strings.Join(m.Lines(), "")} {
		if strings.Contains(text, "\x1b") || !strings.Contains(text, "alert(1)") {
			t.Errorf("the name is raw or missing in %q", text)
		}
	}
}

func TestMetricsAndHealth(t *testing.T) {
	for state, want := range map[fabric.LinkState][2]int{
		fabric.Streaming: {200, 200}, fabric.Reconnecting: {200, 503}, fabric.Failed: {503, 503},
	} {
		m := watch(fabric.Status{Incoming: []fabric.Link{link("far", func(l *fabric.Link) { l.State = state })}})
		health, _ := get(m, "/healthz")
		ready, _ := get(m, "/readyz")
		if [2]int{health, ready} != want {
			t.Errorf("%s: got %d and %d, want %v", state, health, ready, want)
		}
		if _, body := get(m, "/metrics"); !strings.Contains(body, `braid_link_rows_total{direction="in",peer="far",stream="s"} 1234`) {
			t.Errorf("no row count in\n%s", body)
		}
	}
}

func TestHistoryIsBoundedAndKeepsPeaks(t *testing.T) {
	var h history
	const samples = 100_000
	for i := range int64(samples) {
		p := point{at: time.Duration(i), wireBytes: i}
		if i == 777 {
			p.backlog = 42
		}
		h.add(p)
	}
	var peak int64
	for _, p := range h.points {
		peak = max(peak, p.backlog)
	}
	if n := len(h.points); n > maxPoints+1 || n < maxPoints/2 || peak != 42 || h.points[0].at != 0 || h.points[n-1].wireBytes != samples-1 {
		t.Errorf("%d points from %v to %v, with a peak of %d", n, h.points[0], h.points[n-1], peak)
	}
}
