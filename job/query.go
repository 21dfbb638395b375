package job

import (
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/braid-fabric/braid/connector"
)

// query describes, line by line, all that decides the job's rows and where they go. It leaves
// out what only decides when they come, such as memory, timeouts and the sizes of rolled files.
//
// State folders store these lines, so their wording and order never change. A new setting
// gets a line only where it is set, and thus the lines of older jobs stay as they were.
func (p *plan) query() []string {
	var d description
	numbers := map[Table]string{}
	for i, t := range p.tables {
		numbers[t] = strconv.Itoa(i + 1)
		d.part = "table " + numbers[t]
		switch t := t.(type) {
		case *Input:
			d.input(t)
		case *Concat:
			d.stage("recv", t, numbers)
			d.text("source-column", t.SourceColumn)
		case *Merge:
			d.stage("merge", t, numbers)
			d.text("on", t.On...)
			d.text("source-column", t.SourceColumn)
			d.order(t.Order)
		case *Join:
			d.stage("join", t, numbers)
			d.join(t)
		case *Aggregate:
			d.stage("aggregate", t, numbers)
			d.aggregate(t)
		}
	}
	for i, o := range p.Outputs {
		d.part = "output " + strconv.Itoa(i+1)
		d.add("from table " + numbers[o.From])
		d.text("stream", o.Stream)
		d.count("sinks", o.Sinks)
		if o.To != nil {
			d.text("to", describe(o.To)...)
		}
	}
	return d.lines
}

// A description collects the lines of a query, each under the name of its part.
type description struct {
	part  string
	lines []string
}

func (d *description) add(line string) { d.lines = append(d.lines, d.part+": "+line) }

func (d *description) text(name string, values ...string) {
	for _, value := range values {
		if value != "" {
			d.add(name + " " + value)
		}
	}
}

func (d *description) flag(name string, set bool) {
	if set {
		d.add(name)
	}
}

// count adds a number whose default is 1.
func (d *description) count(name string, n int) {
	if n > 1 {
		d.text(name, strconv.Itoa(n))
	}
}

// spelt returns the text of an optional setting, which is empty if it is not set.
func spelt[T fmt.Stringer](value *T) string {
	if value == nil {
		return ""
	}
	return (*value).String()
}

// describe returns the settings of a source or a sink, as far as it tells them.
func describe[T any](sourceOrSink T) []string {
	if describer, ok := any(sourceOrSink).(connector.Describer); ok {
		return describer.Describe()
	}
	return []string{"a connector"}
}

func (d *description) input(in *Input) {
	d.text("stream", in.Stream)
	d.flag("sources any", in.Sources == AnySources)
	d.count("sources", in.Sources)
	if in.From != nil {
		d.text("from", describe(in.From)...)
	}
	d.text("column", in.Columns...)
	d.text("where", in.Where)
	d.flag("sort", in.Sort)
	d.flag("union", in.Union)
	if share := in.Partition; share.Count > 1 {
		d.add(fmt.Sprintf("partition %d/%d", share.Index, share.Count))
		d.text("partition on", share.On...)
	}
	d.order(in.Order)
}

func (d *description) order(o Order) {
	d.text("lateness", spelt(o.Lateness))
	d.text("max-ahead", spelt(o.MaxAhead))
}

func (d *description) stage(kind string, s stage, numbers map[Table]string) {
	var inputs []string
	for _, input := range s.inputs() {
		inputs = append(inputs, numbers[input])
	}
	d.add(kind + " of tables " + strings.Join(inputs, ", "))
	if late := s.lateOutput(); late != nil {
		d.text("late-output", describe(late)...)
	}
	d.text("add", s.computed().Add...)
	d.text("having", s.computed().Having)
}

func (d *description) aggregate(a *Aggregate) {
	d.text("by", a.By...)
	d.text("agg", a.Agg...)
	d.text("time", a.Time)
	d.text("every", spelt(a.Every))
	d.zone(a.WindowZone)
	d.order(a.Order)
}

func (d *description) zone(zone *time.Location) {
	if zone != nil {
		d.text("window-zone", zone.String())
	}
}

func (d *description) join(j *Join) {
	d.text("on", j.On...)
	d.text("time", j.Time)
	d.text("how", spelt(j.How))
	d.flag("nulls-equal", j.NullsEqual)
	d.flag("sorted", j.Sorted)
	d.text("asof", spelt(j.AsOf))
	d.text("tolerance", spelt(j.Tolerance))
	d.flag("strict", j.Strict)
	d.flag("lookup", j.Lookup)
	if j.Between != nil {
		d.add("between " + j.Between[0].String() + "," + j.Between[1].String())
	}
	d.text("window", spelt(j.Window))
	d.zone(j.WindowZone)
	d.order(j.Order)
}
