package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/spf13/cobra"

	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/flight"
	"github.com/braid-fabric/braid/internal/format"
	"github.com/braid-fabric/braid/internal/units"
	"github.com/braid-fabric/braid/join"
)

// sinkFlags are what recv, merge and join have in common.
type sinkFlags struct {
	network    networkFlags
	watch      watchFlags
	flight     flightFlags
	read       format.ReadOptions
	write      format.WriteOptions
	output     string
	lateOutput string
	on         []string
	columns    []string
	partition  partition
}

func (f *sinkFlags) register(cmd *cobra.Command) {
	own := cmd.Flags()
	own.StringArrayVar(&f.columns, "columns", nil, "take only `COLS` and the keys, so that no others cross the network; INPUT=COLS for one input; repeatable")
	parsedVar(own, &f.partition, "partition", "", parsePartition, "take share `I/N` of the --on key space, counted from 0")
	registerReadOptions(cmd, &f.read)
	registerWriteOptions(cmd, &f.output, &f.write)
	f.network.registerNode(cmd)
	f.network.registerGroup(cmd)
	f.network.registerWeights(cmd)
	f.network.registerSource(cmd)
	f.flight.register(cmd)
	f.flight.registerResult(cmd)
	f.watch.register(cmd)
}

// A plan is one command's operator.
type plan struct {
	// order gives the columns by which the input at a position must be ordered.
	order func(position int) []string
	// passes reports whether the rows of the input at a position mostly go out in the batches in which they came.
	passes func(position int) bool
	// build makes the operator from each input's sources.
	build func(inputs [][]array.RecordReader, s setting) (array.RecordReader, error)
}

// A setting is what a job gives its operator.
type setting struct {
	// options suit any operator, and late those that need order.
	options, late []join.Option
	memory        units.Bytes
}

// A job is one run of a sink: open the inputs, run the operator, make the
// output safe, and only then tell the sources.
type job struct {
	*app
	flags  *sinkFlags
	plan   plan
	inputs []*input
	node   *fabric.Fabric
	watch  *watch
	late   *lateFile
	flight *flight.Server
	// memory is what is left for the operator.
	memory units.Bytes
}

func (a *app) runSink(cmd *cobra.Command, args []string, flags *sinkFlags, p plan) error {
	j := &job{app: a, flags: flags, plan: p, memory: flags.network.memory}
	if err := j.prepare(args); err != nil {
		return err
	}
	limitHeap(j.memory)
	ctx, cancel := context.WithCancelCause(cmd.Context())
	defer cancel(nil)
	if err := j.openNode(ctx); err != nil {
		return err
	}
	if j.node != nil {
		defer j.node.Close()
	}
	var err error
	if addr, ok := strings.CutPrefix(flags.output, flightScheme); ok {
		if j.flight, err = a.listenFlight(addr, &flags.flight); err != nil {
			return err
		}
		defer j.flight.Close()
	}
	if j.watch, err = a.watch(flags.watch, cmd.CommandPath()+" "+strings.Join(args, " "), j.node); err != nil {
		return err
	}
	outcome, err := j.run(ctx, cancel)
	if cause := context.Cause(ctx); err != nil && cause != nil {
		err = cause
	}
	for _, in := range j.inputs {
		in.close(err)
	}
	return j.watch.finish(outcome, err)
}

func (j *job) openNode(ctx context.Context) error {
	subscribes := slices.ContainsFunc(j.inputs, func(in *input) bool { return in.stream != "" })
	if !subscribes && j.relayTo() == "" {
		return nil
	}
	resolve := j.flags.network.resolveSeeded
	if subscribes {
		resolve = j.flags.network.resolve
	}
	config, err := resolve(j.log)
	if err != nil {
		return err
	}
	defaulted := config.Bind == "" && len(config.Seeds) == 0
	if defaulted {
		config.Bind = defaultAddress
	}
	j.memory /= 2
	config.Memory = int64(j.memory)
	j.node, err = fabric.Open(ctx, config)
	if defaulted && errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("%w; to run beside the sink that is there, add --seed %s", err, defaultAddress)
	}
	return err
}

func (j *job) run(ctx context.Context, cancel context.CancelCauseFunc) (outcome string, err error) {
	if err := j.openInputs(ctx, cancel); err != nil {
		return "", err
	}
	readers := make([][]array.RecordReader, len(j.inputs))
	for i, in := range j.inputs {
		readers[i] = in.readers()
	}
	s := setting{options: []join.Option{join.Context(ctx), join.Logger(j.log)}, memory: j.memory}
	if j.flags.lateOutput != "" {
		if j.late, err = createLateFile(j.flags.lateOutput, slices.Concat(readers...), j.flags.write); err != nil {
			return "", err
		}
		defer j.late.abort()
		s.late = []join.Option{join.LateRows(j.late.write)}
	}
	operator, err := j.plan.build(readers, s)
	if err != nil {
		return "", err
	}
	defer operator.Release()
	if outcome, err = j.deliver(ctx, &result{RecordReader: operator, job: j}); err != nil {
		return "", err
	}
	if j.late != nil {
		outcome += fmt.Sprintf(", and %s that came late to %s", countRows(j.late.rows), j.flags.lateOutput)
	}
	return outcome, j.commitSources(ctx)
}

// openInputs opens all at once, since a stream waits for its sources and a pipe for its first row.
func (j *job) openInputs(ctx context.Context, cancel context.CancelCauseFunc) error {
	options := j.flags.read
	options.BatchBytes = batchBytes(j.memory, len(j.inputs))
	options.AheadBytes = parquetBytes(j.memory) / int64(len(j.inputs))
	toParquet := j.flight == nil && j.relayTo() == "" && j.flags.lateOutput == "" && j.flags.write.IsParquet(j.flags.output)
	var opening sync.WaitGroup
	for position, in := range j.inputs {
		// Parquet stores a dictionary array as it does a plain one, so keeping dictionaries changes only the speed.
		options := options
		options.Dictionaries = toParquet && j.plan.passes(position)
		opening.Go(func() {
			var err error
			if in.stream != "" {
				err = in.subscribe(ctx, j.node, j.flags.partition)
			} else {
				err = in.openFile(ctx, options, j.flags.partition)
			}
			if err != nil {
				cancel(err)
			}
		})
	}
	opening.Wait()
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	var stored []*arrow.Schema
	for _, in := range j.inputs {
		if in.stored != nil {
			stored = append(stored, in.stored)
		}
	}
	if len(stored) == 0 && len(options.Types) > 0 {
		return usagef("--type applies to files; for a stream, give it to 'braid send'")
	}
	return options.CheckTypes(stored...)
}

// commitSources tells every source that its rows are safe. The output is final by now, so a signal does not stop it.
func (j *job) commitSources(ctx context.Context) error {
	faults := make([]error, len(j.inputs))
	var committing sync.WaitGroup
	for i, in := range j.inputs {
		if in.subscription != nil {
			committing.Go(func() { faults[i] = in.subscription.Commit(context.WithoutCancel(ctx)) })
		}
	}
	committing.Wait()
	if err := errors.Join(faults...); err != nil {
		return fmt.Errorf("the output is whole, but not every source was told so: %w", err)
	}
	return nil
}
