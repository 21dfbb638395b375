package main

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/braid-fabric/braid/job"
	"github.com/braid-fabric/braid/join"
)

// A parsed is a flag whose text goes through a parser.
type parsed[T any] struct {
	to    *T
	parse func(string) (T, error)
	text  string
}

// parsedVar defines such a flag. A default that is not empty is parsed too.
func parsedVar[T any](set *pflag.FlagSet, to *T, name, fallback string, parse func(string) (T, error), usage string) {
	value := &parsed[T]{to: to, parse: parse}
	if fallback != "" {
		if err := value.Set(fallback); err != nil {
			panic(err)
		}
	}
	set.Var(value, name, usage)
}

func (p *parsed[T]) Set(text string) (err error) {
	p.text = text
	*p.to, err = p.parse(text)
	return err
}

func (p *parsed[T]) String() string { return p.text }
func (p *parsed[T]) Type() string   { return "value" }

// applyEnvironment gives each network and log flag that was left out the value of its BRAID_ variable.
func applyEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(f *pflag.Flag) {
		if f.Changed || sectionOf(f) != sectionNetwork && !strings.HasPrefix(f.Name, "log-") {
			return
		}
		variable := "BRAID_" + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
		if text := os.Getenv(variable); text != "" {
			if fault := f.Value.Set(text); fault != nil {
				err = errors.Join(err, fmt.Errorf("%s: %w", variable, fault))
			}
			f.Changed = true // It outranks a job file.
		}
	})
	return err
}

// optional is for a setting whose absence differs from any value.
func optional[T any](parse func(string) (T, error)) func(string) (*T, error) {
	return func(text string) (*T, error) {
		value, err := parse(text)
		return &value, err
	}
}

func oneOf(words ...string) func(string) (string, error) {
	return func(text string) (string, error) {
		if word := strings.ToLower(text); slices.Contains(words, word) {
			return word, nil
		}
		return "", fmt.Errorf("it must be one of %s", strings.Join(words, ", "))
	}
}

func parseCount(text string) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 {
		return 0, errors.New("it must be a whole number, 1 or more")
	}
	return n, nil
}

// parseDuration takes what time.ParseDuration does, and whole days.
func parseDuration(text string) (time.Duration, error) {
	const day = 24 * time.Hour
	d, err := time.ParseDuration(text)
	if days, ok := strings.CutSuffix(text, "d"); ok && err != nil {
		var n uint64
		n, err = strconv.ParseUint(days, 10, 16)
		d = time.Duration(n) * day
	}
	if err != nil || d < 0 {
		return 0, errors.New("it must be a duration with a unit, such as 500ms, 30s, 1h or 1d")
	}
	return d, nil
}

func parsePositiveDuration(text string) (time.Duration, error) {
	d, err := parseDuration(text)
	if err == nil && d == 0 {
		err = errors.New("it must be longer than 0")
	}
	return d, err
}

func parsePartition(text string) (job.Partition, error) {
	first, second, _ := strings.Cut(text, "/")
	index, err := strconv.Atoi(first)
	count, err2 := parseCount(second)
	if err != nil || err2 != nil || index < 0 || index >= count {
		return job.Partition{}, errors.New("it must be I/N, counted from 0: the shares of four sinks are 0/4 to 3/4")
	}
	return job.Partition{Index: index, Count: count}, nil
}

// parseZone takes what --time-zone does: a zone's name, or an offset such as -05:00.
func parseZone(text string) (*time.Location, error) {
	if at, err := time.Parse("-07:00", text); err == nil {
		_, offset := at.Zone()
		return time.FixedZone(text, offset), nil
	}
	// The local zone is refused, as the result would then depend on the host.
	zone, err := time.LoadLocation(text)
	if err != nil || text == "" || text == "Local" {
		return nil, errors.New("it must be a zone such as UTC or America/New_York, or an offset such as -05:00")
	}
	return zone, nil
}

func parseBetween(text string) (bounds [2]join.Span, err error) {
	lo, hi, ok := strings.Cut(text, ",")
	if !ok {
		return bounds, errors.New("it must be LO,HI, as in --between=-90m,30m")
	}
	if bounds[0], err = join.ParseSpan(strings.TrimSpace(lo)); err == nil {
		bounds[1], err = join.ParseSpan(strings.TrimSpace(hi))
	}
	return bounds, err
}
