package monitor

import (
	"fmt"
	"time"

	"github.com/braid-fabric/braid/cmd/braid/internal/units"
	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/internal/text/suggest"
	"github.com/braid-fabric/braid/transport"
)

const summaryVersion = 1

// A Summary is the account of a finished job. Its JSON form is what --summary writes.
type Summary struct {
	Version int `json:"version"`
	// Error is why the job failed, if it did.
	Error string `json:"error,omitempty"`
	// Paused says that a job with state was stopped, and will go on.
	Paused bool `json:"paused,omitempty"`
	// Elapsed is the whole job, and Working the part after its peers had connected.
	Elapsed     time.Duration `json:"elapsed_ns"`
	Working     time.Duration `json:"working_ns"`
	OutputRows  int64         `json:"rows"`
	PeakBacklog int64         `json:"peak_backlog_bytes"`
	Bottleneck  Bottleneck    `json:"bottleneck"`
	fabric.Status
}

// A Bottleneck is what a job spent most of its time waiting for.
type Bottleneck struct {
	Kind Kind `json:"kind"`
	// Stream and Peer say which link, where the kind has one.
	Stream string `json:"stream,omitempty"`
	Peer   string `json:"peer,omitempty"`
	// Text explains it in a phrase.
	Text string `json:"text"`
}

// Kind classifies a [Bottleneck].
type Kind string

// The kinds. Sink is what a source sees of a slow operator or output.
const (
	Source   Kind = "source"
	Path     Kind = "path"
	SinkLink Kind = "sink-link"
	Operator Kind = "operator"
	Output   Kind = "output"
	Sink     Kind = "sink"
)

// Summary accounts for the job so far. Failure is nil if it went well.
func (m *Monitor) Summary(failure error) Summary {
	m.mu.Lock()
	defer m.mu.Unlock()
	s := Summary{
		Version: summaryVersion, Elapsed: m.now, Working: m.now - m.began, OutputRows: m.outputRows.Load(),
		PeakBacklog: m.peakBacklog, Status: m.latest,
	}
	if failure != nil {
		s.Error = failure.Error()
	}
	if len(s.Incoming) == 0 && len(s.Outgoing) > 0 {
		s.Bottleneck = sourceBottleneck(m.ordered())
	} else {
		s.Bottleneck = sinkBottleneck(m.ordered(), s.Working, time.Duration(m.outputBusy.Load()))
	}
	return s
}

// sinkBottleneck splits the working time among the output, the sources and,
// for what is left, the operator.
func sinkBottleneck(tracks []*track, working, writing time.Duration) Bottleneck {
	var awaited *track
	var waiting time.Duration
	for _, t := range tracks {
		if t.outgoing {
			continue
		}
		waiting += t.Waited
		if awaited == nil || t.Waited > awaited.Waited {
			awaited = t
		}
	}
	// Inputs are read ahead while the output is busy, so the waits can overlap.
	waiting = min(waiting, working-writing)
	computing := working - writing - waiting
	switch {
	case writing > max(waiting, computing):
		return Bottleneck{Kind: Output, Text: "the output, which was busy " + percent(writing, working) + " of the time"}
	case awaited == nil || computing >= waiting:
		return Bottleneck{Kind: Operator, Text: "the operator: its inputs were ready " + percent(working-waiting, working) + " of the time"}
	case awaited.InputWait > awaited.PathWait:
		return awaited.blame(Source, "source %s, which produced its rows no faster", awaited.name())
	case 2*awaited.contended > awaited.streaming:
		return Bottleneck{Kind: SinkLink, Text: "this sink's link, which the sources filled"}
	}
	return awaited.blame(Path, "the path from %s (%s)", awaited.name(), awaited.path())
}

func sourceBottleneck(tracks []*track) Bottleneck {
	slowest := tracks[0]
	for _, t := range tracks {
		if t.CreditWait+t.PathWait > slowest.CreditWait+slowest.PathWait {
			slowest = t
		}
	}
	switch t := slowest; {
	case t.InputWait > max(t.CreditWait, t.PathWait):
		return t.blame(Source, "this source, which produced its rows no faster")
	case t.CreditWait > t.PathWait || t.Reason == groupcc.ReasonBacklog:
		return t.blame(Sink, "sink %s, which took the rows no faster", t.peer)
	case 2*t.contended > t.streaming:
		return t.blame(SinkLink, "the link of sink %s, which its sources filled", t.peer)
	}
	return slowest.blame(Path, "the path to %s (%s)", slowest.peer, slowest.path())
}

func (t *track) blame(kind Kind, format string, args ...any) Bottleneck {
	return Bottleneck{Kind: kind, Stream: t.stream, Peer: t.peer, Text: fmt.Sprintf(format, args...)}
}

func (t *track) path() string {
	if t.Transport == transport.TCP {
		return "over TCP, round trip " + brief(t.RTT) // TCP does not tell of its losses.
	}
	return fmt.Sprintf("round trip %s, loss %s", brief(t.RTT), lossText(t.loss()))
}

// Lines tells of each link, and then of the bottleneck.
func (m *Monitor) Lines() []string {
	summary := m.Summary(nil)
	m.mu.Lock()
	defer m.mu.Unlock()
	rows := [][]string{{"", "ROWS", "BYTES", "RTT", "LOSS"}}
	for _, t := range m.ordered() {
		rows = append(rows, []string{t.heading(), units.Count(t.Rows), units.Bytes(t.Bytes).String(), brief(t.RTT), lossText(t.loss())})
	}
	return append(align(rows), "Bottleneck: "+suggest.Printable(summary.Bottleneck.Text)+".")
}
