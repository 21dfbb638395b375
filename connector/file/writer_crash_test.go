package file

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/disk"
	"github.com/braid-fabric/braid/internal/disk/disktest"
)

var crashRounds = flag.Int("crash-rounds", 1, "schedules for each kind of output in the crash test")

var countedSchema = arrow.NewSchema([]arrow.Field{
	{Name: "n", Type: arrow.PrimitiveTypes.Int64},
	{Name: "word", Type: &arrow.DictionaryType{IndexType: arrow.PrimitiveTypes.Int32, ValueType: arrow.BinaryTypes.String}},
}, nil)

// countedRows returns the rows from one number up to another, with a dictionary of their own.
func countedRows(from, to int) connector.Event {
	b := array.NewRecordBuilder(memory.DefaultAllocator, countedSchema)
	for n := from; n < to; n++ {
		b.Field(0).(*array.Int64Builder).Append(int64(n))
		_ = b.Field(1).(*array.BinaryDictionaryBuilder).AppendString(fmt.Sprint("w", n%7))
	}
	return connector.Event{Kind: connector.Batch, Record: b.NewRecord()}
}

func countedText(from, to int) string {
	var text strings.Builder
	for n := from; n < to; n++ {
		fmt.Fprintf(&text, "%d,w%d\n", n, n%7)
	}
	return text.String()
}

// A crashJob is the least job that keeps the contract of a DurableWriter. Its checkpoint is outside the disk.
type crashJob struct {
	sink   Sink
	schema *arrow.Schema
	// write gives a writer the rows from one number up to another.
	write  func(w connector.Writer, from, to int) error
	memory int64
	disk   *disktest.Disk
	user   *disktest.Process
	// state, rows and ended are the checkpoint.
	state []byte
	rows  int
	ended bool
}

func newCrashJob(t *testing.T, sink Sink, seed uint64) *crashJob {
	j := &crashJob{sink: sink, schema: countedSchema, disk: disktest.New(seed)}
	j.write = func(w connector.Writer, from, to int) error { return w.Write(countedRows(from, to)) }
	j.sink.Path, j.user = "out/"+sink.Path, j.disk.Start(nil)
	check(t, disk.MakeDir(j.user, "out", 0o700))
	return j
}

func (j *crashJob) offer() connector.Offer {
	return connector.Offer{
		Info: connector.Info{Schema: j.schema}, Memory: j.memory, Logger: zap.NewNop(), Interrupt: func(error) {}, Due: func() {},
		Resumption: &connector.Resumption{Job: "job", Name: "output-1", Dir: "state/outputs/1", Saved: j.state},
	}
}

func (j *crashJob) open(t *testing.T, fsys disk.FS) (connector.DurableWriter, error) {
	w, err := j.sink.Open(disk.With(t.Context(), fsys), j.offer())
	if err != nil {
		return nil, err
	}
	return w.(connector.DurableWriter), nil
}

// checkpoint uses the disk before and after it takes effect, so that faults can strike there too.
func (j *crashJob) checkpoint(fsys disk.FS, w connector.DurableWriter, rows int, ended bool) error {
	state, err := w.Save()
	if err != nil {
		return err
	}
	if _, err := fsys.Stat("."); err != nil {
		return err
	}
	j.state, j.rows, j.ended = state, rows, ended
	_, err = fsys.Stat(".")
	return err
}

// run goes on from the checkpoint, with batches, pauses and checkpoints at random.
func (j *crashJob) run(t *testing.T, fsys disk.FS, total int, random *rand.Rand) (err error) {
	w, err := j.open(t, fsys)
	if err != nil {
		return err
	}
	defer func() { w.Abort(err) }()
	unannounced := false
	for at := j.rows; at < total && err == nil; {
		switch step := random.IntN(8); {
		case unannounced && step > 1: // Now and then rows come between Save and Saved.
			unannounced, err = false, w.Saved()
		case step < 5:
			next := min(total, at+1+random.IntN(1<<random.IntN(7)))
			err, at = j.write(w, at, next), next
		case step == 5:
			time.Sleep(25 * time.Minute)
			synctest.Wait()
		default:
			unannounced, err = true, j.checkpoint(fsys, w, at, false)
		}
	}
	if err == nil && !j.ended {
		if err = errors.Join(w.Write(connector.Event{Kind: connector.End}), w.Prepare()); err == nil {
			err = j.checkpoint(fsys, w, total, true)
		}
	}
	if err == nil {
		_, err = w.Publish()
	}
	return err
}

// A crashTrial is one job with faults, and all that a reader of its folder has seen.
type crashTrial struct {
	*crashJob
	// takes says that the reader moves each file away as soon as it sees it.
	takes bool
	taken []string
	seen  map[string]bool
}

const foreignFile = "another writer's"

func (c *crashTrial) look(t *testing.T) {
	names, _ := c.user.List("out")
	for _, name := range names {
		if name[0] == '.' {
			continue
		}
		content := string(c.disk.Files("out/" + name)["."])
		if c.seen[content] = true; c.takes && content != foreignFile {
			c.taken = append(c.taken, content)
			check(t, errors.Join(c.user.Remove("out/"+name), c.user.SyncDir("out")))
		}
	}
}

// crash runs the job with a fault at one call, again with another fault soon after its start, and then
// to its end. It returns what was published, and false if the job made fewer calls.
func (c *crashTrial) crash(t *testing.T, total, at int, schedule uint64, without disktest.Op) (files []string, struck bool, err error) {
	luck := rand.New(rand.NewPCG(schedule, uint64(at)))
	for run, at := range []int{at, luck.IntN(40), -1, -1} {
		var p *disktest.Process
		calls := 0
		p = c.disk.Start(func(op disktest.Op, _ string) error {
			if c.look(t); calls == at {
				struck = struck || run == 0
			}
			switch calls++; {
			case calls-1 == at:
				return c.strike(p, luck)
			case op == without:
				return disktest.ErrSkip
			}
			return nil
		})
		c.user = c.disk.Start(nil)
		err = c.run(t, p, total, rand.New(rand.NewPCG(schedule, uint64(run))))
		if open := c.disk.Stats().Open; open != 0 {
			t.Fatalf("%d files are still open after %v", open, err)
		}
		if c.disk.SetCapacity(0); at < 0 && err != nil {
			return nil, struck, err
		} else if at < 0 || luck.IntN(4) == 0 {
			c.cutPower()
		}
		if c.memory = 1 << (10 + luck.IntN(12)); c.ended && err == nil && luck.IntN(2) == 0 {
			break // Else a job that has ended is started once more.
		}
	}
	c.cutPower()
	c.look(t)
	left := c.disk.Files("/")
	for _, name := range slices.SortedFunc(maps.Keys(left), strings.Compare) {
		if !strings.HasPrefix(name, "out/o") {
			return nil, struck, fmt.Errorf("%s is left behind", name)
		}
		c.taken = append(c.taken, string(left[name]))
	}
	return c.taken, struck, nil
}

func (c *crashTrial) cutPower() {
	c.disk.CutPower()
	c.user = c.disk.Start(nil)
}

func (c *crashTrial) strike(p *disktest.Process, luck *rand.Rand) error {
	switch luck.IntN(6) {
	case 0:
		return syscall.EIO
	case 1:
		c.disk.SetCapacity(c.disk.Stats().Used + 1 + luck.Int64N(100))
	case 2, 3:
		p.Kill()
	default:
		c.cutPower()
	}
	return nil
}

// crashEverywhere strikes a job at each of its calls in turn, and returns the first wrong result.
func crashEverywhere(t *testing.T, sink Sink, schedule uint64, without disktest.Op) (trials int, _ error) {
	const total = 150
	decoded := map[string]string{foreignFile: ""}
	for at, struck := 0, true; struck; at++ {
		var files []string
		var err error
		c := &crashTrial{crashJob: newCrashJob(t, sink, schedule<<16+uint64(at)), takes: (uint64(at)+schedule)%3 == 0, seen: map[string]bool{}}
		c.memory = 1 << (12 + schedule%3*4)
		foreign := 0
		if stem, extension, packing := splitName(c.sink.Path); sink.rolls() || sink.KeepOld {
			check(t, errors.Join(c.user.WriteFile(c.sink.Path, []byte(foreignFile)), c.user.WriteFile(stem+"-000003"+extension+packing, []byte(foreignFile))))
			foreign = 2
		}
		synctest.Test(t, func(t *testing.T) { files, struck, err = c.crash(t, total, at, schedule, without) })
		for content := range c.seen {
			if _, known := decoded[content]; !known && err == nil {
				r := convert(t, CSV, Source{Stdin: bytes.NewReader([]byte(content))}, "-")
				decoded[content], err = strings.TrimPrefix(r.output, "n,word\n"), r.err
			}
			if err == nil && !slices.Contains(files, content) {
				err = fmt.Errorf("a reader saw a file that is not in the result: %q", content)
			}
		}
		got := ""
		for _, content := range files {
			if got += decoded[content]; content == foreignFile {
				foreign--
			}
		}
		if err == nil && (got != countedText(0, total) || foreign != 0) {
			err = fmt.Errorf("%d foreign files are gone, and the others hold\n%s", foreign, got)
		}
		if trials++; err != nil {
			return trials, fmt.Errorf("schedule %d, call %d: %w", schedule, at, err)
		}
	}
	return trials, nil
}

func TestEachRowIsPublishedOnceWhereverAFaultStrikes(t *testing.T) {
	schedule := uint64(0)
	for _, path := range []string{"o.csv", "o.jsonl.gz", "o.tsv.zst", "o.parquet", "o.parquet.gz", "o.arrow", "o.arrows"} {
		for name, sink := range map[string]Sink{"whole": {}, "kept": {KeepOld: true}, "by size": {RollSize: 700}, "by time": {RollEvery: time.Hour}} {
			if sink.Path = path; name != "whole" && strings.Count(path, ".") > 1 && name != "by time" {
				continue
			}
			schedule := schedule + uint64(len(name))
			t.Run(path+" "+name, func(t *testing.T) {
				for round := range uint64(*crashRounds) {
					if trials, err := crashEverywhere(t, sink, schedule+100*round, ""); err != nil || trials < 10 {
						t.Fatalf("after %d trials: %v", trials, err)
					}
				}
			})
		}
		schedule += 10
	}
}

func TestTheCrashTestNoticesAMissingSync(t *testing.T) {
	for _, without := range []disktest.Op{disktest.Sync, disktest.SyncDir} {
		if _, err := crashEverywhere(t, Sink{Path: "o.parquet", RollEvery: time.Hour}, 1, without); err == nil {
			t.Errorf("all went well without %s", without)
		}
	}
}
