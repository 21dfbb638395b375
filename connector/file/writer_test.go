package file

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
)

func recordOf(t *testing.T, content string) arrow.Record {
	reader, err := openRecords(t.Context(), []string{save(t, content)}, Source{})
	check(t, err)
	defer reader.Release()
	return ipctest.ReadAll(t, reader)[0]
}

// writing starts an output and writes a record to it.
func writing(t *testing.T, path string, options Sink, record arrow.Record) testWriter {
	t.Helper()
	w, err := create(path, record.Schema(), options)
	check(t, err)
	check(t, w.Write(record))
	return w
}

func namesIn(t *testing.T, folder string) string {
	entries, err := os.ReadDir(folder)
	check(t, err)
	var names []string
	for _, entry := range entries {
		names = append(names, entry.Name())
	}
	return strings.Join(names, " ")
}

func TestAFileAppearsOnlyWhenWhole(t *testing.T) {
	path, record := save(t, "old"), recordOf(t, clean)
	w := writing(t, path, Sink{}, record)
	same(t, load(t, path), "old")
	w.Abort(nil)
	same(t, load(t, path), "old")
	same(t, namesIn(t, filepath.Dir(path)), "in")
	if w.Commit() == nil {
		t.Error("an aborted output was committed")
	}

	w = writing(t, path, Sink{}, record)
	check(t, w.Commit())
	w.Abort(nil)
	same(t, load(t, path), clean)
	same(t, namesIn(t, filepath.Dir(path)), "in")
}

func TestTheExtensionPicksTheFormat(t *testing.T) {
	for name, start := range map[string]string{
		"o.CSV": "day,", "o.txt": "day,", "o.tsv": "day\t", "o.jsonl": "{", "o.parquet": "PAR1", "o.arrow": "ARROW1",
		"o.arrows": "\xff", "o.jsonl.gz": "\x1f\x8b", "o.csv.zst": "\x28\xb5",
	} {
		path := filepath.Join(t.TempDir(), name)
		check(t, writing(t, path, Sink{}, recordOf(t, clean)).Commit())
		same(t, load(t, path)[:len(start)], start)
		same(t, asCSV(t, path), clean)
	}
}

func TestCheckOutput(t *testing.T) {
	input := save(t, clean)
	folder := filepath.Dir(input)
	check(t, os.Link(input, input+"2"))
	redirected, err := os.OpenFile(input, os.O_APPEND|os.O_WRONLY, 0)
	check(t, err)
	defer redirected.Close()
	fresh := Sink{Path: filepath.Join(folder, "o.csv")}
	if !(Sink{Path: input + "2"}).Overwrites(input) || !(Sink{Stdout: redirected}).Overwrites(input) || fresh.Overwrites(input) {
		t.Error("an output is mistaken for its input, or the reverse")
	}
	for want, sink := range map[string]Sink{
		"is a folder": {Path: folder}, "folder is missing": {Path: filepath.Join(folder, "no", "o.csv")}, "is a file": {RollSize: 1}, ".csv": {Path: "o.xlsx"},
	} {
		_, err := sink.Check()
		wantError(t, err, want)
	}
	_, err = fresh.Check()
	check(t, err)
	same(t, namesIn(t, folder), "in in2")
}

func TestRollBySize(t *testing.T) {
	const size = 20_000
	table := "n,s\n"
	for i := range 5000 {
		table += fmt.Sprintf("%d,row-%x\n", i, i*i*7919)
	}
	for _, extension := range []string{".csv", ".parquet", ".arrow"} {
		path := filepath.Join(t.TempDir(), "o"+extension)
		for range 2 { // the second job must replace nothing
			w := writing(t, path, Sink{RollSize: size}, recordOf(t, table))
			check(t, w.Commit())
			files := w.Files()
			same(t, asCSV(t, files...), table)
			for _, file := range files[:len(files)-1] {
				if n := len(load(t, file)); n < size || n > 2*size {
					t.Errorf("%s has %d bytes", file, n)
				}
			}
		}
		all, _ := filepath.Glob(filepath.Join(filepath.Dir(path), "*"))
		same(t, asCSV(t, all...), table+table[len("n,s\n"):])
	}
}

func TestRollByTimeNeedsNoFurtherRow(t *testing.T) {
	record := recordOf(t, clean)
	synctest.Test(t, func(t *testing.T) {
		folder := t.TempDir()
		w := writing(t, filepath.Join(folder, "o.parquet"), Sink{RollEvery: time.Minute}, record)
		time.Sleep(59 * time.Second)
		same(t, strings.Join(w.Files(), ""), "")
		time.Sleep(time.Hour)
		same(t, namesIn(t, folder), "o-000001.parquet")
		check(t, w.Write(record))
		check(t, w.Commit())
		same(t, namesIn(t, folder), "o-000001.parquet o-000002.parquet")
		same(t, asCSV(t, w.Files()[1]), clean)
	})
}

func TestWritersOfOneNameReplaceNothing(t *testing.T) {
	for want, sink := range map[string]Sink{"o-000001.csv o-000002.csv": {RollEvery: time.Hour}, "o-000001.csv o.csv": {KeepOld: true}} {
		folder := t.TempDir()
		first := writing(t, filepath.Join(folder, "o.csv"), sink, recordOf(t, "n\n1\n"))
		second := writing(t, filepath.Join(folder, "o.csv"), sink, recordOf(t, "n\n2\n"))
		check(t, errors.Join(second.Commit(), first.Commit()))
		same(t, namesIn(t, folder), want)
		same(t, asCSV(t, first.Files()[0], second.Files()[0]), "n\n1\n2\n")
	}
}

func TestAPipeThatIsCutDoesNotLookWhole(t *testing.T) {
	record := recordOf(t, clean)
	for _, f := range []Format{ArrowStream, ArrowFile, Parquet} {
		var out strings.Builder
		w := writing(t, "", Sink{Format: f, Stdout: &out}, record)
		check(t, w.writer.Write(connector.Event{Kind: connector.End, Cut: true}))
		check(t, w.Commit())
		if r := convert(t, CSV, Source{}, save(t, out.String())); r.err == nil {
			t.Errorf("%s: it was read as %q", f, r.output)
		}
	}
}

type fullDisk struct{ room int }

var errFull = errors.New("no space left")

func (d *fullDisk) Write(p []byte) (int, error) {
	if d.room -= len(p); d.room < 0 {
		return 0, errFull
	}
	return len(p), nil
}

func TestAFullDiskFailsTheCommit(t *testing.T) {
	record := recordOf(t, clean)
	for _, f := range []Format{CSV, JSONLines, Parquet, ArrowFile, ArrowStream} {
		whole, err := encode(t, Sink{Format: f}, record.Schema(), record)
		check(t, err)
		w, err := create("", record.Schema(), Sink{Format: f, Stdout: &fullDisk{len(whole) - 1}})
		check(t, err)
		_ = w.Write(record)
		if err := w.Commit(); !errors.Is(err, errFull) {
			t.Errorf("%s: got %v", f, err)
		}
	}
}

func TestSpreadsheetSpreadsheetSafe(t *testing.T) {
	record := recordOf(t, "=h,n\n=1+1,-5\n\" @x\",2\n-y,3\nx;=z,4\nplain,5\n")
	got, err := encode(t, Sink{SpreadsheetSafe: true}, record.Schema(), record)
	check(t, err)
	same(t, got, "'=h,n\n'=1+1,-5\n' @x,2\n'-y,3\n\"x;=z\",4\nplain,5\n")
}
