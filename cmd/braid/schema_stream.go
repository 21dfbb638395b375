package main

import (
	"bytes"
	"context"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/job"
)

// streamLayout asks the sources of a stream what they offer.
func (a *app) streamLayout(ctx context.Context, spec string, flags inputFlags, network *networkFlags) (layout, error) {
	m := &assembly{app: a, network: network, passesThrough: true}
	in, err := m.input([]string{spec}, flags)
	if err != nil {
		return layout{}, err
	}
	if in.Sources == job.AnySources {
		return layout{}, usagef("%s has no fixed sources to ask; write @%s, or @%[2]s:N for N sources", spec, in.Stream)
	}
	options := []fabric.SubscribeOption{fabric.Sources(max(in.Sources, 1))}
	if in.Union {
		options = append(options, fabric.Union())
	}
	node, err := m.openNode(ctx)
	if err != nil {
		return layout{}, err
	}
	defer node.Close()
	found, err := node.Inspect(ctx, in.Stream, options...)
	if err != nil {
		return layout{}, err
	}
	l := newLayout(found.Schema)
	l.Sources, l.Snapshot = found.Sources, found.Snapshot
	if l.Reading = append(l.Reading, layoutFact{"sources", strings.Join(l.Sources, ", ")}); l.Snapshot != "" {
		l.Reading = append(l.Reading, layoutFact{"snapshot", l.Snapshot})
	}
	l.Arrow, err = schemaMessage(found.Schema)
	return l, err
}

// schemaMessage returns an Arrow IPC stream that has a schema and no rows.
func schemaMessage(schema *arrow.Schema) ([]byte, error) {
	var message bytes.Buffer
	writer, err := arrowipc.NewWriter(&message, schema)
	if err == nil {
		err = writer.Close()
	}
	return message.Bytes(), err
}
