package monitor

import (
	_ "embed"
	"html/template"
	"io"
	"math"

	"github.com/braid-fabric/braid/cmd/braid/internal/units"
	"github.com/braid-fabric/braid/internal/text/suggest"
	"github.com/braid-fabric/braid/transport/cc"
)

//go:embed report.html
var reportTemplate string

type page struct {
	Title, Error, Elapsed, Rows, Bottleneck string
	Links                                   []linkRow
	Charts                                  []chart
}

type linkRow struct {
	Colour                                     int
	Label, State, Rows, Bytes, RTT, Loss, Wait string
}

// WriteReport writes one self-contained HTML page about the job.
func (m *Monitor) WriteReport(w io.Writer, title string, failure error) error {
	summary := m.Summary(failure)
	p := page{
		Title: title, Error: suggest.Printable(summary.Error), Elapsed: brief(summary.Elapsed),
		Bottleneck: suggest.Printable(summary.Bottleneck.Text),
	}
	if len(summary.Incoming) > 0 || len(summary.Outgoing) == 0 {
		p.Rows = units.Count(summary.OutputRows)
	}
	m.mu.Lock()
	tracks := m.ordered()
	for i, t := range tracks {
		p.Links = append(p.Links, linkRow{
			Colour: i % colours, Label: suggest.Printable(t.label()), State: string(t.State), Rows: units.Count(t.Rows),
			Bytes: units.Bytes(t.Bytes).String(), RTT: brief(t.RTT), Loss: lossText(t.loss()), Wait: brief(t.Waited),
		})
	}
	p.Charts = []chart{
		plot("Rate", "Mb/s on the network", tracks, func(_ *track, from, to point) float64 {
			return float64(cc.RateOf(max(to.wireBytes-from.wireBytes, 0), to.at-from.at) / cc.Mbps)
		}),
		plot("Grant", "Mb/s that the sink allowed; a gap means no limit", tracks, func(_ *track, _, to point) float64 {
			if to.grant == 0 {
				return math.NaN()
			}
			return float64(to.grant / cc.Mbps)
		}),
		plot("Backlog", "MiB waiting", tracks, func(_ *track, _, to point) float64 {
			return float64(to.backlog) / float64(units.MiB)
		}),
		plot("Loss", "% of packets", tracks, func(t *track, from, to point) float64 {
			return 100 * lossShare(to.lost-from.lost, to.packets-from.packets, t.outgoing)
		}),
	}
	m.mu.Unlock()
	return template.Must(template.New("report").Parse(reportTemplate)).Execute(w, p)
}
