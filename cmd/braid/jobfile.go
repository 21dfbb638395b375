package main

// A job file has the settings of the commands under the names of their flags. Each
// of its mappings is applied to a set of those very flags, so the two cannot differ.

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/braid-fabric/braid/cmd/braid/internal/outline"
	"github.com/braid-fabric/braid/internal/text/suggest"
	"github.com/braid-fabric/braid/job"
)

const jobFileVersion = "1"

// stageKinds has the key that names each kind of stage and lists its inputs.
var stageKinds = map[string]func() stageFlags{
	"aggregate": func() stageFlags { return &aggregateFlags{} },
	"join":      func() stageFlags { return &joinFlags{} },
	"merge":     func() stageFlags { return &mergeFlags{} },
	"recv":      func() stageFlags { return &concatFlags{} },
	"cat":       func() stageFlags { return &concatFlags{} },
}

type jobFile struct {
	*assembly
	path string
	// definitions are the inputs and the stages, in the file's order.
	definitions []*definition
	outputs     []outline.Node
	// plan says what the job does, with each table before its uses.
	plan strings.Builder
}

// A definition is a named input or stage.
type definition struct {
	outline.Entry
	// table is nil for a stage until it is first used, and connecting is set meanwhile.
	table            job.Table
	used, connecting bool
	// The rest is for a stage: the key that lists its inputs, and its settings.
	kind   outline.Entry
	flags  stageFlags
	result resultFlags
	spelt  string
}

// read assembles and checks the job. Flags are those of the command, which the top of the file may also set.
func (f *jobFile) read(text []byte, flags *pflag.FlagSet) error {
	err := f.assemble(text, flags)
	if err == nil {
		err = f.locate(f.check())
	}
	if at, ok := errors.AsType[*outline.Error](err); ok {
		located := fmt.Errorf("%s:%d: %w", f.path, at.Line, at.Err)
		if _, ok := errors.AsType[*os.PathError](err); ok || errors.Is(err, os.ErrNotExist) {
			return located
		}
		return usageError{located}
	}
	return err
}

// locate gives a fault in a part of the job the line of that part.
func (f *jobFile) locate(err error) error {
	fault, ok := errors.AsType[*job.Error](err)
	if !ok {
		return err
	} else if fault.Table == nil {
		return f.outputs[fault.Output].Wrap(err)
	}
	for _, d := range f.definitions {
		if d.table == fault.Table {
			return d.Key.Wrap(fmt.Errorf("%s: %w", d.Name, err))
		}
	}
	return err
}

func (f *jobFile) assemble(text []byte, flags *pflag.FlagSet) error {
	root, err := outline.Parse(text)
	if err != nil {
		return err
	}
	settable := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.VisitAll(func(flag *pflag.Flag) {
		if !slices.Contains([]string{"check", "help", "quiet", "log-format", "log-level"}, flag.Name) {
			settable.AddFlag(flag)
		}
	})
	// The version comes first, since another version's keys would only mislead.
	if version, ok := root.Lookup("version"); !ok {
		return root.Errorf("a job file starts with \"version: %s\"", jobFileVersion)
	} else if version.Value != jobFileVersion {
		return version.Errorf("this is version %s of job files, and this braid reads version %s", suggest.Quote(version.Value), jobFileVersion)
	}
	top, err := root.Apply(settable, "version", "inputs", "stages", "outputs")
	if err != nil {
		return err
	}
	f.paths.jobFile = f.path
	if err := errors.Join(f.define(top["inputs"], f.defineInput), f.define(top["stages"], readStage)); err != nil {
		return err
	}
	if f.outputs = top["outputs"].Items(); len(f.outputs) == 0 {
		return root.Errorf("the job has no outputs")
	}
	if err := f.defineOutputs(); err != nil {
		return err
	}
	for _, d := range f.definitions {
		if !d.used {
			return d.Key.Errorf("%s feeds no output; use it or remove it", suggest.Quote(d.Name))
		}
	}
	return nil
}

func (f *jobFile) define(section outline.Node, each func(*definition) error) error {
	entries, err := section.Entries()
	for _, entry := range entries {
		if slices.ContainsFunc(f.definitions, func(d *definition) bool { return d.Name == entry.Name }) {
			return entry.Key.Errorf("%s is already the name of an input", suggest.Quote(entry.Name))
		}
		d := &definition{Entry: entry}
		if f.definitions = append(f.definitions, d); err == nil {
			err = each(d)
		}
	}
	return err
}

func (f *jobFile) defineInput(d *definition) error {
	var settings inputFlags
	var on []string
	keys := &cobra.Command{}
	settings.registerOwn(keys)
	registerPartition(keys, &settings.input.Partition)
	keys.Flags().StringSliceVar(&on, "on", nil, "")
	own, err := d.Value.Apply(keys.Flags(), "from")
	if err != nil {
		return err
	}
	paths, err := own["from"].Words()
	if err != nil {
		return err
	} else if len(paths) == 0 {
		return d.Key.Errorf("the input %s needs `from`: a file, a folder, a pattern, a list of those, - or \"@NAME\"", suggest.Quote(d.Name))
	}
	settings.input.Partition.On = on
	in, err := f.input(paths, settings)
	if err != nil {
		return own["from"].Wrap(err)
	}
	for _, path := range paths {
		if _, err := os.Stat(path); err != nil && in.From != nil && path != "-" && !isPattern(path) {
			return own["from"].Wrap(err)
		}
	}
	if name := firstReading(keys.Flags()); name != "" && in.Stream != "" {
		key, _ := d.Value.Lookup(name)
		return key.Errorf("`%s` applies to files; for a stream, give it to its sources", name)
	}
	if key, ok := d.Value.Lookup("on"); ok && in.Partition.Count == 0 {
		return key.Errorf("an input takes `on` only with `partition`")
	}
	d.table = in
	fmt.Fprintf(&f.plan, "input %s reads %s%s\n", d.Name, strings.Join(paths, ", "), d.Value.Spell(keys.Flags()))
	return nil
}

func (f *jobFile) defineOutputs() error {
	sources, lines := make([]outline.Node, len(f.outputs)), make([]string, len(f.outputs))
	var share job.Partition
	for _, d := range f.definitions {
		if in, ok := d.table.(*job.Input); ok && in.Partition.Count > 0 {
			share = in.Partition
		}
	}
	for i, node := range f.outputs {
		flags, sinks, keys := &outputFlags{}, 0, &cobra.Command{}
		flags.register(keys)
		parsedVar(keys.Flags(), &sinks, "sinks", "", parseCount, "")
		registerWindowZone(keys, &flags.sink.Zone)
		own, err := node.Apply(keys.Flags(), "from", "to")
		if err != nil {
			return err
		}
		if sources[i], flags.sink.Path = own["from"], own["to"].Value; sources[i].Value == "" || flags.sink.Path == "" {
			return node.Errorf("an output needs `from`, one input or stage, and `to`: a file, - or \"@NAME\"")
		}
		if flags.sink.Zone != nil && !partitionedByTime(flags.sink) {
			return node.Errorf("an output takes `window-zone` only with a time in its path, such as {time:%%F}")
		}
		if at := slices.IndexFunc(f.definitions, func(d *definition) bool { return d.Name == sources[i].Value }); at >= 0 {
			f.definitions[at].result.lendZone(&flags.sink)
		}
		output, err := f.output(flags, share)
		if err != nil {
			return node.Wrap(err)
		}
		if sinks > 0 {
			output.Sinks = sinks
		}
		f.job.Outputs = append(f.job.Outputs, output)
		lines[i] = fmt.Sprintf("output %s takes %s%s\n", stdoutOr(flags.sink.Path), sources[i].Value, node.Spell(keys.Flags()))
	}
	// The stages come after all outputs, as their late rows follow those.
	for i, source := range sources {
		var err error
		if f.job.Outputs[i].From, err = f.use(source); err != nil {
			return err
		}
	}
	f.plan.WriteString(strings.Join(lines, ""))
	return nil
}

// use returns the table that a name stands for.
func (f *jobFile) use(name outline.Node) (job.Table, error) {
	var names []string
	for _, d := range f.definitions {
		if names = append(names, d.Name); d.Name != name.Value {
			continue
		} else if d.connecting {
			return nil, name.Errorf("the stage %s takes its own result", suggest.Quote(d.Name))
		} else if d.used = true; d.table != nil {
			return d.table, nil
		}
		d.connecting = true
		err := f.connectStage(d)
		d.connecting = false
		return d.table, err
	}
	return nil, name.Unknown("input or stage", names)
}

// readStage reads a stage's settings, which its outputs may need before it is connected.
func readStage(d *definition) error {
	entries, err := d.Value.Entries()
	if err != nil {
		return err
	}
	at := slices.IndexFunc(entries, func(e outline.Entry) bool { return stageKinds[e.Name] != nil })
	if at < 0 {
		kinds := []string{"join", "merge", "aggregate", "recv"}
		if len(entries) > 0 && len(suggest.Nearest(entries[0].Name, kinds)) > 0 {
			return entries[0].Key.Unknown("key", kinds)
		}
		return d.Key.Errorf("the stage %s needs one of `join`, `merge`, `aggregate` and `recv`, with a list of its inputs", suggest.Quote(d.Name))
	}
	keys := &cobra.Command{}
	d.kind, d.flags = entries[at], stageKinds[entries[at].Name]()
	d.flags.register(keys)
	d.result.register(keys)
	if _, err := d.Value.Apply(keys.Flags(), d.kind.Name); err != nil {
		return err
	}
	d.spelt = d.Value.Spell(keys.Flags())
	return nil
}

func (f *jobFile) connectStage(d *definition) error {
	var inputs []job.Table
	var names []string
	for _, name := range d.kind.Value.Items() {
		table, err := f.use(name)
		if err != nil {
			return err
		}
		inputs, names = append(inputs, table), append(names, name.Value)
	}
	late, err := f.lateOutput(d.flags, d.Name)
	if err != nil {
		return d.Key.Wrap(err)
	}
	d.table = d.flags.stage(inputs, late)
	if err := d.result.apply(d.table); err != nil {
		return d.Key.Wrap(err)
	}
	fmt.Fprintf(&f.plan, "stage %s is the %s of %s%s\n", d.Name, d.kind.Name, strings.Join(names, ", "), d.spelt)
	return nil
}
