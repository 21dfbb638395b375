package file

import (
	"context"
	"os"
	"slices"
	"strconv"

	"github.com/apache/arrow/go/v15/arrow"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file/internal/listing"
)

var _ connector.Describer = Source{}

// Describe returns the settings that decide the source's rows. BadRows and FixedColumns are not
// among them, so that a job which has stopped for the lack of one can be given it and go on.
func (s Source) Describe() (lines []string) {
	values := func(name string, values ...string) {
		for _, value := range values {
			lines = append(lines, name+" "+value)
		}
	}
	value := func(name, value string) {
		if value != "" {
			values(name, value)
		}
	}
	count := func(name string, n *int) {
		if n != nil {
			values(name, strconv.Itoa(*n))
		}
	}
	flag := func(name string, set bool) {
		if set {
			lines = append(lines, name)
		}
	}
	values("path", s.Paths...)
	flag("follow", s.Follow)
	value("delimiter", s.Delimiter)
	value("quotes", s.Quotes)
	value("encoding", s.Encoding)
	count("skip", s.Skip)
	count("skip-after-header", s.SkipAfterHeader)
	flag("no-header", s.NoHeader)
	values("names", s.Names...)
	values("null", s.Nulls...)
	values("type", s.Types...)
	value("time-format", s.TimeFormat)
	value("time-zone", s.TimeZone)
	values("combine-time", s.CombineTime...)
	value("decimal", s.Decimal)
	flag("union", s.Union)
	return lines
}

// Covers reports whether one of the source's folders or patterns takes the file at a path,
// which need not exist yet. The path "-" is the file to which standard output goes.
func (s Source) Covers(path string) bool {
	return slices.ContainsFunc(s.Paths, func(own string) bool {
		set, ok := listing.Parse(own)
		if !ok || own == "-" {
			return false
		}
		if path != "-" {
			return set.Covers(path)
		}
		out, err := listing.StatOpen(os.Stdout)
		if err != nil || !out.Kind.IsRegular() || out.ID == (listing.ID{}) {
			return false
		}
		files, _ := set.List() // Open reports the failure.
		return slices.ContainsFunc(files, func(file listing.File) bool { return file.ID == out.ID })
	})
}

// An Explanation says how a Source is understood.
type Explanation struct {
	Schema *arrow.Schema
	// Facts are such as the format, the delimiter and the order of day and month.
	Facts []Fact
}

// A Fact is worded for people, and a later release may word it otherwise.
type Fact struct{ Name, Value string }

// Explain reads as much of the source as Open does. The logger hears the warnings.
func (s Source) Explain(ctx context.Context, logger *zap.Logger) (Explanation, error) {
	s.Follow = false
	opened, err := s.Open(ctx, connector.Request{Logger: logger})
	if err != nil {
		return Explanation{}, err
	}
	r := opened.(*reader)
	facts := r.facts()
	if files := len(r.members) + len(r.empty); files > 1 {
		facts = slices.Insert(facts, 0, Fact{"files", strconv.Itoa(files)})
	}
	return Explanation{r.schema, facts}, r.Close(errClosed)
}
