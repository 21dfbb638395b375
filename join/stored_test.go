package join_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/join"
)

// Each file of testdata/snapshots-1 is the rows that an operator had given, on one line, and then its
// snapshot. The files never change. One that is missing is written, for a new kind of operator.
func TestStoredSnapshotsAreRestored(t *testing.T) {
	at, key, three := join.Time("t"), join.On("k"), join.Lateness(join.Number(3))
	const byTime, byKey = "1,p 2,q 4,p -,q 5,q | 6,p 9,q", "1,- 1,p 4,p 2,q | 5,q 9,q 3,r"
	const rightByTime, rightByKey = "0,q 1,p 3,p 4,q | 4,p 7,q 8,p", "0,p 3,p 1,q | 4,q 7,q 8,r"
	for name, c := range map[string]struct {
		op          operator
		options     []join.Option
		left, right string // A bar stands where the snapshot was taken.
	}{
		"concat":            {concat, nil, byTime, rightByTime},
		"merge":             {merge, []join.Option{at, three, join.MaxAhead(join.Number(50))}, "3,p 1,q 6,p 90,p | 91,p 92,p", rightByTime},
		"hash":              {join.Hash, []join.Option{key, join.How(join.Full)}, byTime, rightByTime},
		"hash-spilled":      {join.Hash, []join.Option{key, join.Memory(1), new(join.FakeDisk).Option()}, byTime, rightByTime},
		"sorted":            {sorted, []join.Option{key, join.How(join.Full)}, byKey, rightByKey},
		"as-of":             {join.AsOf, []join.Option{at, key, join.Direction(join.Nearest), join.Strict()}, byTime, rightByTime},
		"interval":          {interval(-2, 2), []join.Option{at, key, join.How(join.Full)}, byTime, rightByTime},
		"as-of-by-key":      {join.AsOf, []join.Option{at, key, join.SortedByKey()}, byKey, rightByKey},
		"window-keyed":      {window(join.Number(5)), []join.Option{at, key, join.SortedByKey()}, byKey, rightByKey},
		"lookup":            {join.AsOf, []join.Option{at, key, join.Lookup()}, byTime, "3,p 0,q 1,p |"},
		"aggregate":         {aggregate([]string{"k"}, append(allFunctions("t"), "word = max(k)")...), []join.Option{at, join.Every(join.Number(4)), three}, "1,p 2,q 4,p -,q 5,q 5,p 9,p | 6,p 9,q", "|"},
		"aggregate-spilled": {aggregate([]string{"k"}, allFunctions("t / 2")...), []join.Option{join.Memory(1), new(join.FakeDisk).Option()}, byTime, "|"},
		"growing":           {nil, []join.Option{at, three}, byTime, rightByTime},
	} {
		t.Run(name, func(t *testing.T) {
			inLab(t, func(l *lab) {
				// start runs the operator on the rows from some positions, up to the bar or to the end.
				start := func(snapshot []byte, toEnd bool) *outcome {
					ports := []*port{l.port("l", tk), l.port("r", tk)}
					var o *outcome
					if c.op == nil {
						o, _ = l.growing(join.Merge, tk, c.options...)
					} else {
						o = l.events(c.op(ports[0].reader, ports[1].reader, l.options(c.options...)...))
					}
					positions := []int64{0, 0}
					if snapshot != nil {
						if err := o.state().Restore(bytes.NewReader(snapshot)); err != nil {
							l.Fatal(err)
						}
						positions = o.state().Positions()
					}
					for i, rows := range []string{c.left, c.right}[:len(positions)] {
						last := "end"
						if !toEnd {
							rows, last = rows[:strings.Index(rows, "|")], "idle"
						}
						if rest := strings.Fields(strings.ReplaceAll(rows, "|", ""))[positions[i]:]; len(rest) > 0 {
							ports[i].events <- strings.Join(rest, " ")
						}
						if ports[i].events <- last; c.op == nil {
							o.origin.(flow.Growing).Add(flow.Member(i), ports[i])
						}
					}
					if c.op == nil {
						o.origin.(flow.Growing).Seal()
					}
					return o
				}
				path := filepath.Join("testdata", "snapshots-1", name)
				stored, err := os.ReadFile(path)
				if errors.Is(err, fs.ErrNotExist) {
					o, snapshot := start(nil, false), new(bytes.Buffer)
					time.AfterFunc(time.Minute, func() { o.state().Save(snapshot) })
					o.toBarrier()
					_ = o.Close(nil)
					l.Fatalf("%s was missing, and has been written: %v", path, os.WriteFile(path, fmt.Appendf(nil, "%s\n%s", strings.Join(o.rows, " "), snapshot), 0o644))
				}
				given, snapshot, _ := bytes.Cut(stored, []byte("\n"))
				o, want := start(snapshot, true), start(nil, true).toEnd()
				if o.rows = strings.Fields(string(given)); err != nil || o.toEnd().err != nil || want.err != nil || len(want.rows) == len(bytes.Fields(given)) || !sameSet(o.rows, want.rows) {
					l.Errorf("got %v, want %v; errors %v", o.rows, want.rows, errors.Join(err, o.err, want.err))
				}
			})
		})
	}
}
