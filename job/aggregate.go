package job

import (
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/expr"
	"github.com/braid-fabric/braid/join"
)

func (a *Aggregate) inputs() []Table            { return a.Inputs }
func (a *Aggregate) lateOutput() connector.Sink { return a.LateOutput }
func (a *Aggregate) keys(int) []string          { return a.By }
func (a *Aggregate) passes(int) bool            { return len(a.Inputs) == 1 || a.Time == "" }

func (a *Aggregate) order(int) []string {
	if a.Time == "" {
		return nil
	}
	return []string{a.Time}
}

// reads returns the columns that the aggregate looks at.
func (a *Aggregate) reads() []string {
	columns := slices.Concat(a.order(0), a.By)
	for _, text := range a.Agg {
		if function, err := expr.ParseAggregate(text); err == nil && function.Argument != nil {
			columns = append(columns, function.Argument.Columns()...)
		}
	}
	return columns
}

func (a *Aggregate) build(sources [][]array.RecordReader, s setting) (array.RecordReader, error) {
	if a.Time == "" && (a.Order != Order{} || a.LateOutput != nil) {
		return nil, usagef("`lateness`, `max-ahead`, `idle-timeout` and `late-output` have no meaning for an aggregate without windows; those need `time` and `every`")
	}
	input, order, memory := sources[0][0], a.orderOf(a.Inputs[0]), s.memory
	if len(sources) > 1 || len(sources[0]) > 1 || seedOf(sources[0]) != nil {
		united, err := a.unite(sources, s)
		if err != nil {
			return nil, err
		}
		defer united.Release()
		input, order, memory = united, Order{}, memory/2
	}
	options := []join.Option{join.Time(a.Time), join.WindowZone(a.WindowZone), join.Memory(memory), join.SpillDir(s.spillDir)}
	if a.Every != nil {
		options = append(options, join.Every(*a.Every))
	}
	aggregate := func(inputs []array.RecordReader, options ...join.Option) (array.RecordReader, error) {
		return join.Aggregate(inputs[0], a.By, a.Agg, options...)
	}
	return s.apply(aggregate, []array.RecordReader{input}, s.options, s.late, order.options(), options)
}

// unite makes one input of several, with half of the memory.
func (a *Aggregate) unite(sources [][]array.RecordReader, s setting) (array.RecordReader, error) {
	if s.memory, s.byTime = s.memory/2, true; a.Time == "" {
		return (&Concat{Inputs: a.Inputs}).build(sources, s)
	}
	return (&Merge{Inputs: a.Inputs, On: []string{a.Time}, Order: a.Order}).build(sources, s)
}

// check refuses an aggregate that would never give a row, or only a part of some group.
func (a *Aggregate) check(p *plan) error {
	if stream := endlessStream(a); stream != "" && a.Time == "" {
		return usagef("@%s:any never ends, so an aggregate without windows would never give a row; add `time` and `every`", stream)
	}
	share, whole := p.shareOf(a.Inputs...)
	if share.Count > 1 && (!whole || slices.ContainsFunc(share.On, func(column string) bool { return !slices.Contains(a.By, column) })) {
		advice := "divide all of its inputs alike, by columns of `by` that no `add` replaces"
		if whole {
			advice = "add " + strings.Join(share.On, ", ") + " to `by`, or divide by columns of `by`"
		}
		return usagef("`partition` would split the groups of this aggregate, so that each share gave a part of their rows as if it were all; %s", advice)
	}
	return nil
}

// shareOf returns the share of their rows that tables have. It has a Count if any input before them is divided. Exact
// says that they have all rows with those values of its columns, which have the names that they have in the tables.
func (p *plan) shareOf(tables ...Table) (share Partition, exact bool) {
	for i, t := range tables {
		own, ownExact := p.ownShare(t)
		switch {
		case i == 0:
			share, exact = own, ownExact
		case !own.equal(share) || !ownExact:
			share.Count, exact = max(share.Count, own.Count), false
		}
	}
	return share, exact
}

func (s Partition) equal(other Partition) bool {
	return s.Index == other.Index && s.Count == other.Count && slices.Equal(s.On, other.On)
}

func (p *plan) ownShare(t Table) (share Partition, exact bool) {
	switch t := t.(type) {
	case *Input:
		if t.Partition.Count > 1 {
			share = Partition{t.Partition.Index, t.Partition.Count, p.partitionKeys(t)}
		}
		return share, share.Count == 0 || len(share.On) > 0
	case *Join:
		share, exact = p.joinedShare(t)
	default:
		share, exact = p.shareOf(t.(stage).inputs()...)
	}
	return share, exact && len(t.(stage).computed().untouched(share.On)) == len(share.On)
}

// joinedShare is that of the first input, if the others are divided alike by keys, or are whole and give no rows of their own.
func (p *plan) joinedShare(j *Join) (Partition, bool) {
	share, exact := p.shareOf(j.Inputs[0])
	for place := 1; place < len(j.Inputs); place++ {
		other, otherExact := p.shareOf(j.Inputs[place])
		if other.Count <= 1 {
			exact = exact && (j.How == nil || *j.How != join.Right && *j.How != join.Full)
			continue
		}
		other.On = slices.Clone(other.On)
		for i, column := range other.On {
			if key := slices.Index(j.keys(place), column); key >= 0 {
				other.On[i] = j.keys(0)[key]
			} else {
				otherExact = false
			}
		}
		exact = exact && otherExact && other.equal(share)
		share.Count = max(share.Count, other.Count)
	}
	return share, exact
}

// onlyCounted reports whether nothing is wanted of an input but the number of its rows.
func (p *plan) onlyCounted(in *Input) bool {
	return len(p.chosen(in)) == 0 && !slices.ContainsFunc(p.uses[in], func(u use) bool {
		a, ok := u.stage.(*Aggregate)
		return !ok || len(a.Inputs) > 1
	})
}

// cheapestColumn returns one by which to count rows, or none if no column is plainly cheap.
func cheapestColumn(schema *arrow.Schema) []string {
	for _, field := range schema.Fields() {
		if _, fixed := field.Type.(arrow.FixedWidthDataType); fixed && len(schema.FieldIndices(field.Name)) == 1 {
			return []string{field.Name}
		}
	}
	return nil
}
