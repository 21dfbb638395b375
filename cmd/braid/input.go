package main

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/internal/format"
	"github.com/braid-fabric/braid/internal/narrow"
	"github.com/braid-fabric/braid/internal/suggest"
)

// An input is one INPUT argument: a file, stdin or a stream.
type input struct {
	// Exactly one of path and stream is set.
	path, stream string
	sources      int
	// keys and order are the columns that the operator matches on, and needs in order.
	keys, order []string
	// columns are those to keep, or nil for all.
	columns []string

	file narrow.Input
	// stored is the file's schema before columns are chosen.
	stored       *arrow.Schema
	subscription *fabric.Subscription
}

func parseInputs(args []string) ([]*input, error) {
	var inputs []*input
	for i, arg := range args {
		in := &input{path: arg, sources: 1}
		if spec, ok := strings.CutPrefix(arg, "@"); ok {
			name, count, counted := strings.Cut(spec, ":")
			in.path, in.stream = "", name
			var err error
			if counted {
				in.sources, err = parseCount(count)
			}
			if err != nil || name == "" {
				return nil, usagef("%s is not a stream: write @NAME, or @NAME:N for N sources (a file of that name is ./%s)", arg, arg)
			}
		}
		if in.path == "-" && slices.Contains(args[:i], "-") {
			return nil, usagef("stdin can be only one of the inputs")
		}
		if in.stream != "" && slices.ContainsFunc(inputs, func(other *input) bool { return other.stream == in.stream }) {
			return nil, usagef("@%s is named twice; for two sources of one stream write @%[1]s:2", in.stream)
		}
		inputs = append(inputs, in)
	}
	return inputs, nil
}

// chooseColumns applies the values of --columns, each COLS or INPUT=COLS.
func chooseColumns(inputs []*input, choices []string) error {
	for _, choice := range choices {
		target, list, targeted := strings.Cut(choice, "=")
		if !targeted {
			list = choice
		}
		found := false
		for _, in := range inputs {
			if !targeted || target == in.path || in.stream != "" && strings.TrimPrefix(target, "@") == in.stream {
				in.columns, found = append(in.columns, strings.Split(list, ",")...), true
			}
		}
		if !found {
			return usagef("--columns %s: no input is called %s", choice, target)
		}
	}
	for _, in := range inputs {
		for _, needed := range slices.Concat(in.keys, in.order) {
			if in.columns != nil && !slices.ContainsFunc(in.columns, func(c string) bool { return strings.EqualFold(c, needed) }) {
				in.columns = append(in.columns, needed)
			}
		}
	}
	return nil
}

// sideOf returns the names that columns, each COL or LEFT=RIGHT, have in the input at a position.
func sideOf(position int, columns ...string) []string {
	var names []string
	for _, column := range columns {
		left, right, differ := strings.Cut(column, "=")
		if differ && position > 0 {
			left = right
		}
		names = append(names, left)
	}
	return names
}

func (in *input) openFile(ctx context.Context, options format.ReadOptions, share partition) error {
	reader, err := format.Open(ctx, []string{in.path}, options)
	if err != nil {
		return err
	}
	in.file, in.stored = reader, reader.Schema()
	// The operator would find a wrong name too, but only after the wait for all sources.
	for _, name := range slices.Concat(in.keys, in.order) {
		if _, err := suggest.Column(reader.Schema(), name); err != nil {
			return fmt.Errorf("%s: %w", reader.Name(), err)
		}
	}
	if in.columns != nil {
		if err := reader.Select(in.columns); err != nil {
			return err
		}
	}
	if share.count > 1 {
		narrowed, err := narrow.Partition(in.file, share.index, share.count, in.keys)
		if err != nil {
			return err
		}
		in.file = narrowed
	}
	return nil
}

func (in *input) subscribe(ctx context.Context, node *fabric.Fabric, share partition) (err error) {
	options := []fabric.SubscribeOption{fabric.Sources(in.sources)}
	if len(in.order) > 0 {
		options = append(options, fabric.OrderedBy(in.order...))
	}
	if in.columns != nil {
		options = append(options, fabric.Columns(in.columns...))
	}
	if share.count > 1 {
		options = append(options, fabric.Partition(share.index, share.count, in.keys...))
	}
	in.subscription, err = node.Subscribe(ctx, in.stream, options...)
	return err
}

// readers returns one reader for each source. They stay the input's.
func (in *input) readers() []array.RecordReader {
	if in.subscription != nil {
		return in.subscription.Readers()
	}
	return []array.RecordReader{in.file}
}

// close releases the input. Sources that have not had a commit are told of failure.
func (in *input) close(failure error) {
	if in.file != nil {
		in.file.Release()
	}
	if in.subscription != nil {
		if failure != nil {
			in.subscription.Abort(failure)
		}
		in.subscription.Release()
	}
}
