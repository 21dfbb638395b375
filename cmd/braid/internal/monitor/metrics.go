package monitor

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/internal/text/suggest"
	"github.com/braid-fabric/braid/job"
	"github.com/braid-fabric/braid/transport"
)

// Handler serves Prometheus metrics at /metrics. /healthz answers 200 while
// no link has failed, and /readyz only once every peer is connected as well.
func (m *Monitor) Handler(activity *job.Activity) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{m, activity}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { m.check(w, false) })
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) { m.check(w, true) })
	return mux
}

func (m *Monitor) check(w http.ResponseWriter, wantPeers bool) {
	var faults []string
	m.mu.Lock()
	for _, t := range m.ordered() {
		if t.State == fabric.Failed || wantPeers && (t.State == fabric.Reconnecting || t.State == fabric.Paused) {
			faults = append(faults, suggest.Printable(t.label())+": "+string(t.State))
		}
	}
	for _, wait := range m.latest.Waiting {
		if wantPeers {
			faults = append(faults, suggest.Printable(wait.Stream+": waiting for "+wait.For))
		}
	}
	m.mu.Unlock()
	if len(faults) > 0 {
		http.Error(w, strings.Join(faults, "\n"), http.StatusServiceUnavailable)
		return
	}
	fmt.Fprintln(w, "ok")
}

type collector struct {
	*Monitor
	activity *job.Activity
}

// Describe says nothing, which lets the set of links change.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(out chan<- prometheus.Metric) {
	c.mu.Lock()
	defer c.mu.Unlock()
	var labels prometheus.Labels
	emit := func(name, help string, value float64) {
		kind := prometheus.GaugeValue
		if strings.HasSuffix(name, "_total") {
			kind = prometheus.CounterValue
		}
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("braid_"+name, help, nil, labels), kind, value)
	}
	emit("output_rows_total", "Rows written to the output.", float64(c.outputRows.Load()))
	emit("output_busy_seconds_total", "Time spent writing the output.", time.Duration(c.outputBusy.Load()).Seconds())
	emit("capacity_bytes_per_second", "The incoming capacity, configured or estimated.", float64(c.latest.Capacity)/8)
	emit("streams_waiting", "Streams that still lack peers.", float64(len(c.latest.Waiting)))
	emit("late_rows_total", "Rows that went to the late output.", float64(c.activity.LateRows()))
	// Two local inputs may read one file, and a series must not be given twice.
	for _, s := range slices.CompactFunc(c.activity.Sources(), func(a, b job.SourceActivity) bool { return a.Stream == b.Stream && a.Source == b.Source }) {
		labels = prometheus.Labels{"stream": suggest.Printable(s.Stream), "source": suggest.Printable(s.Source)}
		var lastRow, quiet float64
		if !s.LastRow.IsZero() {
			lastRow = float64(s.LastRow.UnixMilli()) / 1000
		}
		if s.Quiet {
			quiet = 1
		}
		emit("source_last_row_timestamp_seconds", "When a row of this source was last read, since the epoch; 0 if none was in this run.", lastRow)
		emit("source_quiet", "1 while this source has given no row for --quiet-after.", quiet)
	}
	for _, t := range c.tracks {
		labels = prometheus.Labels{"stream": suggest.Printable(t.stream), "peer": suggest.Printable(t.peer), "direction": "in"}
		if t.outgoing {
			labels["direction"] = "out"
		}
		emit("link_rows_total", "Rows sent or received.", float64(t.Rows))
		emit("link_bytes_total", "Bytes of batches, as in memory.", float64(t.Bytes))
		emit("link_wire_bytes_total", "Bytes on the network, after compression and with repeats.", float64(t.WireBytes))
		emit("link_packets_total", "Data packets sent or received.", float64(t.Packets))
		// Not a counter: it falls when a missing packet proves to be only late.
		emit("link_lost_packets", "Data packets that went missing.", float64(t.Lost))
		emit("link_breaks_total", "Connections lost.", float64(t.Breaks))
		emit("link_awaited_seconds_total", "Time that the operator waited for this source.", t.Waited.Seconds())
		emit("link_backlog_bytes", "Bytes that wait to be read or acknowledged.", float64(t.Backlog))
		emit("link_credit_bytes", "The most that the backlog may reach.", float64(t.Credit))
		emit("link_rtt_seconds", "The smoothed round trip.", t.RTT.Seconds())
		emit("link_grant_bytes_per_second", "The rate that the sink allows; 0 is no limit.", float64(t.Grant)/8)
		var overTCP float64
		if t.Transport == transport.TCP {
			overTCP = 1
		}
		emit("link_over_tcp", "1 while TCP carries the link in place of UDP.", overTCP)
		labels["state"], labels["reason"] = string(t.State), t.Reason.String()
		emit("link_info", "The link's state, and the reason for its grant.", 1)
	}
}
