package main

import (
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/braid-fabric/braid/job"
)

// An argument is an INPUT of a sink's command line, or several files that make one input.
type argument struct {
	paths     []string
	overrides []override
	// columns are those that --columns names for this input alone.
	columns []string
}

func isStream(path string) bool { return strings.HasPrefix(path, "@") }

func (a *argument) isStream() bool { return isStream(a.paths[0]) }

// isCalled reports whether a name is the argument as it was written, or that of its stream.
func (a *argument) isCalled(name string) bool {
	stream, _, _ := strings.Cut(a.paths[0], ":")
	return name == a.paths[0] || isStream(stream) && stream == "@"+strings.TrimPrefix(name, "@")
}

// called returns the arguments that a name or a place, counted from 1, stands for.
func called(arguments []*argument, name string) []*argument {
	if place, err := strconv.Atoi(name); err == nil && place >= 1 && place <= len(arguments) {
		return arguments[place-1 : place]
	}
	return slices.DeleteFunc(slices.Clone(arguments), func(a *argument) bool { return !a.isCalled(name) })
}

// arguments gives each INPUT the values of --for and --columns that are meant for it.
// It also returns the columns that are meant for all.
func (f *sinkFlags) arguments(args []string) (arguments []*argument, columns []string, _ error) {
	for _, arg := range args {
		arguments = append(arguments, &argument{paths: []string{arg}})
	}
	for _, text := range f.overrides {
		o, err := parseOverride(text)
		if err != nil {
			return nil, nil, err
		}
		meant := called(arguments, o.input)
		if len(meant) == 0 {
			return nil, nil, usagef("--for %s: no input is called %s; give its place, from 1 to %d, or its stream's name", text, o.input, len(args))
		}
		for _, a := range meant {
			a.overrides = append(a.overrides, o)
		}
	}
	for _, choice := range f.columns {
		name, list, targeted := strings.Cut(choice, "=")
		if !targeted {
			columns = append(columns, strings.Split(choice, ",")...)
			continue
		}
		meant := slices.DeleteFunc(slices.Clone(arguments), func(a *argument) bool { return !a.isCalled(name) })
		if len(meant) == 0 {
			if meant = called(arguments, name); len(meant) == 0 {
				return nil, nil, usagef("--columns %s: no input is called %s", choice, name)
			}
		}
		for _, a := range meant {
			a.columns = append(a.columns, strings.Split(list, ",")...)
		}
	}
	return arguments, columns, nil
}

// gather makes one input of each run of plain files that have no settings of their own, such as
// the shell makes of a pattern. They are then understood together, and open only while needed.
func gather(arguments []*argument) (gathered []*argument) {
	joinable := false
	for _, a := range arguments {
		plain := len(a.overrides) == 0 && len(a.columns) == 0 && isRegularFile(a.paths[0])
		if plain && joinable {
			last := gathered[len(gathered)-1]
			last.paths = append(last.paths, a.paths...)
			continue
		}
		gathered, joinable = append(gathered, a), plain
	}
	return gathered
}

func isRegularFile(path string) bool {
	info, err := os.Stat(path)
	return path != "-" && !isStream(path) && err == nil && info.Mode().IsRegular()
}

// inputs describes the inputs that a sink's arguments name.
func (f *sinkFlags) inputs(m *assembly, args []string, s stageFlags) ([]job.Table, error) {
	arguments, columns, err := f.arguments(args)
	if err != nil {
		return nil, err
	}
	// Each followed file goes on growing, so each is an input.
	if !f.read.Follow && s.gathers(args) {
		arguments = gather(arguments)
	}
	plain := f.inputFlags
	plain.input.Partition, plain.read.Paths = f.partition, nil
	for _, a := range arguments {
		if !isStream(a.paths[0]) {
			plain.read.Paths = append(plain.read.Paths, a.paths[0])
		}
	}
	expecting, err := f.expecting(arguments)
	if err != nil {
		return nil, err
	}
	if streams := len(arguments) - len(slices.DeleteFunc(slices.Clone(arguments), (*argument).isStream)); f.input.Snapshot != "" && streams != 1 {
		return nil, usagef("--snapshot is for one served stream, and the inputs have %d; write --for STREAM:snapshot=TOKEN for each", streams)
	}
	files, tables := plain.read.Split(), make([]job.Table, len(arguments))
	for place, a := range arguments {
		settings := plain
		if !isStream(a.paths[0]) {
			settings.read, files, settings.input.Snapshot = files[0], files[1:], ""
		}
		if a != expecting {
			settings.input.Expect = nil
		}
		settings.input.Sort = plain.input.Sort && s.sorts(place)
		if settings, err = settings.with(a.overrides, isStream(a.paths[0])); err != nil {
			return nil, err
		}
		settings.input.Columns = slices.Concat(columns, a.columns, settings.input.Columns)
		if tables[place], err = m.input(a.paths, settings); err != nil {
			return nil, err
		}
	}
	return tables, nil
}

// expecting returns the input for which a plain --expect is meant: the only stream, or else the only one of any sources.
func (f *sinkFlags) expecting(arguments []*argument) (*argument, error) {
	if len(f.input.Expect) == 0 {
		return nil, nil
	}
	streams := slices.DeleteFunc(slices.Clone(arguments), func(a *argument) bool { return !isStream(a.paths[0]) })
	if len(streams) == 0 {
		return nil, usagef("--expect names the sources of a stream, and no input is one")
	}
	if len(streams) > 1 {
		streams = slices.DeleteFunc(streams, func(a *argument) bool { return !strings.HasSuffix(a.paths[0], ":"+anySources) })
	}
	if len(streams) != 1 {
		return nil, usagef("--expect does not say which stream's sources it names; write --for STREAM:expect=%s", strings.Join(f.input.Expect, ","))
	}
	return streams[0], nil
}
