package main

import (
	"errors"
	"slices"

	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/internal/format"
)

// prepare finds every fault that needs no input to be opened, so that nobody waits for a job that cannot run.
func (j *job) prepare(args []string) (err error) {
	f := j.flags
	if j.inputs, err = parseInputs(args); err != nil {
		return err
	}
	var paths []string
	for i, in := range j.inputs {
		in.keys, in.order = sideOf(i, f.on...), j.plan.order(i)
		if in.path != "" {
			paths = append(paths, in.path)
		}
	}
	if f.partition.count > 0 && len(f.on) == 0 {
		return usagef("--partition needs --on, the key by which rows are divided")
	}
	f.read.Logger = j.log
	if err := errors.Join(chooseColumns(j.inputs, f.columns), f.read.Check(), j.checkOperator()); err != nil {
		return err
	}
	if err := j.checkOutput(paths); err != nil {
		return err
	}
	taken := append(slices.Clone(paths), f.network.keyFile)
	if err := distinct("--output", f.output, []string{f.network.keyFile}); err != nil {
		return err
	}
	if f.lateOutput != "" {
		if err := distinct("--late-output", f.lateOutput, append(taken, f.output)); err != nil {
			return err
		}
		if err := format.CheckOutput(f.lateOutput, paths, format.WriteOptions{}); err != nil {
			return err
		}
	}
	return f.watch.check(append(taken, f.output, f.lateOutput))
}

// checkOperator builds the operator on inputs without columns, which shows faults of usage alone.
func (j *job) checkOperator() error {
	inputs := make([][]array.RecordReader, len(j.inputs))
	for i := range inputs {
		inputs[i] = []array.RecordReader{emptyReader()}
	}
	operator, err := j.plan.build(inputs, setting{memory: j.memory})
	if err == nil {
		operator.Release()
	}
	if isUsage(err) {
		return err
	}
	return nil
}
