package job

// This file has a roster's part in checkpoints.

import (
	"slices"

	"github.com/braid-fabric/braid/job/internal/gate"
	"github.com/braid-fabric/braid/job/internal/state"
)

// mostUntold is how many sources are remembered that have ended, and may not have heard that their
// rows are safe. Most of those did hear it and will never be back, so they cannot be kept for ever.
const mostUntold = 1000

func (ro *roster) inlets() (inlets []*gate.Inlet) {
	ro.mu.Lock()
	defer ro.mu.Unlock()
	for _, m := range ro.members {
		if m.inlet != nil {
			inlets = append(inlets, m.inlet)
		}
	}
	return inlets
}

// holds reports whether some operator still has rows or the End of a member to take.
func (ro *roster) holds(m *member) bool {
	return slices.ContainsFunc(ro.seeds, func(s *seed) bool { return s.gated.Has(m.Member) })
}

// forgetGone drops the sources that have come and gone, which is what keeps the state bounded.
func (ro *roster) forgetGone() {
	untold := 0
	slices.Reverse(ro.members) // The newest are kept.
	ro.members = slices.DeleteFunc(ro.members, func(m *member) bool {
		if !m.Ended || m.Member == 0 || m.visit != nil || m.arriving || ro.holds(m) {
			return false
		}
		if !m.Told {
			untold++
		}
		return m.Told || untold > mostUntold
	})
	slices.Reverse(ro.members)
}

func (ro *roster) describe(markOf func(*gate.Inlet) gate.Mark) state.Input {
	ro.mu.Lock()
	defer ro.mu.Unlock()
	if ro.takesAny() {
		ro.forgetGone()
	}
	in := state.Input{Stream: ro.in.Stream, Schema: encodeSchema(ro.schema), Growing: ro.growing}
	for _, m := range ro.members {
		switch {
		case m.inlet != nil:
			source := marked(m.Source, markOf(m.inlet))
			source.Told = m.Told && (source.Ended || ro.published)
			in.Sources = append(in.Sources, source)
		case m.Member != 0 || m.Bookmark != nil:
			in.Sources = append(in.Sources, m.Source)
		}
	}
	return in
}

// checkpointed tells the sources what is durable now.
func (ro *roster) checkpointed(sources []state.Source) {
	ro.mu.Lock()
	defer ro.mu.Unlock()
	saved := map[string]state.Source{}
	for _, source := range sources {
		saved[source.Job] = source
	}
	for _, m := range ro.members {
		source, ok := saved[m.Job]
		if !ok || source.Member != m.Member {
			continue
		}
		if input := positionOf(source.Bookmark).Input; input > m.confirmed {
			if m.confirmed = input; m.visit != nil {
				m.visit.Confirm(input)
			}
		}
		m.safe = source.Ended && m.Ended
		if m.safe && m.visit != nil && m.visit.unread != nil {
			if ro.holds(m) {
				ro.run.durable.Changed()
			} else {
				m.Member, m.Ended, m.safe = 0, false, false
				ro.changed.Raise()
			}
		}
		m.changed.Raise()
	}
}
