package file

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/disk"
)

// restart cuts the power, and goes on from the checkpoint.
func (j *crashJob) restart(t *testing.T) connector.DurableWriter {
	t.Helper()
	j.disk.CutPower()
	j.user = j.disk.Start(nil)
	w, err := j.open(t, j.user)
	check(t, err)
	return w
}

// add writes more rows, and takes a checkpoint.
func (j *crashJob) add(t *testing.T, w connector.DurableWriter, rows int) {
	t.Helper()
	check(t, w.Write(countedRows(j.rows, j.rows+rows)))
	check(t, j.checkpoint(j.user, w, j.rows+rows, false))
	check(t, w.Saved())
}

func (j *crashJob) end(t *testing.T, w connector.DurableWriter) string {
	t.Helper()
	check(t, errors.Join(w.Prepare(), j.checkpoint(j.user, w, j.rows, true)))
	outcome, err := w.Publish()
	check(t, err)
	return outcome
}

func (j *crashJob) visible() string {
	names, _ := j.user.List("out")
	return strings.Join(slices.DeleteFunc(names, func(name string) bool { return name[0] == '.' }), " ")
}

func (j *crashJob) wantAllRows(t *testing.T, name string) []byte {
	t.Helper()
	content := j.disk.Files("out")[name]
	same(t, asCSV(t, save(t, string(content))), "n,word\n"+countedText(0, j.rows))
	return content
}

func TestCheckpointsDoNotEndRowGroups(t *testing.T) {
	j := newCrashJob(t, Sink{Path: "o.parquet"}, 1)
	w := j.restart(t)
	for i := range 720 {
		if j.add(t, w, 200); i%100 == 99 || i == 660 {
			w = j.restart(t)
		}
	}
	if staged := j.disk.Files("state"); len(staged) != 2 || len(j.state) > 400 {
		t.Errorf("the state has %d bytes, and these files: %v", len(j.state), slices.Collect(maps.Keys(staged)))
	}
	j.end(t, w)
	content := j.wantAllRows(t, "o.parquet")
	var footer format.FileMetaData
	end := len(content) - 8
	check(t, thrift.Unmarshal(&thrift.CompactProtocol{}, content[end-int(binary.LittleEndian.Uint32(content[end:])):end], &footer))
	if len(footer.RowGroups) != 2 {
		t.Errorf("%d rows are in %d row groups", j.rows, len(footer.RowGroups))
	}
}

func TestAFastJobWritesNoRowTwice(t *testing.T) {
	j := newCrashJob(t, Sink{Path: "o.parquet"}, 1)
	j.memory = 1 << 20
	w := j.restart(t)
	for range 4 {
		j.add(t, w, 20_000)
	}
	j.end(t, w)
	if size, written := int64(len(j.wantAllRows(t, "o.parquet"))), j.disk.Stats().BytesWritten; written > size+4<<10 {
		t.Errorf("a file of %d bytes took %d", size, written)
	}
}

func TestACheckpointWithoutNewRowsLeavesTheDiskAlone(t *testing.T) {
	for _, sink := range []Sink{{Path: "o.parquet"}, {Path: "o.csv.gz"}, {Path: "o.arrow", RollSize: 1}} {
		j := newCrashJob(t, sink, 1)
		w := j.restart(t)
		for _, rows := range []int{0, 10} {
			j.add(t, w, rows)
			j.add(t, w, 0)
			before, state := j.disk.Stats(), j.state
			if j.add(t, w, 0); j.disk.Stats() != before || !bytes.Equal(j.state, state) {
				t.Errorf("%s: %+v became %+v, and %s became %s", sink.Path, before, j.disk.Stats(), state, j.state)
			}
		}
	}
}

func TestAFileKeepsItsAgeThroughARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		j := newCrashJob(t, Sink{Path: "o.csv", RollEvery: time.Hour}, 1)
		w := j.restart(t)
		j.add(t, w, 3)
		w.Abort(nil)
		time.Sleep(40 * time.Minute)
		offer, due, began := j.offer(), make(chan struct{}), time.Now()
		offer.Due = func() { close(due) }
		opened, err := j.sink.Open(disk.With(t.Context(), j.user), offer)
		check(t, err)
		<-due
		same(t, time.Since(began).String()+" "+j.visible(), "20m0s ")
		j.add(t, opened.(connector.DurableWriter), 0)
		same(t, j.visible(), "o-000001.csv")
		same(t, j.end(t, j.restart(t)), "written to out/o-000001.csv")
	})
}

func TestNumbersGoOnWhenFilesAreMovedAway(t *testing.T) {
	j := newCrashJob(t, Sink{Path: "o.csv", RollSize: 1}, 1)
	check(t, j.user.WriteFile("out/o-000007.csv", nil))
	j.add(t, j.restart(t), 2)
	for _, name := range strings.Fields(j.visible()) {
		check(t, errors.Join(j.user.Remove("out/"+name), j.user.SyncDir("out")))
	}
	w := j.restart(t)
	j.add(t, w, 1)
	same(t, j.visible(), "o-000010.csv")
	same(t, j.end(t, w), "written to out/o-000008.csv ... out/o-000010.csv")
}

func TestDamageIsRefusedAndNothingIsTouched(t *testing.T) {
	damages := map[string]func([]byte) []byte{
		"is missing":         nil,
		"bytes, and had":     func(b []byte) []byte { return b[:2] },
		"changed or damaged": func(b []byte) []byte { b[1] ^= 1; return b },
	}
	for _, suffix := range []string{".partial", ".rows", ".index"} {
		for want, damage := range damages {
			j := newCrashJob(t, Sink{Path: "o.parquet"}, 1)
			j.memory = 64 << 10
			w := j.restart(t)
			j.add(t, w, 2000)
			j.add(t, w, 10)
			check(t, w.Write(countedRows(j.rows, j.rows+100_000))) // A restart would cut these off.
			w.Abort(nil)
			files := j.disk.Files("/")
			names := slices.Collect(maps.Keys(files))
			name := names[slices.IndexFunc(names, func(name string) bool { return strings.HasSuffix(name, suffix) })]
			if damage == nil {
				check(t, j.user.Remove(name))
			} else {
				check(t, j.user.WriteFile(name, damage(slices.Clone(files[name]))))
			}
			before := j.disk.Stats()
			_, err := j.open(t, j.user)
			wantError(t, err, name, want, "put it back")
			if after := j.disk.Stats(); after.Writes != before.Writes || after.Open != 0 {
				t.Errorf("%s %s: %+v became %+v", name, want, before, after)
			}
			check(t, j.user.WriteFile(name, files[name]))
			j.end(t, j.restart(t))
			j.wantAllRows(t, "o.parquet")
		}
	}
}

func TestALargeDamagedFileIsNeverPublished(t *testing.T) {
	defer func(size int64) { verifyAtOnce = size }(verifyAtOnce)
	verifyAtOnce = 0
	j := newCrashJob(t, Sink{Path: "o.csv"}, 1)
	j.add(t, j.restart(t), 5)
	j.add(t, j.restart(t), 5)
	for name, content := range j.disk.Files("out") {
		check(t, j.user.WriteFile("out/"+name, bytes.ToUpper(content)))
	}
	offer, told := j.offer(), make(chan error)
	offer.Interrupt = func(err error) { told <- err }
	w, err := j.sink.Open(disk.With(t.Context(), j.user), offer)
	check(t, err)
	wantError(t, <-told, "changed or damaged")
	wantError(t, w.Prepare(), "changed or damaged")
}

func TestAnotherStateIsRefused(t *testing.T) {
	j := newCrashJob(t, Sink{Path: "o.csv"}, 1)
	j.add(t, j.restart(t), 5)
	j.sink.Format = TSV
	for state, want := range map[string]string{string(j.state): "another format", `{"version":2,"open":1}`: "newer release", "{}": "not the state", "\x00": "not the state"} {
		j.state = []byte(state)
		_, err := j.open(t, j.user)
		wantError(t, err, want)
	}
}

func TestAJobGoesOnAfterAFullDisk(t *testing.T) {
	j := newCrashJob(t, Sink{Path: "o.parquet"}, 1)
	w := j.restart(t)
	j.add(t, w, 5)
	j.disk.SetCapacity(j.disk.Stats().Used + 10)
	check(t, w.Write(countedRows(5, 10)))
	if _, err := w.Save(); !errors.Is(err, syscall.ENOSPC) || !strings.Contains(err.Error(), "state/outputs/1") {
		t.Fatalf("got %v", err)
	}
	j.disk.SetCapacity(0)
	w = j.restart(t)
	j.add(t, w, 7)
	j.end(t, w)
	j.wantAllRows(t, "o.parquet")
}

func TestAFileLeftUnderBothNamesIsNotPublishedAgain(t *testing.T) {
	folder := t.TempDir()
	j := &crashJob{schema: countedSchema, sink: Sink{Path: filepath.Join(folder, "o.csv"), RollSize: 1}}
	w, err := j.open(t, disk.OS{})
	check(t, err)
	check(t, errors.Join(w.Write(countedRows(0, 1)), j.checkpoint(disk.OS{}, w, 1, false)))
	w.Abort(nil)
	check(t, os.Link(filepath.Join(folder, namesIn(t, folder)), filepath.Join(folder, "o-000001.csv")))
	_, err = j.open(t, disk.OS{})
	check(t, err)
	same(t, namesIn(t, folder), "o-000001.csv")
}

func TestWhatAPipeGetsAfterARestart(t *testing.T) {
	appended, err := os.OpenFile(save(t, ""), os.O_WRONLY|os.O_APPEND, 0)
	check(t, err)
	defer appended.Close()
	var piped strings.Builder
	for _, sink := range []Sink{{Stdout: &piped}, {Stdout: appended}} {
		j := newCrashJob(t, sink, 1)
		j.sink.Path = ""
		w := j.restart(t)
		j.add(t, w, 2)
		check(t, w.Write(countedRows(2, 3)))
		w = j.restart(t)
		j.add(t, w, 2)
		j.end(t, w)
		_, err = j.restart(t).Publish()
		check(t, err)
	}
	const printed = "n,word\n0,w0\n1,w1\n2,w2\n%s2,w2\n3,w3\n"
	same(t, piped.String(), fmt.Sprintf(printed, "n,word\n"))
	same(t, load(t, appended.Name()), fmt.Sprintf(printed, ""))

	for want, sink := range map[string]Sink{"cannot go on in a pipe": {Format: Parquet, Stdout: &piped}, "cannot be appended": {Format: ArrowStream, Stdout: appended}} {
		_, err := (&crashJob{schema: countedSchema, sink: sink}).open(t, disk.OS{})
		if wantError(t, err, want); !errors.Is(err, connector.ErrUsage) {
			t.Errorf("%v is no error of usage", err)
		}
	}
}

func TestAFinishedFileThatCannotBeRenamedIsKept(t *testing.T) {
	path := filepath.Join(t.TempDir(), "o.csv")
	w := writing(t, path, Sink{}, recordOf(t, clean))
	check(t, os.MkdirAll(filepath.Join(path, "in the way"), 0o700))
	err := w.Commit()
	wantError(t, err, "is kept as ")
	_, kept, _ := strings.Cut(err.Error(), "is kept as ")
	same(t, load(t, kept), clean)
}
