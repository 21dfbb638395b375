package join_test

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/join"
)

// A folder is an input of parts, which counts how many of them are open.
type folder struct {
	connector.Reader
	schema         *arrow.Schema
	parts          []connector.Part
	open, mostOpen int
}

// folder names its files f1, f2 and so on, and reads them in batches of so many rows.
func (l *lab) folder(schema *arrow.Schema, batchRows int, files ...string) *folder {
	f := &folder{schema: schema}
	for i, content := range files {
		name := fmt.Sprint("f", i+1)
		f.parts = append(f.parts, connector.Part{Name: name, Open: func(context.Context, int64) (connector.Reader, error) {
			f.open++
			f.mostOpen = max(f.mostOpen, f.open)
			file := l.cutUp(name, schema, strings.Fields(content), batchRows)
			return folderPart{flow.Events(file), file.source, f}, nil
		}})
	}
	l.Cleanup(func() {
		if f.open != 0 {
			l.Errorf("%d parts are left open", f.open)
		}
	})
	return f
}

func (f *folder) Close(error) error { return nil }

func (f *folder) Info() connector.Info {
	return connector.Info{Name: "the folder", Schema: f.schema, Lifetime: connector.Finite, Parts: func() []connector.Part { return f.parts }}
}

type folderPart struct {
	connector.Reader
	file   *source
	folder *folder
}

func (p folderPart) Close(err error) error {
	if p.folder.open--; p.file.record != nil {
		p.file.record.Release()
		p.file.record = nil
	}
	return p.Reader.Close(err)
}

func ignoreLate(string, arrow.Record) error { return nil }

func TestMergePartsGivesOneOrderWhateverTheMemory(t *testing.T) {
	type placed struct {
		place int
		row   string
	}
	levels := 0
	for seed := range uint64(24) {
		inLab(t, func(l *lab) {
			r := rand.New(rand.NewPCG(seed, 2))
			schema, format := schemaOf("t", i64, "n", text), "%d,%d/%d"
			if seed%3 == 0 {
				schema, format = schemaOf("t", text, "n", text), "sensor-north-%05d,%d/%d"
			}
			files, spread := make([]string, 1+r.IntN(120)), 1<<r.IntN(12)
			var all []placed
			for i := range files {
				greatest := 100 + r.IntN(spread)
				for n := range r.IntN(20) {
					greatest += r.IntN(4)
					key := greatest
					if seed%2 == 1 && n > 0 && r.IntN(4) == 0 {
						greatest = all[len(all)-1].place
						key = greatest - 1 - r.IntN(50)
					}
					all = append(all, placed{greatest, fmt.Sprintf(format, key, i, n)})
					files[i] += " " + all[len(all)-1].row
				}
			}
			slices.SortStableFunc(all, func(a, b placed) int { return cmp.Compare(a.place, b.place) })
			for _, memory := range []int64{1, 2 << 20, 0} {
				var disk join.FakeDisk
				f := l.folder(schema, 1+r.IntN(20), files...)
				got, err := drain(records(join.MergeParts(f, l.options(join.On("t"), join.LateRows(ignoreLate), join.Memory(memory), disk.Option())...)))
				if err != nil || !slices.EqualFunc(got, all, func(row string, want placed) bool { return row == want.row }) {
					l.Fatalf("seed %d, memory %d: %v\ngot  %v\nwant %v", seed, memory, err, got, all)
				}
				if f.mostOpen > 48 || memory == 1 && f.mostOpen > 2 || disk.Open.Load() != 0 {
					l.Fatalf("seed %d, memory %d: %d parts were open, and %d spill files are left", seed, memory, f.mostOpen, disk.Open.Load())
				}
				levels = max(levels, int(disk.Created.Load()))
			}
		})
	}
	if levels < 3 {
		t.Errorf("no merge made more than %d spill files", levels)
	}
}

func TestPartsThatDoNotOverlapAreReadInTurn(t *testing.T) {
	inLab(t, func(l *lab) {
		var disk join.FakeDisk
		f := l.folder(schemaOf("t", i64), 2, "7 8 9", "1 2 3", "", "3 4 5")
		l.want("1,f2 2,f2 3,f2 3,f4 4,f4 5,f4 7,f1 8,f1 9,f1")(records(join.MergeParts(f, l.options(join.On("t"), join.SourceColumn("from"), join.Memory(1), disk.Option())...)))
		if f.mostOpen != 1 || disk.Created.Load() != 0 {
			l.Errorf("%d parts were open at once, and %d spill files were made", f.mostOpen, disk.Created.Load())
		}
	})
}

func TestSourceColumnOfPartsWithoutAnOrder(t *testing.T) {
	inLab(t, func(l *lab) {
		schema, options := schemaOf("t", i64), l.options(join.SourceColumn("from"))
		l.want("7,f1 2,f1 9,f1 1,f2")(records(join.MergeParts(l.folder(schema, 2, "7 2 9", "1"), options...)))
		l.want("7,only 2,only")(records(join.MergeParts(flow.Events(l.file("only", schema, "7|2")), options...)))
	})
}

// mergeFolder is what a job does with a folder.
func (l *lab) mergeFolder(f *folder, options ...join.Option) (array.RecordReader, error) {
	parts, err := records(join.MergeParts(f, l.options(options...)...))
	if err != nil {
		return nil, err
	}
	defer parts.Release()
	return join.Merge(inputs(parts), l.options(options...)...)
}

func TestDisorderInAPartNamesItsOwnRow(t *testing.T) {
	inLab(t, func(l *lab) {
		f := l.folder(schemaOf("t", i64), 2, "1 2 3 20", "4 9 7 10 5")
		l.wantError(join.ErrOrder, "f2 is out of order", "row 3 has 7, after 9", "`sort`")(l.mergeFolder(f, join.On("t")))
		l.wantError(join.ErrOrder, "f2 is out of order", "row 5 has 5, after 10", "`lateness 2`")(l.mergeFolder(f, join.On("t"), join.Lateness(join.Number(2))))
		l.want("1 2 3 4 5 7 9 10 20")(l.mergeFolder(f, join.On("t"), join.Lateness(join.Number(5))))
	})
}

func TestNullsInParts(t *testing.T) {
	inLab(t, func(l *lab) {
		schema := schemaOf("t", i64)
		l.want("1 2 3 4 - -")(l.mergeFolder(l.folder(schema, 2, "1 4 -", "2 3 -"), join.On("t")))
		l.want("- 1 2 - 3 4")(records(join.MergeParts(l.folder(schema, 1, "2 - 3", "- 1 4"), l.options(join.Time("t"))...)))
		l.want("- 1 2 3 4")(records(join.MergeParts(l.folder(schema, 1, "1 4", "- 2 3"), l.options(join.On("t"))...)))
	})
}

func TestANullInTheMiddleOfAPartHoldsNothingBack(t *testing.T) {
	inLab(t, func(l *lab) {
		l.want("1 2 3 4 5 - -")(l.mergeFolder(l.folder(schemaOf("t", i64), 1, "1 - - 3 5", "2 4"), join.On("t")))
	})
}

func TestAGlitchInAPartHoldsNothingBack(t *testing.T) {
	for batchRows := 1; batchRows < 5; batchRows++ {
		inLab(t, func(l *lab) {
			var late []string
			options := []join.Option{join.On("t"), join.MaxAhead(join.Number(10))}
			keep := join.LateRows(func(_ string, rows arrow.Record) error {
				late = slices.AppendSeq(late, rowsOf(rows))
				return nil
			})
			f := l.folder(schemaOf("t", i64), batchRows, "1 3 9001 5 100 102 104", "9002 2 4 6 101 103 105")
			l.want("1 2 3 4 5 6 100 101 102 103 104 105")(l.mergeFolder(f, append(options, keep)...))
			if !sameSet(late, []string{"9001", "9002"}) {
				l.Errorf("%v were set aside", late)
			}
			f = l.folder(schemaOf("t", i64), batchRows, "2 4", "1 3 9001 5")
			l.wantError(join.ErrOrder, "f2 is out of order", "row 3 has 9001", "`max-ahead 10`")(l.mergeFolder(f, options...))
		})
	}
}

// Each file gives one row and is then merged into a run. The rows must not keep all those batches alive.
func TestOverlappingPartsStayWithinTheMemory(t *testing.T) {
	inLab(t, func(l *lab) {
		const files, memory = 1500, 1 << 20
		contents := make([]string, files)
		for i := range contents {
			contents[i] = fmt.Sprint(i, strings.Repeat(" 5000", 200))
		}
		f, peak := l.folder(schemaOf("t", i64), 500, contents...), 0
		for i, part := range f.parts {
			f.parts[i].Open = func(ctx context.Context, memory int64) (connector.Reader, error) {
				peak = max(peak, l.mem.CurrentAlloc())
				return part.Open(ctx, memory)
			}
		}
		got, err := drain(records(join.MergeParts(f, join.On("t"), join.Memory(memory), new(join.FakeDisk).Option())))
		if err != nil || len(got) != files*201 || peak > memory {
			l.Errorf("got %d rows and %v, with up to %d bytes of the files held", len(got), err, peak)
		}
	})
}
