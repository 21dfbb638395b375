package job

// This file has the checks of a plan's inputs and outputs, none of which opens anything.

import (
	"errors"
	"slices"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/expr"
)

func (p *plan) checkTable(t Table) error {
	in, ok := t.(*Input)
	if !ok {
		return p.checkStage(t.(stage))
	}
	share := in.Partition
	switch {
	case (in.From == nil) == (in.Stream == ""):
		return usagef("an input needs either a connector or a stream")
	case in.Sources < AnySources || (in.Sources != 0 && in.Sources != 1 && in.From != nil):
		return usagef("only a stream has a count of sources, which is 1 or more, or any")
	case in.QuietAfter < 0:
		return usagef("`quiet-after` cannot be negative")
	case len(in.Expect) > 0 && in.Stream == "":
		return usagef("`expect` names the sources of a stream, and this input is none")
	case len(in.Expect) > 0 && in.QuietAfter == 0:
		return usagef("`expect` needs `quiet-after`, the time after which a source is missed")
	case in.Stream != "" && slices.ContainsFunc(p.inputs(), func(other *Input) bool { return other != in && other.Stream == in.Stream }):
		return usagef("@%s is named twice; for two sources of one stream write @%[1]s:2", in.Stream)
	case share.Index < 0 || share.Index >= max(share.Count, 1):
		return usagef("there is no partition %d of %d; they are counted from 0", share.Index, share.Count)
	case in.Snapshot != "" && (in.Stream == "" || p.State.Dir != "" || p.needsRoster(in)):
		return usagef("`snapshot` is for a served stream with a fixed number of sources, and neither `state` nor `idle-timeout`")
	case share.Count > 0 && len(p.partitionKeys(in)) == 0 && !p.dividesWithoutKey(in):
		return usagef("`partition` needs `on`, the key by which rows are divided, or for an aggregate `by`")
	}
	if in.Where != "" {
		if _, err := expr.Parse(in.Where); err != nil {
			return usagef("`where`: %w", err)
		}
	}
	if err := p.checkOrder(in); err != nil || in.From == nil {
		return err
	}
	return in.From.Check()
}

// dividesWithoutKey reports whether it makes no difference which rows an input's partition gets. Only servers can divide such rows.
func (p *plan) dividesWithoutKey(in *Input) bool {
	return in.Stream != "" && p.State.Dir == "" && p.onlyConcatenated(in)
}

// onlyConcatenated reports whether a table's rows reach the outputs without being matched, ordered or grouped.
func (p *plan) onlyConcatenated(t Table) bool {
	return !slices.ContainsFunc(p.uses[t], func(u use) bool {
		_, concatenated := u.stage.(*Concat)
		return u.stage != nil && (!concatenated || !p.onlyConcatenated(u.stage))
	})
}

func (p *plan) checkOutput(i int) (connector.Traits, error) {
	o := p.Outputs[i]
	switch {
	case (o.To == nil) == (o.Stream == ""):
		return connector.Traits{}, usagef("an output needs either a connector or a stream")
	case o.To != nil:
		return p.checkSink(o)
	case o.Sinks < 0:
		return connector.Traits{}, usagef("`sinks` cannot be negative")
	case slices.ContainsFunc(p.inputs(), func(in *Input) bool { return in.Stream == o.Stream }),
		slices.ContainsFunc(p.Outputs[:i], func(other Output) bool { return other.Stream == o.Stream }):
		return connector.Traits{}, usagef("the output @%s needs a stream name of its own, which no input or other output has", o.Stream)
	}
	return connector.Traits{}, nil
}

func (p *plan) checkSink(o Output) (connector.Traits, error) {
	traits, err := o.To.Check()
	switch endless := endlessStream(o.From); {
	case err != nil:
		return traits, err
	case endless != "" && !traits.Gradual:
		return traits, usagef("@%s:any never ends, so an output that appears only when whole would never appear; add `roll-every 1h` to finish a file each hour", endless)
	}
	return traits, p.checkDurable(traits)
}

func (p *plan) checkDurable(traits connector.Traits) error {
	if p.State.Dir != "" && !traits.Durable {
		return usagef("`state` needs outputs that can go on after a restart, such as files and streams, and this one cannot")
	}
	return nil
}

// endlessStream returns the name of a stream of any sources that leads to a table, if one does.
// A lookup table does not count, since the join ends with its other input.
func endlessStream(t Table) string {
	if in, ok := t.(*Input); ok {
		if in.Sources == AnySources {
			return in.Stream
		}
		return ""
	}
	inputs := t.(stage).inputs()
	if j, ok := t.(*Join); ok && j.Lookup {
		inputs = inputs[:1]
	}
	for _, input := range inputs {
		if name := endlessStream(input); name != "" {
			return name
		}
	}
	return ""
}

// needsNode reports a job with streams and nothing to carry them. Check leaves
// this out, so that a job can be checked before any socket is opened.
func (p *plan) needsNode() error {
	subscribes := slices.ContainsFunc(p.inputs(), func(in *Input) bool { return in.Stream != "" })
	publishes := slices.ContainsFunc(p.Outputs, func(o Output) bool { return o.Stream != "" })
	if p.Node == nil && (subscribes || publishes) {
		return usageError{errors.New("a job with streams needs a node")}
	}
	return nil
}
