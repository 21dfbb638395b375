package file

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"go.uber.org/zap"

	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/expr"
	"github.com/braid-fabric/braid/internal/flow/where"
)

// inFolder makes a new working folder with pairs of a path and its content, in which spaces stand for line ends.
func inFolder(t *testing.T, files ...string) {
	t.Chdir(t.TempDir())
	for i := 0; i < len(files); i += 2 {
		putFile(t, files[i], files[i+1])
	}
}

// putFile converts CSV to the format that the path's extension names.
func putFile(t *testing.T, path, content string) {
	t.Helper()
	content = strings.ReplaceAll(content, " ", "\n")
	if format := Format(strings.TrimPrefix(filepath.Ext(path), ".")); format == Parquet || format == ArrowFile || format == ArrowStream {
		content = convert(t, format, Source{}, save(t, content)).output
	}
	check(t, os.MkdirAll(filepath.Dir(path), 0o700))
	check(t, os.WriteFile(path, []byte(content), 0o600))
}

func openSource(t *testing.T, source Source, request connector.Request) connector.Reader {
	t.Helper()
	if request.Logger == nil {
		request.Logger = zap.NewNop()
	}
	reader, err := source.Open(t.Context(), request)
	check(t, err)
	t.Cleanup(func() { _ = reader.Close(errClosed) })
	return reader
}

// drain returns the rows up to the End or the next Idle, and the last bookmark.
func drain(t *testing.T, reader connector.Reader) (rows string, bookmark []byte) {
	t.Helper()
	for {
		event, err := reader.Next(t.Context())
		if check(t, err); event.Kind != connector.Batch {
			return strings.Join(strings.Fields(rows), " "), bookmark
		}
		text, err := encode(t, Sink{}, reader.Info().Schema, event.Record)
		check(t, err)
		_, text, _ = strings.Cut(text, "\n")
		rows, bookmark = rows+text, event.Bookmark
	}
}

func TestFoldersAndPatterns(t *testing.T) {
	for name, c := range map[string]struct {
		files       []string
		path        string
		options     Source
		types, want string
	}{
		"natural order": {files: []string{"log/day10.csv", "n 2 ", "log/day2.csv", "n 1 ", "log/_SUCCESS", "x", "log/.day3.csv", "x", "log/day4.csv", ""},
			path: "log", types: "int64", want: "n 1 2"},
		"any depth and format": {files: []string{"a/b/1.parquet", "n 1 ", "a/2.arrow", "n 2.5 ", "a/c/3.jsonl", `{"n":3}`}, path: "a/**/*.*", types: "float64", want: "n 2.5 1 3"},
		"keys": {files: []string{"l/site=a%2Fb/day=2024-03-04/h=9/m=01/p.parquet", "n 1 ", "l/site=__HIVE_DEFAULT_PARTITION__/day=NULL/h=-1/m=2/p.parquet", "n 2 "},
			path: "l", types: "int64 utf8 date32 int64 utf8", want: "n,site,day,h,m 2,,,-1,2 1,a/b,2024-03-04,9,01"},
		"a key with a type":     {files: []string{"l/m=01/p.csv", "n 1 "}, path: "l/*/*.csv", options: Source{Types: []string{"m=int"}}, types: "int64 int64", want: "n,m 1,1"},
		"a key that files have": {files: []string{"l/t=2024/p.csv", "t 2024-03-04 "}, path: "l", types: "date32", want: "t 2024-03-04"},
		"a column added later": {files: []string{"l/1.csv", "t,temp 1,5 ", "l/k=1/2.parquet", "wind,t 30,2 "}, path: "l", options: Source{Union: true},
			types: "int64 int64 int64 int64", want: "t,temp,wind,k 1,5,, 2,,30,1"},
		"one order of dates": {files: []string{"l/12.csv", "d 12/03/2024 ", "l/13.csv", "d 13/03/2024 "}, path: "l", types: "date32", want: "d 2024-03-12 2024-03-13"},
		"one decimal mark": {files: []string{"l/1.tsv", "d\tl 1\t1.250 2\t980,5 ", "l/2.tsv", "d\tl 32\t1.500 "}, path: "l",
			types: "int64 float64", want: "d,l 1,1250 2,980.5 32,1500"},
	} {
		t.Run(name, func(t *testing.T) {
			inFolder(t, c.files...)
			got := convert(t, CSV, c.options, c.path)
			check(t, got.err)
			same(t, got.types+": "+strings.Join(strings.Fields(got.output), " "), c.types+": "+c.want)
		})
	}
}

func TestFolderErrorsNameTheFile(t *testing.T) {
	inFolder(t, "a/1.csv", "n,m 1,2 ", "a/2.csv", "n,m 1,2 3 4,5 ", "b/1.csv", "n 1 ", "b/2.csv", "n,m 1,2 ", "c/1.csv", "n 1 ", "c/k=1/1.csv", "n 1 ", "d/_delta_log/0.json", "")
	for path, want := range map[string]string{"a": "2.csv|line 3", "b": `2.csv has column "m"|` + "`union`", "c": "1.csv|k=|`union`", "d": "Delta", "a/*.txt": "no file matches"} {
		wantError(t, convert(t, CSV, Source{}, path).err, strings.Split(want, "|")...)
	}
}

func TestAnEmptyFileHasNoRows(t *testing.T) {
	reader := openSource(t, Source{Paths: []string{save(t, "")}, Types: []string{"t=int"}}, connector.Request{})
	if rows, _ := drain(t, reader); rows != "" || reader.Info().Schema.NumFields() != 0 || reader.Info().Lifetime != connector.Finite {
		t.Errorf("got %q and %+v", rows, reader.Info())
	}
}

func TestAFilterLeavesFoldersOut(t *testing.T) {
	filter, err := expr.Parse("k = 2 and n > 0")
	check(t, err)
	inFolder(t, "l/k=1/p.csv", "n 1 ", "l/k=2/p.parquet", "n 2 ", "l/k=3/p.parquet", "n 3 ")
	reader := openSource(t, Source{Paths: []string{"l"}}, connector.Request{})
	bound, err := filter.Filter(reader.Info().Schema)
	check(t, err)
	where.Skip(reader.Info(), bound)
	if rows, _ := drain(t, reader); rows != "2,2" || len(reader.Info().Parts()) != 1 {
		t.Errorf("got %q", rows)
	}

	check(t, os.WriteFile("l/k=3/p.parquet", []byte("PAR1\x00damaged"), 0o600))
	reader = openSource(t, Source{Paths: []string{"l"}}, connector.Request{Filter: where.Early(filter)})
	reader.Info().Select([]int{1})
	part, err := reader.Info().Parts()[0].Open(t.Context(), 1<<20)
	check(t, err)
	defer part.Close(nil)
	rows, _ := drain(t, part)
	same(t, filepath.Base(part.Info().Name)+" "+rows, "p.parquet 2")

	inFolder(t, "l/k=1/p.csv", "n,k 1,2 ", "l/k=2/p.csv", "n,k 2,2 ")
	rows, _ = drain(t, openSource(t, Source{Paths: []string{"l"}}, connector.Request{Filter: where.Early(filter)}))
	same(t, rows, "1,2 2,2")
}

func TestPartsAreOpenedOneByOne(t *testing.T) {
	inFolder(t, "l/k=1/a.csv", "n,s 1,a 2 3,c ", "l/k=2/b.parquet", "s,n d,4 ")
	bad := &BadRows{Path: "bad"}
	info := openSource(t, Source{Paths: []string{"l"}, BadRows: bad}, connector.Request{}).Info
	info().Select([]int{2, 0})
	var got []string
	for _, part := range append(info().Parts(), info().Parts()...) {
		reader, err := part.Open(t.Context(), 1<<20)
		check(t, err)
		rows, _ := drain(t, reader)
		check(t, reader.Close(nil))
		got = append(got, filepath.Base(part.Name), rows)
	}
	same(t, strings.Join(got, " "), "a.csv 1,1 1,3 b.parquet 2,4 a.csv 1,1 1,3 b.parquet 2,4")
	if text := load(t, "bad"); bad.Count() != 1 || !strings.Contains(text, "a.csv, line 3: ") || !strings.HasSuffix(text, "\n2\n") {
		t.Errorf("%d bad rows: %s", bad.Count(), text)
	}
}

func TestAFileIsOpenOnlyWhileItIsRead(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("it counts descriptors in /proc")
	}
	inFolder(t)
	for i := range 20 {
		putFile(t, fmt.Sprint("l/", i, []string{".csv", ".parquet"}[i%2]), "n 1 ")
	}
	folder, err := filepath.Abs("l")
	check(t, err)
	reader := openSource(t, Source{Paths: []string{"l"}}, connector.Request{})
	for event := (connector.Event{}); event.Kind != connector.End; {
		links, _ := filepath.Glob("/proc/self/fd/*")
		open := 0
		for _, link := range links {
			if target, _ := os.Readlink(link); strings.HasPrefix(target, folder) {
				open++
			}
		}
		if event, err = reader.Next(t.Context()); err != nil || open > 1 {
			t.Fatalf("%d files are open, and the error is %v", open, err)
		}
	}
}

func TestAFileThatChangesFailsTheJob(t *testing.T) {
	inFolder(t, "a.csv", "n 1 ", "b.csv", "n 2 ")
	source := Source{Paths: []string{"*.csv"}}
	reader := openSource(t, source, connector.Request{})
	appendTo(t, "b.csv", "3 ")
	rows, _ := drain(t, reader)
	same(t, rows, "1 2")
	wantError(t, reader.Close(nil), "b.csv", "grew by 2 bytes", "`follow`")

	reader = openSource(t, source, connector.Request{})
	putFile(t, "a.csv", "n ")
	_, err := reader.Next(t.Context())
	wantError(t, err, "a.csv", "changed")
}

func TestKeysCountInTheDigestAndMayBeKeptAsText(t *testing.T) {
	inFolder(t, "a/k=1/p.csv", "n 1.50 ", "b/k=2/p.csv", "n 1.50 ")
	a, b := openSource(t, Source{Paths: []string{"a"}}, connector.Request{Digest: true}), openSource(t, Source{Paths: []string{"b"}}, connector.Request{Digest: true})
	a.Info().KeepText(0)
	a.Info().KeepText(1)
	if rows, _ := drain(t, a); a.Info().Digest == b.Info().Digest || rows != "1.50,1" || a.Info().Schema.Field(1).Type.ID() != arrow.STRING {
		t.Errorf("got %q and %+v", rows, a.Info())
	}
}

func TestAFileCountsTheRowsThatAFilterSkips(t *testing.T) {
	const rows = 140_000 // More than a row group.
	var text strings.Builder
	text.WriteString("n ")
	for n := range rows {
		fmt.Fprint(&text, n, " ")
	}
	inFolder(t, "a.parquet", text.String())
	reader := openSource(t, Source{Paths: []string{"a.parquet"}}, connector.Request{})
	condition, err := expr.Parse("n > 139000")
	check(t, err)
	filter, err := condition.Filter(reader.Info().Schema)
	check(t, err)
	where.Skip(reader.Info(), filter)
	event, err := reader.Next(t.Context())
	check(t, err)
	defer event.Record.Release()
	values := event.Record.Column(0).(*array.Int64).Int64Values()
	if last := values[len(values)-1]; values[0] == 0 || event.Position != last+1 {
		t.Errorf("the batch from %d to %d has the position %d", values[0], last, event.Position)
	}
}
