package join_test

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
	"github.com/braid-fabric/braid/join"
)

func (o *outcome) state() flow.Stateful { return o.origin.(flow.Stateful) }

// toBarrier reports whether one came before the end.
func (o *outcome) toBarrier() bool {
	for o.next() {
		if o.last.Kind == connector.Barrier {
			return true
		}
	}
	return false
}

// Each operator is saved at a random moment, runs on for a little, and is lost
// with all that it gave after the barrier. The next one goes on from the snapshot.
func TestRestoredOperatorsAgainstOracle(t *testing.T) {
	midway := map[string]int{}
	everyScenario(t, func(t *trial, s scenario) {
		given, seen := t.tables(s)
		schemas, positions := make([]*arrow.Schema, s.inputs), make([]int64, s.inputs)
		for i := range schemas {
			schemas[i] = t.schema()
		}
		var snapshot []byte
		var rows []string
		for lives := 6; ; lives-- {
			var readers []array.RecordReader
			for i, all := range given {
				readers = append(readers, t.stream(inputName(i), schemas[i], all[positions[i]:], s.order))
			}
			o := t.run(s, readers)
			if o.rows = rows; snapshot != nil {
				if err := o.state().Restore(bytes.NewReader(snapshot)); err != nil || !slices.Equal(o.state().Positions(), positions) {
					t.Fatal(err, o.state().Positions(), positions)
				}
			}
			var next bytes.Buffer
			if !t.saveSoon(o, &next, lives > 0) {
				_ = o.Close(nil)
				t.check(s, seen, o.rows, o.err)
				return
			}
			snapshot, positions, rows = next.Bytes(), o.state().Positions(), slices.Clone(o.rows)
			midway[s.name] += min(len(rows), int(positions[0]), len(given[0])-int(positions[0]), 1)
			late := maps.Clone(t.late)
			if t.IntN(2) == 0 {
				o.next()
			}
			_ = o.Close(nil)
			t.late = late
		}
	})
	for name, snapshots := range midway {
		if snapshots < seedsFor(name)/10 && !t.Failed() {
			t.Errorf("only %d snapshots of %s were in mid-stream", snapshots, name)
		}
	}
}

// saveSoon reads a result up to a barrier, which it asks for after some events or
// some time. It reports false if the result ends first.
func (t *trial) saveSoon(o *outcome, to io.Writer, wanted bool) bool {
	switch save := o.state().Save; {
	case !wanted:
	case t.IntN(3) == 0:
		defer time.AfterFunc(time.Duration(t.IntN(12))*pick(t, time.Millisecond, time.Second)/4, func() { save(to) }).Stop()
	default:
		for range t.IntN(pick(t, 3, 12)) {
			if !o.next() {
				return false
			}
		}
		synctest.Wait()
		save(to)
	}
	return o.toBarrier()
}

// Few keys and little memory make the join split files and pass over them in chunks.
func TestAHashJoinIsRestoredAtEveryStepOnDisk(t *testing.T) {
	for kind := range join.Anti + 1 {
		inLab(t, func(l *lab) {
			const batches = 60
			disk := new(join.FakeDisk)
			start := func(positions []int64) *outcome {
				side := func(name string, position int64, keys int) paced {
					return l.generated(name, kv, batches-int(position), func(i int) arrow.Record {
						i += int(position)
						return l.record(kv, cell(i%2*(i%keys))+","+name+cell(i))
					})
				}
				return l.events(join.Hash(side("l", positions[0], 14), side("r", positions[1], 10), l.options(join.On("k"), join.How(kind), join.Memory(4<<10), disk.Option())...))
			}
			want := start([]int64{0, 0}).toEnd().rows
			o, restores := start([]int64{0, 0}), 0
			for ; o.next(); restores++ {
				var snapshot bytes.Buffer
				if o.state().Save(&snapshot); !o.toBarrier() {
					break
				}
				next := start(o.state().Positions())
				_ = o.Close(nil)
				if o, next.rows = next, o.rows; o.state().Restore(&snapshot) != nil {
					l.Fatal("cannot restore")
				}
			}
			_ = o.Close(nil)
			if o.err != nil || !sameSet(o.rows, want) || disk.Open.Load() != 0 || kind <= join.Full && restores < 5 {
				l.Errorf("%s after %d restores: %d rows, want %d; error %v; %d files left", kind, restores, len(o.rows), len(want), o.err, disk.Open.Load())
			}
		})
	}
}

// saved returns the snapshot of an operator that waits, after it has read some rows.
func (l *lab) saved(op operator, options ...join.Option) []byte {
	o := l.events(op(l.port("l", tv, "1,p,a 4,q,b", "4,p,c").reader, l.port("r", tv, "1,p,d", "4,p,e", "t>=4").reader, l.options(options...)...))
	defer o.Close(nil)
	var snapshot bytes.Buffer
	time.AfterFunc(time.Minute, func() { o.state().Save(&snapshot) })
	if !o.toBarrier() {
		l.Fatal(o.err)
	}
	return snapshot.Bytes()
}

func (l *lab) restore(snapshot []byte, schema *arrow.Schema, op operator, options ...join.Option) error {
	o := l.events(op(l.file("l", schema, ""), l.file("r", schema, ""), l.options(options...)...))
	defer o.Close(nil)
	return o.state().Restore(bytes.NewReader(snapshot))
}

func TestADamagedSnapshotIsRefused(t *testing.T) {
	everyOperator(t, func(l *lab, op operator) {
		snapshot := l.saved(op)
		if err := l.restore(snapshot, tv, op); err != nil {
			l.Fatal(err)
		}
		for at := 0; at < len(snapshot); at += 3 * slowdown {
			l.checkError(l.restore(snapshot[:at], tv, op), flow.ErrSnapshot)
			damaged := slices.Clone(snapshot)
			damaged[at] ^= 1 << (at % 8)
			l.checkError(l.restore(damaged, tv, op), flow.ErrSnapshot)
		}
	})
}

func TestASnapshotOfAnotherOperatorIsRefused(t *testing.T) {
	inLab(t, func(l *lab) {
		at := join.Time("t")
		snapshot := l.saved(interval(0, 1), at)
		if err := l.restore(snapshot, tv, interval(0, 1), at, join.Memory(1<<20), join.IdleTimeout(time.Hour)); err != nil {
			l.Error(err)
		}
		for _, err := range []error{
			l.restore(snapshot, tv, interval(0, 2), at), l.restore(snapshot, tw, interval(0, 1), at), l.restore(snapshot, tv, join.AsOf, at),
			l.restore(snapshot, tv, interval(0, 1), at, join.On("k")), l.restore(snapshot, tv, interval(0, 1), at, join.How(join.Left)),
			l.restore(snapshot, tv, interval(0, 1), at, join.For(1, join.Lateness(join.Number(1)))),
		} {
			l.checkError(err, flow.ErrSnapshot, "it is of", "an interval join")
		}
		snapshot[len("BRAIDOPS")]++
		l.checkError(l.restore(snapshot, tv, interval(0, 1), at), flow.ErrSnapshot, "version 2")
	})
}

func TestRowsThatAnIdleInputMissedStayLateAfterARestore(t *testing.T) {
	inLab(t, func(l *lab) {
		options := l.options(join.Time("t"), join.IdleTimeout(time.Second))
		o := l.events(merge(l.file("l", tv, ""), l.file("r", tv, "4,p,f"), options...))
		first := l.events(merge(l.port("l", tv, "9,p,a").reader, l.port("r", tv).reader, options...))
		var snapshot bytes.Buffer
		time.AfterFunc(time.Minute, func() { first.state().Save(&snapshot) })
		first.toBarrier()
		_ = first.Close(nil)
		if o.rows = first.rows; o.state().Restore(&snapshot) != nil {
			l.Fatal("cannot restore")
		}
		l.checkError(o.toEnd().err, join.ErrOrder, "row 1 has 4", "was idle")
	})
}

type fullDisk struct{}

func (fullDisk) Write([]byte) (int, error) { return 0, syscall.ENOSPC }

func TestASnapshotThatCannotBeWrittenStopsTheOperator(t *testing.T) {
	inLab(t, func(l *lab) {
		o := l.events(join.Merge(inputs(l.port("a", tk, "2,p 1,p").reader), l.options(join.Time("t"), join.Lateness(join.Number(5)))...))
		if !o.state().Save(fullDisk{}) || o.state().Save(io.Discard) {
			l.Error("only the first of two requests may be accepted")
		}
		if o.toEnd(); !errors.Is(o.err, syscall.ENOSPC) || strings.Join(o.rows, " ") != "1,p 2,p" {
			l.Errorf("got %v, %v", o.rows, o.err)
		}
	})
}
