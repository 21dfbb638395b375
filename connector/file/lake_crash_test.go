package file

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/disk"
	"github.com/braid-fabric/braid/internal/disk/disktest"
)

// nthReading moves on by two hours, but now and then is a day late. Its site looks like a number.
func nthReading(n int) reading {
	if n%7 == 6 && n > 12 {
		return reading{n, 2*n - 24, "1"}
	}
	return reading{n, 2 * n, fmt.Sprint(n % 2)}
}

func (r reading) folder() string {
	return fmt.Sprintf("out/day=%s/site=%s", time.Unix(int64(r.hour)*3600, 0).UTC().Format(time.DateOnly), r.site)
}

func newLakeJob(t *testing.T, sink Sink, seed uint64) *crashJob {
	sink.Path = "day={time:%F}/site={site}/" + sink.Path
	j := newCrashJob(t, sink, seed)
	j.schema, j.write = readingSchema, func(w connector.Writer, from, to int) error {
		var rows []reading
		for n := from; n < to; n++ {
			rows = append(rows, nthReading(n))
		}
		if err := w.Write(readings(rows...)); err != nil {
			return err
		}
		return w.Write(watermarkAt(2 * to))
	}
	return j
}

// checkLake checks that the files hold each of so many readings once, in its folder and in order.
func checkLake(t *testing.T, files map[string][]byte, total int, decoded map[string][]string) error {
	got, want := map[string][]string{}, map[string][]string{}
	for n := range total {
		want[nthReading(n).folder()] = append(want[nthReading(n).folder()], strconv.Itoa(n))
	}
	markers := 0
	for _, name := range slices.Sorted(maps.Keys(files)) {
		content := string(files[name])
		if !strings.HasPrefix(name, "out/day=") {
			return fmt.Errorf("%s is left behind", name)
		} else if _, known := decoded[content]; !known {
			r := convert(t, CSV, Source{Stdin: bytes.NewReader(files[name])}, "-")
			if r.err != nil {
				return fmt.Errorf("%s: %w", name, r.err)
			}
			decoded[content] = firstFields(r.output)
		}
		if rows := decoded[content]; len(rows) > 0 {
			got[path.Dir(name)] = append(got[path.Dir(name)], rows...)
		} else {
			markers++
		}
	}
	if !maps.EqualFunc(got, want, slices.Equal) || markers != 1 {
		return fmt.Errorf("beside %d files without rows, the lake has\n%v, want\n%v", markers, got, want)
	}
	return nil
}

// crashLake runs a job with a fault at one call, again with another soon after its start, and then to its end.
// It returns all files on the disk, and false if the job made fewer calls.
func crashLake(t *testing.T, c *crashTrial, total, at int, schedule uint64, without disktest.Op) (files map[string][]byte, struck bool, err error) {
	var mu sync.Mutex // Files are ended, and folders synced, side by side.
	luck, seen := rand.New(rand.NewPCG(schedule, uint64(at))), map[string][]byte{}
	for run, at := range []int{at, luck.IntN(60), -1, -1} {
		var p *disktest.Process
		calls := 0
		p = c.disk.Start(func(op disktest.Op, _ string) error {
			mu.Lock()
			defer mu.Unlock()
			if op == disktest.SyncDir || op == disktest.Rename || calls == at {
				maps.Copy(seen, c.disk.Files("out"))
			}
			switch calls++; {
			case calls-1 == at:
				struck = struck || run == 0
				return c.strike(p, luck)
			case op == without:
				return disktest.ErrSkip
			}
			return nil
		})
		err = c.run(t, p, total, rand.New(rand.NewPCG(schedule, uint64(run))))
		if open := c.disk.Stats().Open; open != 0 {
			t.Fatalf("%d files are still open after %v", open, err)
		}
		if c.disk.SetCapacity(0); at < 0 && err != nil {
			return nil, struck, err
		} else if at < 0 || luck.IntN(4) == 0 {
			c.cutPower()
		}
		c.memory = 1 << (10 + luck.IntN(12))
	}
	files = c.disk.Files("/")
	for name, content := range seen {
		if now, ok := files["out/"+name]; name[0] != '.' && (!ok || !bytes.Equal(now, content)) {
			return nil, struck, fmt.Errorf("a reader saw %s, which is not in the result", name)
		}
	}
	return files, struck, nil
}

func crashLakeEverywhere(t *testing.T, sink Sink, schedule uint64, stride int, without disktest.Op) (trials int, _ error) {
	const total = 30
	decoded := map[string][]string{}
	for at, struck := 0, true; struck; at += stride {
		c := &crashTrial{crashJob: newLakeJob(t, sink, schedule<<16+uint64(at))}
		c.memory = 1 << (12 + schedule%2*8)
		var files map[string][]byte
		var err error
		synctest.Test(t, func(t *testing.T) { files, struck, err = crashLake(t, c, total, at, schedule, without) })
		if trials++; err == nil {
			err = checkLake(t, files, total, decoded)
		}
		if err != nil {
			return trials, fmt.Errorf("schedule %d, call %d: %w", schedule, at, err)
		}
	}
	return trials, nil
}

func TestEachRowIsInTheLakeOnceWhereverAFaultStrikes(t *testing.T) {
	for i, sink := range []Sink{{Path: "o.csv"}, {Path: "o.csv", RollSize: 100}, {Path: "o.csv", RollEvery: time.Hour}, {Path: "o.parquet"}} {
		if testing.Short() && i < 3 {
			continue
		}
		for round := range *crashRounds {
			if trials, err := crashLakeEverywhere(t, sink, uint64(i+101*round), 1+2*i, ""); err != nil || trials < 20 {
				t.Fatalf("%+v, after %d trials: %v", sink, trials, err)
			}
		}
	}
}

func TestTheLakeCrashTestNoticesAMissingSync(t *testing.T) {
	for _, without := range []disktest.Op{disktest.Sync, disktest.SyncDir} {
		if _, err := crashLakeEverywhere(t, Sink{Path: "o.csv"}, 1, 1, without); err == nil {
			t.Errorf("all went well without %s", without)
		}
	}
}

func TestACheckpointCostsTheSameHoweverManyPartitionsAreClosedOrOpen(t *testing.T) {
	j := newLakeJob(t, Sink{Path: "o.csv"}, 1)
	var mu sync.Mutex
	calls := 0
	p := j.disk.Start(func(disktest.Op, string) error {
		mu.Lock()
		defer mu.Unlock()
		calls++
		return nil
	})
	synctest.Test(t, func(t *testing.T) {
		w, err := j.open(t, p)
		check(t, err)
		defer w.Abort(nil)
		// step closes the day before, opens so many partitions, and then measures a checkpoint.
		step := func(day, sites int) (disk, state int) {
			var rows []reading
			for site := range sites {
				rows = append(rows, reading{0, 24 * day, fmt.Sprint("s", site)})
			}
			check(t, errors.Join(w.Write(watermarkAt(24*day)), j.checkpoint(p, w, 0, false), w.Saved(), w.Write(readings(rows...))))
			before := calls
			check(t, errors.Join(j.checkpoint(p, w, 0, false), w.Saved()))
			return calls - before, len(j.state)
		}
		step(1, 1)
		few, small := step(2, 1)
		if many, _ := step(3, 1000); many > few+2 {
			t.Errorf("a checkpoint makes %d calls with 1 open partition, and %d with 1000", few, many)
		}
		if later, size := step(4, 1); later != few || size > small+20 {
			t.Errorf("a checkpoint made %d calls and %d bytes, and with 1000 closed partitions %d and %d", few, small, later, size)
		}
	})
}

// A file system that publishes by a link and a removal can be killed between the two.
func TestALakeFileLeftUnderBothNamesIsNotPublishedAgain(t *testing.T) {
	t.Chdir(t.TempDir())
	j := newLakeJob(t, Sink{Path: "o.csv"}, 1)
	w, err := j.open(t, disk.OS{})
	check(t, err)
	check(t, errors.Join(w.Write(readings(reading{1, 0, "a"})), w.Prepare(), j.checkpoint(disk.OS{}, w, 1, true)))
	w.Abort(nil)
	hidden, _ := filepath.Glob(".out.*.partial/*")
	const folder = "out/day=1970-01-01/site=a"
	check(t, os.Link(hidden[0], folder+"/o-000001.csv"))
	check(t, j.run(t, disk.OS{}, 1, nil))
	if files, _ := os.ReadDir(folder); len(files) != 1 {
		t.Errorf("the folder has %v", files)
	}
	if _, err := os.Stat(filepath.Dir(hidden[0])); err == nil {
		t.Error("the hidden file is left")
	}
}

var writeLakeFixture = flag.Bool("write-lake-fixture", false, "write the fixture of a new version of a partitioned output's state")

// The fixture is a job that was killed between a checkpoint and its Saved, with open partitions and finished files.
func TestALakeGoesOnFromTheStateOfEachVersion(t *testing.T) {
	const saved, total = 17, 30
	if *writeLakeFixture {
		j := newLakeJob(t, Sink{Path: "o.parquet"}, 1)
		w, err := j.open(t, j.user)
		check(t, err)
		check(t, errors.Join(j.write(w, 0, saved), j.checkpoint(j.user, w, saved, false), j.user.WriteFile("checkpoint", j.state)))
		for name, content := range j.disk.Files("/") {
			name = filepath.Join("testdata", fmt.Sprint("lake-", lakeStateVersion), name)
			check(t, errors.Join(os.MkdirAll(filepath.Dir(name), 0o777), os.WriteFile(name, content, 0o666)))
		}
		w.Abort(nil)
	}
	restore := func(t *testing.T, version int) *crashJob {
		j, dir := newLakeJob(t, Sink{Path: "o.parquet"}, 1), filepath.Join("testdata", fmt.Sprint("lake-", version))
		j.rows, j.state = saved, []byte(load(t, filepath.Join(dir, "checkpoint")))
		check(t, fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() || name == "checkpoint" {
				return err
			}
			return errors.Join(disk.MakeDir(j.user, path.Dir(name), 0o700), j.user.WriteFile(name, []byte(load(t, filepath.Join(dir, name)))))
		}))
		return j
	}
	for version := 1; version <= lakeStateVersion; version++ {
		j := restore(t, version)
		synctest.Test(t, func(t *testing.T) { check(t, j.run(t, j.user, total, rand.New(rand.NewPCG(1, 1)))) })
		check(t, checkLake(t, j.disk.Files("/"), total, map[string][]string{}))
	}

	for name, content := range restore(t, lakeStateVersion).disk.Files("/") {
		j := restore(t, lakeStateVersion)
		content[len(content)/3] ^= 1
		check(t, j.user.WriteFile(name, content))
		synctest.Test(t, func(t *testing.T) {
			wantError(t, j.run(t, j.user, total, rand.New(rand.NewPCG(1, 1))), filepath.FromSlash(name), "damaged", "put it back")
		})
	}
	j := restore(t, lakeStateVersion)
	j.state = []byte(`{"partitioned":99}`)
	_, err := j.open(t, j.user)
	wantError(t, err, "a newer release")
}
