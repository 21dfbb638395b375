package textfile

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector/file/internal/cell"
	"github.com/braid-fabric/braid/connector/file/internal/combine"
	"github.com/braid-fabric/braid/connector/file/internal/delimited"
	"github.com/braid-fabric/braid/internal/text/option"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// A group is the files that have one delimiter, and show the same of their decimal mark and date order.
// Groups that do not contradict each other are settled as one. All JSON files are a group, whose delimiter is 0.
type group struct {
	cell.Context
	columns []*column
	index   map[string]int // by key, in columns and in plans
	plans   []cell.Plan
}

type column struct {
	name, key string
	unnamed   bool // in every file
	guess     cell.Guess
}

// keysOf returns what names are matched by. Letter case counts only where two of them differ in nothing else.
func keysOf(names []string) []string {
	keys, count := make([]string, len(names)), make(map[string]int, len(names))
	for i, name := range names {
		keys[i] = strings.ToLower(name)
		count[keys[i]]++
	}
	for i, key := range keys {
		if count[key] > 1 {
			keys[i] = names[i]
		}
	}
	return keys
}

func (u *Understanding) groupFor(shown cell.Context) int {
	i := slices.IndexFunc(u.groups, func(g *group) bool { return g.Context == shown })
	if i < 0 {
		i, u.groups = len(u.groups), append(u.groups, &group{Context: shown, index: map[string]int{}})
	}
	return i
}

// learnColumns adds a file's guesses to its group, and returns that.
func (u *Understanding) learnColumns(file string, layout *delimited.Layout, guesses []cell.Guess) int {
	shown := cell.Context{Delimiter: layout.Delimiter}
	for i := range guesses {
		guesses[i].From(file)
		shown.Learn(&guesses[i])
	}
	at := u.groupFor(shown)
	for i, key := range keysOf(layout.Names) {
		u.groups[at].add(column{layout.Names[i], key, slices.Contains(layout.Unnamed, i), guesses[i]})
	}
	return at
}

func (g *group) add(c column) {
	if at, known := g.index[c.key]; known {
		g.columns[at].guess.Merge(&c.guess)
		g.columns[at].unnamed = g.columns[at].unnamed && c.unnamed
		return
	}
	first := c
	g.index[c.key], g.columns = len(g.columns), append(g.columns, &first)
}

// Settle chooses how each column is read. Its error names the file.
func (u *Understanding) Settle() error {
	u.uniteGroups()
	u.shareDateOrders()
	for i, g := range u.groups {
		if slices.Index(u.groups, g) < i {
			continue
		}
		if err := u.resolve(g); err != nil {
			return err
		}
	}
	// A column that is text in one file is text in all, just as if the files were one.
	for _, g := range u.groups {
		for _, plan := range g.plans {
			if len(u.groups) > 1 && plan.Type != nil && plan.Type.ID() == arrow.STRING {
				u.asText = append(u.asText, plan.Name)
			}
		}
	}
	u.keepText()
	u.noteOnlyNA()
	u.json = nil
	return nil
}

// uniteGroups makes one group of those with the same delimiter, unless they contradict
// each other. Then each keeps its own reading, and only what all agree on is shared.
func (u *Understanding) uniteGroups() {
	alike := map[byte][]int{}
	for i, g := range u.groups {
		alike[g.Delimiter] = append(alike[g.Delimiter], i)
	}
	for _, members := range alike {
		var all cell.Context
		marksAgree, ordersAgree := true, true
		for _, i := range members {
			g := u.groups[i]
			all.Marks, all.Orders = cmp.Or(all.Marks, g.Marks), cmp.Or(all.Orders, g.Orders)
			marksAgree = marksAgree && (g.Marks == 0 || g.Marks == all.Marks)
			ordersAgree = ordersAgree && (g.Orders == 0 || g.Orders == all.Orders)
		}
		first := u.groups[members[0]]
		for _, i := range members {
			g := u.groups[i]
			if marksAgree {
				g.Marks = all.Marks
			}
			if g.Disputed = g.Marks == 0 && !marksAgree; marksAgree && ordersAgree && g != first {
				for _, c := range g.columns {
					first.add(*c)
				}
				u.groups[i] = first
			}
		}
	}
}

func (u *Understanding) shareDateOrders() {
	guesses := map[string][]*cell.Guess{}
	for _, g := range u.groups {
		for _, c := range g.columns {
			guesses[c.key] = append(guesses[c.key], &c.guess)
		}
	}
	if u.json != nil {
		for name, guess := range u.json.Guesses() {
			if key := strings.ToLower(name); guesses[key] != nil {
				guesses[key] = append(guesses[key], guess)
			}
		}
	}
	for _, ofColumn := range guesses {
		cell.ShareDateOrder(ofColumn)
	}
}

// earlierFields returns the columns that the files had in an earlier run, if there was one.
func (u *Understanding) earlierFields() []arrow.Field {
	if u.options.Earlier == nil {
		return nil
	}
	return slices.DeleteFunc(u.options.Earlier.Fields(), func(field arrow.Field) bool {
		return slices.ContainsFunc(u.options.Combined, func(spec combine.Spec) bool { return spec.Name == field.Name })
	})
}

func (u *Understanding) resolve(g *group) (err error) {
	g.Partial = u.partial
	if g.Delimiter == 0 {
		g.plans, err = u.resolveJSON()
		g.indexPlans()
	} else {
		g.plans, err = g.resolveColumns(u.earlierFields())
	}
	g.columns = nil
	u.notePlans(g.plans)
	return err
}

// noteOnlyNA warns of the columns that NA has made null. A filter for Namibia, or a join at a sink, would find nothing there.
func (u *Understanding) noteOnlyNA() {
	var names []string
	for _, g := range u.groups {
		for _, plan := range g.plans {
			if plan.OnlyNA && !slices.Contains(names, plan.Name) {
				names = append(names, plan.Name)
			}
		}
	}
	if len(names) == 0 {
		return
	}
	which := "column " + suggest.Quote(names[0]) + " has"
	if len(names) > 1 {
		which = fmt.Sprintf("column %s and %d more have", suggest.Quote(names[0]), len(names)-1)
	}
	u.options.Logger.Warn(which + " nothing but NA, which is read as null; if that is a code, pass " + option.Type(names[0], "text") + ", and else `null NA`")
}

func (u *Understanding) resolveJSON() ([]cell.Plan, error) {
	earlier := u.earlierFields()
	if earlier != nil { // A part of a combined time may have been replaced by it.
		for _, spec := range u.options.Combined {
			if slices.Contains(spec.Parts, spec.Name) {
				earlier = slices.Insert(earlier, min(len(earlier), slices.Concat(u.options.Earlier.FieldIndices(spec.Name), []int{0})[0]), arrow.Field{Name: spec.Name})
			}
		}
	}
	return u.json.Resolve(u.partial, earlier)
}

func (g *group) resolveColumns(earlier []arrow.Field) ([]cell.Plan, error) {
	names, types := make([]string, len(earlier)), map[string]arrow.DataType{}
	for i, field := range earlier {
		names[i] = field.Name
	}
	for i, key := range keysOf(names) {
		types[key] = earlier[i].Type
	}
	plans := make([]cell.Plan, len(g.columns))
	for i, c := range g.columns {
		// What a trailing delimiter or a spreadsheet's margin leaves is no column.
		if c.unnamed && !c.guess.Forced() && c.guess.Empty() && types[c.key] == nil {
			plans[i].Name = c.name
			continue
		}
		var err error
		if plans[i], err = c.guess.ResolveAs(c.name, types[c.key], g.Context); err != nil {
			return nil, err
		}
	}
	return plans, nil
}

func (g *group) indexPlans() {
	names := make([]string, len(g.plans))
	for i := range g.plans {
		names[i] = g.plans[i].Name
	}
	g.index = make(map[string]int, len(names))
	for i, key := range keysOf(names) {
		g.index[key] = i
	}
}

func (u *Understanding) notePlans(plans []cell.Plan) {
	for i := range plans {
		if u.notePlans(plans[i].Parts); plans[i].Note != "" {
			u.options.Logger.Warn(plans[i].Note)
		}
	}
}

// KeepText reads a column as the text that it is. It must come before any file is opened.
func (u *Understanding) KeepText(name string) {
	u.asText = append(u.asText, name)
	u.keepText()
}

func (u *Understanding) keepText() {
	u.tables = nil
	for _, g := range u.groups {
		for _, name := range u.asText {
			at, known := g.index[name]
			if !known {
				at, known = g.index[strings.ToLower(name)]
			}
			if known && g.plans != nil && g.plans[at].Type != nil && g.plans[at].Type.ID() != arrow.STRING {
				g.plans[at] = cell.Fixed(g.plans[at].Name, arrow.BinaryTypes.String, &u.options.Rules)
			}
		}
	}
}

// A table is how the files with one header are built.
type table struct {
	plans []cell.Plan
	kept  []int
	// built is the schema of the kept plans, and schema that with the combined times.
	built, schema *arrow.Schema
	combiner      *combine.Combiner
	err           error
}

type tableKey struct {
	group *group
	names string
}

// mostCached bounds the caches of a job that meets ever new headers.
const mostCached = 1024

func (u *Understanding) tableFor(d dialect) *table {
	key := tableKey{group: u.groups[d.Group]}
	if l := d.Delimited; l != nil {
		key.names = strings.Join(l.Names, "\x00") + fmt.Sprint(l.Unnamed)
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.tables[key] == nil {
		if u.tables == nil || len(u.tables) >= mostCached {
			u.tables = map[tableKey]*table{}
		}
		u.tables[key] = u.newTable(key.group, d.Delimited)
	}
	return u.tables[key]
}

func (u *Understanding) newTable(g *group, layout *delimited.Layout) *table {
	t := &table{}
	if layout == nil {
		t.plans = slices.DeleteFunc(slices.Clone(g.plans), func(p cell.Plan) bool { return p.Type == nil })
	} else {
		for i, key := range keysOf(layout.Names) {
			t.plans = append(t.plans, u.planFor(g, key, layout.Names[i], slices.Contains(layout.Unnamed, i)))
		}
	}
	for i := range t.plans {
		if t.plans[i].Type != nil {
			t.kept = append(t.kept, i)
		}
	}
	t.built = arrow.NewSchema(cell.Fields(t.plans), nil)
	if t.schema = t.built; len(u.options.Combined) > 0 {
		if t.combiner, t.err = combine.New(u.options.Combined, t.built, &u.options.Rules); t.err == nil {
			t.schema = t.combiner.Schema()
		}
	}
	return t
}

// planFor finds a delimited column's plan, if need be among other files'. A column that is new is text.
func (u *Understanding) planFor(own *group, key, name string, unnamed bool) cell.Plan {
	for _, g := range append([]*group{own}, u.groups...) {
		if at, known := g.index[key]; known && len(g.plans[at].Parts) == 0 && (unnamed || g.plans[at].Type != nil) {
			plan := g.plans[at]
			plan.Name = name
			return plan
		}
	}
	if unnamed {
		return cell.Plan{Name: name}
	}
	return cell.Fixed(name, arrow.BinaryTypes.String, &u.options.Rules)
}
