package file

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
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
	"go.uber.org/zap/zaptest/observer"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/disk"
	"github.com/braid-fabric/braid/internal/disk/disktest"
)

var readingSchema = arrow.NewSchema([]arrow.Field{
	{Name: "n", Type: arrow.PrimitiveTypes.Int64},
	{Name: "time", Type: &arrow.TimestampType{Unit: arrow.Second, TimeZone: "UTC"}},
	{Name: "site", Type: arrow.BinaryTypes.String},
}, nil)

// A reading is a row whose time is so many hours after the start of 1970.
type reading struct {
	n, hour int
	site    string
}

func readings(rows ...reading) connector.Event {
	b := array.NewRecordBuilder(memory.DefaultAllocator, readingSchema)
	for _, r := range rows {
		b.Field(0).(*array.Int64Builder).Append(int64(r.n))
		b.Field(1).(*array.TimestampBuilder).Append(arrow.Timestamp(r.hour * 3600))
		b.Field(2).(*array.StringBuilder).Append(r.site)
	}
	return connector.Event{Kind: connector.Batch, Record: b.NewRecord()}
}

func watermarkAt(hour int) connector.Event {
	times := readings(reading{hour: hour}).Record.Column(1)
	return connector.Event{Kind: connector.Watermark, Record: array.NewRecord(arrow.NewSchema(readingSchema.Fields()[1:2], nil), []arrow.Array{times}, 1)}
}

// A testLake is a partitioned output on a disk in memory.
type testLake struct {
	connector.Writer
	t    *testing.T
	disk *disktest.Disk
	logs *observer.ObservedLogs
}

func openTestLake(t *testing.T, sink Sink, offer connector.Offer, wrap func(disk.FS) disk.FS) *testLake {
	core, logs := observer.New(zap.WarnLevel)
	l := &testLake{t: t, disk: disktest.New(1), logs: logs}
	offer.Logger, offer.Interrupt, offer.SpillDir = zap.New(core), func(err error) { t.Error(err) }, "spill"
	if offer.Schema == nil {
		offer.Schema = readingSchema
	}
	var fsys disk.FS = l.disk.Start(nil)
	if wrap != nil {
		fsys = wrap(fsys)
	}
	var err error
	l.Writer, err = sink.Open(disk.With(t.Context(), fsys), offer)
	check(t, err)
	return l
}

func (l *testLake) write(events ...connector.Event) {
	l.t.Helper()
	for _, event := range events {
		check(l.t, l.Write(event))
	}
}

func (l *testLake) commit() {
	l.t.Helper()
	check(l.t, testWriter{l.Writer}.Commit())
}

// firstFields returns the first field of each row of a CSV file.
func firstFields(content string) (fields []string) {
	_, rows, _ := strings.Cut(content, "\n")
	for line := range strings.FieldsSeq(rows) {
		field, _, _ := strings.Cut(line, ",")
		fields = append(fields, field)
	}
	return fields
}

// has checks all files on the disk, each as its path and the first field of its rows.
func (l *testLake) has(want ...string) {
	l.t.Helper()
	var got []string
	for path, content := range l.disk.Files("/") {
		got = append(got, fmt.Sprint(path, firstFields(string(content))))
	}
	slices.Sort(got)
	same(l.t, strings.Join(got, "\n"), strings.Join(want, "\n"))
}

func pause(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func TestAPeriodIsFinishedWhenAWatermarkPassesIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := openTestLake(t, Sink{Path: "l/day={time:%F}/site={site}/p.csv"}, connector.Offer{}, nil)
		l.write(readings(reading{1, 5, "a"}, reading{2, 23, "b"}, reading{3, 23, "a"}), watermarkAt(23))
		pause(time.Hour)
		l.has()
		l.write(watermarkAt(24))
		first := []string{"l/day=1970-01-01/site=a/p-000001.csv[1 3]", "l/day=1970-01-01/site=b/p-000001.csv[2]"}
		l.has(first...)

		l.write(readings(reading{4, 2, "b"}, reading{5, 24, "a"}), watermarkAt(25), readings(reading{6, 3, "b"}))
		l.has(first...)
		pause(leastLateQuiet)
		l.has(append(first, "l/day=1970-01-01/site=b/p-000002.csv[4 6]")...)
		l.commit()
		l.has(append(first, "l/day=1970-01-01/site=b/p-000002.csv[4 6]", "l/day=1970-01-02/site=a/p-000001.csv[5]")...)
	})
}

func TestWithoutWatermarksTheRowsTellTheTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := openTestLake(t, Sink{Path: "l/{time:%Y/%j}.csv"}, connector.Offer{}, nil)
		l.write(readings(reading{1, 5, "a"}))
		pause(time.Hour)
		l.has()
		l.write(readings(reading{2, 24, "a"}))
		pause(orderlyQuiet)
		l.has("l/1970/001-000001.csv[1]")

		for n := range 200 { // An instrument whose clock is a day behind.
			l.write(readings(reading{n, 5, "a"}))
			pause(10 * time.Second)
		}
		pause(mostLateQuiet)
		files, rows := l.disk.Files("l"), 0
		for _, content := range files {
			rows += len(firstFields(string(content)))
		}
		if len(files) > 6 || rows != 201 {
			t.Errorf("%d rows are in %d files", rows, len(files))
		}
		l.commit()
	})
}

func TestPathsFollowTheZone(t *testing.T) {
	zone, err := time.LoadLocation("America/New_York")
	check(t, err)
	l := openTestLake(t, Sink{Path: "l/{time:%F}/p.csv", Zone: zone}, connector.Offer{}, nil)
	const autumn = 297*24 + 4 // A day of 25 hours begins.
	l.write(readings(reading{1, -20, "a"}, reading{2, autumn - 1, "a"}, reading{3, autumn, "a"}, reading{4, autumn + 24, "a"}), watermarkAt(autumn+24))
	before := []string{"l/1969-12-30/p-000001.csv[1]", "l/1970-10-24/p-000001.csv[2]"}
	l.has(before...)
	l.write(watermarkAt(autumn + 25))
	l.has(append(before, "l/1970-10-25/p-000001.csv[3 4]")...)
	l.commit()
}

func TestEachPartitionRollsByItsOwnAge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := openTestLake(t, Sink{Path: "l/site={site}/p.csv", RollEvery: time.Hour}, connector.Offer{}, nil)
		l.write(readings(reading{1, 0, "a"}))
		pause(30 * time.Minute)
		l.write(readings(reading{2, 0, "a"}, reading{3, 0, "b"}))
		pause(30 * time.Minute)
		l.has("l/site=a/p-000001.csv[1 2]")
		pause(30 * time.Minute)
		l.has("l/site=a/p-000001.csv[1 2]", "l/site=b/p-000001.csv[3]")
		l.commit()
	})
}

func TestRolledPartitionsHaveAboutTheirSize(t *testing.T) {
	const size = 40 << 10
	for _, name := range []string{"p.parquet", "p.csv", "p.csv.zst"} {
		l := openTestLake(t, Sink{Path: "l/site={site}/" + name, RollSize: size}, connector.Offer{}, nil)
		random := rand.New(rand.NewPCG(1, 2))
		var rows []reading
		for range 120_000 {
			rows = append(rows, reading{random.IntN(1 << 30), 0, string(rune('a' + random.IntN(2)))})
		}
		l.write(readings(rows...))
		files := l.disk.Files("l") // The last of each partition is still open.
		for path, content := range files {
			if len(content) < size || len(content) > size*3/2 {
				t.Errorf("%s has %d bytes", path, len(content))
			}
		}
		if l.commit(); len(files) < 8 {
			t.Errorf("%s: only %d files have rolled", name, len(files))
		}
	}
}

func TestRowsInNoOrderMakeOneFileForEachPartition(t *testing.T) {
	const partitions, total = 1500, 90_000
	var mostOpen int64
	var l *testLake
	l = openTestLake(t, Sink{Path: "l/day={time:%F}/site={site}/p.csv"}, connector.Offer{Memory: 128 << 10, Info: connector.Info{Lifetime: connector.Finite}},
		func(fsys disk.FS) disk.FS {
			return watchedFS{fsys, func() {
				if l != nil {
					mostOpen = max(mostOpen, l.disk.Stats().Open)
				}
			}}
		})
	random, want := rand.New(rand.NewPCG(1, 2)), map[string][]string{}
	for n := 0; n < total; {
		var rows []reading
		for range 1 + random.IntN(2000) {
			p := random.IntN(partitions)
			rows = append(rows, reading{n, p % 30 * 24, fmt.Sprint("s", p/30)})
			path := fmt.Sprintf("l/day=1970-01-%02d/site=s%d/p-000001.csv", p%30+1, p/30)
			want[path], n = append(want[path], fmt.Sprint(n)), n+1
		}
		l.write(readings(rows...))
	}
	if runs := len(l.disk.Files("spill")); runs == 0 || runs > 32 {
		t.Errorf("the rows wait in %d files", runs)
	}
	l.commit()
	var files []string
	for _, path := range slices.Sorted(maps.Keys(want)) {
		files = append(files, fmt.Sprint(path, want[path]))
	}
	if l.has(files...); mostOpen > atOnce+2 {
		t.Errorf("%d files were open at once", mostOpen)
	}
}

type watchedFS struct {
	disk.FS
	opening func()
}

func (w watchedFS) Open(path string, flag int, perm fs.FileMode) (disk.File, error) {
	w.opening()
	return w.FS.Open(path, flag, perm)
}

func TestAFiniteJobThatFailsPublishesNothingAndALiveOneAll(t *testing.T) {
	for lifetime, want := range map[connector.Lifetime][]string{
		connector.Finite: nil,
		connector.Live:   {"l/1970-01-01-000001.csv[1]", "l/1970-01-02-000001.csv[2]"},
	} {
		l := openTestLake(t, Sink{Path: "l/{time:%F}.csv"}, connector.Offer{Info: connector.Info{Lifetime: lifetime}}, nil)
		l.write(readings(reading{1, 0, "a"}, reading{2, 24, "a"}), watermarkAt(24), connector.Event{Kind: connector.End, Cut: true})
		l.commit()
		l.has(want...)
	}
}

// A foldingFS takes folders for one if they differ only in case.
type foldingFS struct{ disk.FS }

func (f foldingFS) Mkdir(dir string, perm fs.FileMode) error {
	names, _ := f.List(filepath.Dir(dir))
	if slices.ContainsFunc(names, func(name string) bool { return strings.EqualFold(name, filepath.Base(dir)) }) {
		return fs.ErrExist
	}
	return f.FS.Mkdir(dir, perm)
}

func TestValuesThatDifferInCaseNeverShareAFolder(t *testing.T) {
	l := openTestLake(t, Sink{Path: "l/site={site}/p.csv"}, connector.Offer{}, func(fsys disk.FS) disk.FS { return foldingFS{fsys} })
	l.write(readings(reading{1, 0, "North"}, reading{2, 0, "north"}, reading{3, 0, "nOrth"}))
	l.commit()
	l.has("l/site=%6E%4Frth/p-000001.csv[3]", "l/site=%6Eorth/p-000001.csv[2]", "l/site=North/p-000001.csv[1]")
}

// A mountedFS has the folder l on a disk of its own.
type mountedFS struct{ disk.FS }

func (m mountedFS) Rename(from, to string) error {
	if strings.HasPrefix(from, "l") != strings.HasPrefix(to, "l") {
		return syscall.EXDEV
	}
	return m.FS.Rename(from, to)
}

func TestHiddenFilesLieBesideTheDataSetIfTheyCan(t *testing.T) {
	for want, wrap := range map[string]func(disk.FS) disk.FS{".l.": nil, "l/.braid.": func(fsys disk.FS) disk.FS { return mountedFS{fsys} }} {
		l := openTestLake(t, Sink{Path: "l/site={site}/p.csv"}, connector.Offer{}, wrap)
		l.write(readings(reading{1, 0, "a"}))
		check(t, l.Prepare())
		if paths := slices.Collect(maps.Keys(l.disk.Files("/"))); len(paths) != 1 || !strings.HasPrefix(paths[0], want) {
			t.Errorf("the files are %q, want one that starts with %s", paths, want)
		}
		l.commit()
		l.has("l/site=a/p-000001.csv[1]")
	}
}

func TestNoValueLeavesTheFolderOrHides(t *testing.T) {
	l := openTestLake(t, Sink{Path: "l/{site}/{site}.csv"}, connector.Offer{}, nil)
	l.write(readings(reading{1, 0, ".."}, reading{2, 0, "../../x"}, reading{3, 0, ""}, reading{4, 0, "_a"}, reading{5, 0, `\`}, reading{6, 0, "k=v"}))
	l.commit()
	l.has("l/%2E%2E/%2E%2E-000001.csv[1]", "l/%2E.%2F..%2Fx/%2E.%2F..%2Fx-000001.csv[2]", "l/%5C/%5C-000001.csv[5]",
		"l/%5Fa/%5Fa-000001.csv[4]", "l/empty/empty-000001.csv[3]", "l/k%3Dv/k%3Dv-000001.csv[6]")
}

func TestAKeyOfTextThatLooksLikeNumbersGetsOneMarker(t *testing.T) {
	l := openTestLake(t, Sink{Path: "l/{time:%d}/site={site}/p.csv", RollSize: 1}, connector.Offer{}, nil)
	l.write(readings(reading{1, 0, "007"}), readings(reading{2, 24, "7"}))
	l.commit()
	l.has("l/01/site=007/p-000001.csv[1]", "l/01/site=__TEXT__/p-000001.csv[]", "l/02/site=7/p-000001.csv[2]")
}

func writeLake(t *testing.T, sink Sink, record arrow.Record) error {
	if _, err := sink.Check(); err != nil {
		return err
	}
	w, err := create(sink.Path, record.Schema(), sink)
	if err != nil {
		return err
	}
	check(t, w.Write(record))
	return w.Commit()
}

func sortedLines(text string) string {
	return strings.Join(slices.Sorted(strings.Lines(text)), "")
}

func TestALakeReadsBackAsItWasWritten(t *testing.T) {
	long := strings.Repeat("é/", 200)
	texts := `"a", "A", "", null, "NULL", "null", "(null)", "__HIVE_DEFAULT_PARTITION__", "a/b", "..", ".", " x ", "%41", "~", "é", "e\u0301", "\n", "` +
		long + `1", "` + long + `2", "` + strings.Repeat("9", 300) + `"`
	for _, c := range []struct {
		kind    arrow.DataType
		values  string
		formats string
	}{
		{arrow.BinaryTypes.String, texts, "parquet arrow csv jsonl"},
		{arrow.BinaryTypes.LargeString, texts, "parquet"},
		{arrow.BinaryTypes.String, `"1", "2", null`, "parquet csv"},
		{arrow.BinaryTypes.String, `"` + long + `"`, "parquet csv"},
		{arrow.PrimitiveTypes.Int16, `-1, 0, null`, "parquet arrows"},
		{arrow.PrimitiveTypes.Uint64, `"18446744073709551615"`, "parquet"},
		{arrow.PrimitiveTypes.Float64, `1, 0.1, -1e300, "NaN", "-Inf"`, "parquet"},
		{arrow.FixedWidthTypes.Boolean, `true, false, null`, "parquet"},
		{arrow.FixedWidthTypes.Date32, `"1969-12-31", null`, "parquet csv"},
		{&arrow.Decimal128Type{Precision: 38, Scale: 4}, `"1234567890123456789012345678901234.0001", "-0.5"`, "parquet"},
		{&arrow.TimestampType{Unit: arrow.Nanosecond, TimeZone: "Asia/Kolkata"}, `"2024-01-02T03:04:05.000000006Z"`, "parquet"},
		{&arrow.TimestampType{Unit: arrow.Millisecond}, `"2024-01-02T03:04:05.006"`, "parquet"},
		{arrow.BinaryTypes.Binary, `"AP8v"`, "parquet"},
	} {
		keys, _, err := array.FromJSON(memory.DefaultAllocator, c.kind, strings.NewReader("["+c.values+"]"))
		check(t, err)
		schema := arrow.NewSchema([]arrow.Field{countedSchema.Field(0), {Name: "k", Type: c.kind, Nullable: true}}, nil)
		record := array.NewRecord(schema, []arrow.Array{countedRows(0, keys.Len()).Record.Column(0), keys}, int64(keys.Len()))
		want, err := encode(t, Sink{Format: JSONLines}, schema, record)
		check(t, err)
		for format := range strings.FieldsSeq(c.formats) {
			dir := t.TempDir()
			check(t, writeLake(t, Sink{Path: filepath.Join(dir, "k={k}", "p."+format)}, record))
			got := convert(t, JSONLines, Source{}, dir)
			if check(t, got.err); got.types != "int64 "+c.kind.String() {
				t.Errorf("%s in %s reads back as %s", c.kind, format, got.types)
			}
			same(t, sortedLines(got.output), sortedLines(want))
		}
	}
}

func TestALakeIsAddedToAndNeverOverwritten(t *testing.T) {
	t.Chdir(t.TempDir())
	check(t, os.MkdirAll("l/site=a", 0o777))
	check(t, errors.Join(os.WriteFile("l/site=a/p.csv", []byte("n\n0\n"), 0o600), os.WriteFile("l/site=a/p-000007.csv", []byte("n\n0\n"), 0o600)))
	for n := range 2 {
		check(t, writeLake(t, Sink{Path: "l/site={site}/p.csv"}, readings(reading{n + 1, 0, "a"}).Record))
	}
	for name, want := range map[string]string{"p.csv": "0", "p-000007.csv": "0", "p-000008.csv": "1", "p-000009.csv": "2"} {
		same(t, firstFields(load(t, "l/site=a/"+name))[0], want)
	}
}

func TestFilesThatCannotBeNamedAreKept(t *testing.T) {
	t.Chdir(t.TempDir())
	check(t, errors.Join(os.Mkdir("l", 0o777), os.WriteFile("l/site=a", nil, 0o600)))
	wantError(t, writeLake(t, Sink{Path: "l/site={site}/p.csv"}, readings(reading{1, 0, "a"}).Record), "site=a", "names.txt")
	notes, _ := filepath.Glob(".l.*.partial/names.txt")
	name, path, _ := strings.Cut(load(t, notes[0]), "\t")
	same(t, filepath.ToSlash(path), "l/site=a/p.csv\n")
	same(t, load(t, filepath.Join(filepath.Dir(notes[0]), name)), "n,time\n1,1970-01-01T00:00:00Z\n")
}

func TestBracesThatWereLiteralStayLiteral(t *testing.T) {
	t.Chdir(t.TempDir())
	check(t, errors.Join(os.Mkdir("{site}", 0o777), os.WriteFile("old-{site}.csv", nil, 0o600)))
	for _, path := range []string{"out{1}.csv", "out{}.csv", "out{{site}}.csv", "{site}/out.csv", "old-{site}.csv"} {
		check(t, writeLake(t, Sink{Path: path}, readings(reading{1, 0, "a"}).Record))
		same(t, load(t, path), "n,time,site\n1,1970-01-01T00:00:00Z,a\n")
	}
}

func TestAWrongTemplateIsAUsageError(t *testing.T) {
	t.Chdir(t.TempDir())
	for path, want := range map[string]string{
		"l/site={stie}/p.csv":    `"site"`,
		"l/{time:yyyy}/p.csv":    "{time:%F}",
		"l/{time:%Q}/p.csv":      "has no %Q",
		"l/{site:%F}/p.csv":      "needs timestamps or dates",
		"l/site={site}/":         "the name of a file",
		"l/{site}/../../p.csv":   "the name of a file",
		"out-{tim:%F}.parquet":   `"time"`,
		"l/{site}/part.xlsx":     "cannot be written",
		"missing/out-{stie}.csv": `"site"`,
	} {
		err := writeLake(t, Sink{Path: path}, readings(reading{1, 0, "a"}).Record)
		if wantError(t, err, want); !errors.Is(err, connector.ErrUsage) {
			t.Errorf("%v is no usage error", err)
		}
	}
	if left, _ := os.ReadDir("."); len(left) > 0 {
		t.Errorf("%s was made", left[0].Name())
	}
}

func TestWhatOtherReadersWillMisreadIsWarnedOfOnce(t *testing.T) {
	long := strings.Repeat("x", 300)
	l := openTestLake(t, Sink{Path: "l/time={time:%F}/site={site}/p.csv"}, connector.Offer{}, nil)
	l.write(readings(reading{1, 0, long}, reading{2, 0, long + "y"}, reading{3, 0, "__HIVE_DEFAULT_PARTITION__"}))
	l.commit()
	for _, part := range []string{`have a column "time" too`, "too long for a folder", "read as null"} {
		if n := l.logs.FilterMessageSnippet(part).Len(); n != 1 {
			t.Errorf("%d warnings have %q: %v", n, part, l.logs.All())
		}
	}
}

func TestANameThatReadersPassOverIsWarnedOf(t *testing.T) {
	for path, want := range map[string]int{
		"l/_site={site}/p.csv": 1, "l/.site={site}/p.csv": 1, "l/site={site}/_p.csv": 1, "l/.{site}.csv": 1, "l/{site}/./p.csv": 0, "_l/site={site}/p_.csv": 0, "l/{site}/{site}.csv": 0,
	} {
		l := openTestLake(t, Sink{Path: path}, connector.Offer{}, nil)
		if l.commit(); l.logs.FilterMessageSnippet("pass over").Len() != want {
			t.Errorf("%s: the warnings are %v", path, l.logs.All())
		}
	}
}

func TestAColumnWhoseNameNoFolderCanGiveStaysInTheFiles(t *testing.T) {
	for _, name := range []string{"ok?", "a=b", "a%20b"} {
		schema := arrow.NewSchema([]arrow.Field{readingSchema.Field(0), {Name: name, Type: arrow.BinaryTypes.String}}, nil)
		row := readings(reading{1, 0, "x"}).Record
		l := openTestLake(t, Sink{Path: "l/" + name + "={" + name + "}/p.csv"}, connector.Offer{Info: connector.Info{Schema: schema}}, nil)
		l.write(connector.Event{Kind: connector.Batch, Record: array.NewRecord(schema, []arrow.Array{row.Column(0), row.Column(2)}, 1)})
		l.commit()
		same(t, string(l.disk.Files("/")["l/"+name+"=x/p-000001.csv"]), "n,"+name+"\n1,x\n")
	}
}

// A text file gives no type to a column that has no values, or no rows.
func TestATimeColumnWithoutATypeIsNull(t *testing.T) {
	schema := arrow.NewSchema([]arrow.Field{readingSchema.Field(0), {Name: "time", Type: arrow.Null, Nullable: true}}, nil)
	l := openTestLake(t, Sink{Path: "l/day={time:%F}/p.csv"}, connector.Offer{Info: connector.Info{Schema: schema}}, nil)
	columns := []arrow.Array{readings(reading{n: 1}).Record.Column(0), array.NewNull(1)}
	l.write(connector.Event{Kind: connector.Batch, Record: array.NewRecord(schema, columns, 1)})
	l.commit()
	l.has("l/day=__HIVE_DEFAULT_PARTITION__/p-000001.csv[1]")
}
