package file

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector/file/internal/parquetio"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
)

func oneColumn(record arrow.Record, i int) arrow.Record {
	return array.NewRecord(arrow.NewSchema(record.Schema().Fields()[i:i+1], nil), record.Columns()[i:i+1], record.NumRows())
}

// crossBinary checks that each column has the same values after a trip, in
// slices, through each binary format, unless Parquet refuses its type.
func crossBinary(t *testing.T, records []arrow.Record) {
	for i := range int(records[0].NumCols()) {
		var column []arrow.Record
		for _, record := range records {
			column = append(column, oneColumn(record, i))
		}
		schema := column[0].Schema()
		want, err := encode(t, Sink{Format: JSONLines}, schema, column...)
		check(t, err)
		for _, f := range []Format{ArrowStream, ArrowFile, Parquet} {
			t.Run(fmt.Sprint(f, " ", schema.Field(0).Type), func(t *testing.T) {
				content, err := encode(t, Sink{Format: f}, schema, ipctest.Slices(column, 3)...)
				if errors.Is(err, parquetio.ErrUnsupported) && slices.ContainsFunc([]string{"union", "interval"}, func(name string) bool { return strings.Contains(err.Error(), name) }) {
					return
				}
				check(t, err)
				r := convert(t, JSONLines, Source{batchBytes: 64}, save(t, content))
				check(t, r.err)
				if name, _ := schema.Field(0).Metadata.GetValue("ARROW:extension:name"); f == Parquet && name == "arrow.uuid" {
					same(t, r.output, uuidsAsText(column))
					return
				}
				same(t, r.output, want)
			})
		}
	}
}

// uuidsAsText is what Parquet's UUIDs are read as.
func uuidsAsText(records []arrow.Record) (lines string) {
	for _, record := range records {
		uuids := record.Column(0).(*array.FixedSizeBinary)
		for i := range uuids.Len() {
			value := "null"
			if u := uuids.Value(i); uuids.IsValid(i) {
				value = fmt.Sprintf(`"%x-%x-%x-%x-%x"`, u[:4], u[4:6], u[6:8], u[8:10], u[10:])
			}
			lines += fmt.Sprintf("{%q:%s}\n", record.ColumnName(0), value)
		}
	}
	return lines
}

func TestEveryLayoutCrossesTheBinaryFormats(t *testing.T) {
	crossBinary(t, []arrow.Record{ipctest.Sample(t, 50)})
}

func TestBinaryFormatsOnPipesAndCompressed(t *testing.T) {
	for _, f := range []Format{ArrowStream, ArrowFile, Parquet} {
		content := convert(t, f, Source{}, save(t, clean)).output
		same(t, convert(t, CSV, Source{Stdin: strings.NewReader(content)}, "-").output, clean)
		same(t, asCSV(t, save(t, gzipped(content))), clean)
		empty := convert(t, f, Source{}, save(t, "a,b\n")).output
		same(t, asCSV(t, save(t, empty)), "a,b\n")
	}
}

func TestZonesSurviveAndFlagsApplyToBinaryFormats(t *testing.T) {
	const table = "local,utc,id\n2024-07-01T12:00:00,2024-07-01T12:00:00Z,7\n"
	for _, f := range []Format{ArrowFile, Parquet} {
		path := save(t, convert(t, f, Source{}, save(t, table)).output)
		same(t, asCSV(t, path), table)
		r := convert(t, JSONLines, Source{TimeZone: "Europe/Berlin", Types: []string{"id=text"}}, path)
		same(t, r.output, `{"local":"2024-07-01T10:00:00Z","utc":"2024-07-01T12:00:00Z","id":"7"}`+"\n")
		wantError(t, convert(t, CSV, Source{Types: []string{"local=int"}}, path).err, "row 1", `"local"`)
	}
}

func TestFloatsSurviveParquet(t *testing.T) {
	table := "v\n" + strings.Repeat("0\n-0\nNaN\n1.5\nInfinity\n", 3)
	same(t, asCSV(t, save(t, convert(t, Parquet, Source{}, save(t, table)).output)), table)
}

func TestParquetOutgrowsItsDictionaries(t *testing.T) {
	var table strings.Builder
	table.WriteString("n,s\n")
	for i := range 80_000 {
		fmt.Fprintf(&table, "%d,key-%d\n", i*7919, i)
	}
	same(t, asCSV(t, save(t, convert(t, Parquet, Source{}, save(t, table.String())).output)), table.String())
}

func TestBatchesAreCutByBytes(t *testing.T) {
	const batchBytes = 16 << 10
	table := save(t, "s\n"+strings.Repeat(strings.Repeat("x", 1000)+"\n", 2000))
	for _, f := range []Format{CSV, JSONLines, ArrowStream, ArrowFile, Parquet} {
		reader, err := openRecords(t.Context(), []string{save(t, convert(t, f, Source{batchBytes: 1 << 30}, table).output)}, Source{batchBytes: batchBytes})
		check(t, err)
		var rows int64
		for reader.Next() {
			if size := arrowipc.Size(reader.Record()); size > 3*batchBytes {
				t.Fatalf("%s: a batch has %d bytes", f, size)
			}
			rows += reader.Record().NumRows()
		}
		if reader.Release(); rows != 2000 {
			t.Errorf("%s: got %d rows, and %v", f, rows, reader.Err())
		}
	}
}

func TestBatchesStaySmallWhenRowsSwell(t *testing.T) {
	var sparse strings.Builder
	for i := range 5000 {
		fmt.Fprintf(&sparse, "{\"k%d\":1}\n", i)
	}
	late := "s\n" + strings.Repeat("x\n", 5000) + strings.Repeat(strings.Repeat("y", 10_000)+"\n", 500)
	for content, most := range map[string]int64{sparse.String(): 40 << 20, convert(t, Parquet, Source{}, save(t, late)).output: 1 << 20} {
		reader, err := openRecords(t.Context(), []string{save(t, content)}, Source{batchBytes: 16 << 10})
		check(t, err)
		for reader.Next() {
			if size := arrowipc.Size(reader.Record()); size > most {
				t.Fatalf("%.4s: a batch has %d bytes", content, size)
			}
		}
		check(t, reader.Err())
		reader.Release()
	}
}

func TestTruncatedFilesAreRefused(t *testing.T) {
	for _, f := range []Format{ArrowStream, ArrowFile, Parquet} {
		content := convert(t, f, Source{}, save(t, clean)).output
		for n := 8; n < len(content); n += 4 {
			path := save(t, content[:n])
			if err := convert(t, CSV, Source{}, path).err; err == nil || !strings.Contains(err.Error(), path) {
				t.Fatalf("%s cut at %d of %d: got %v", f, n, len(content), err)
			}
		}
	}
}

// binarySeeds returns a small file with nested columns in each binary format.
func binarySeeds(t testing.TB) (seeds []string) {
	path := save(t, strings.Repeat(`{"n":1,"s":"abc","l":[1.5,null],"o":{"b":true,"t":["2024-01-01"]},"d":0.12345678901234567890}`+"\n{}\n", 3))
	for _, f := range []Format{ArrowStream, ArrowFile, Parquet} {
		r := convert(t, f, Source{}, path)
		check(t, r.err)
		seeds = append(seeds, r.output)
	}
	return seeds
}

func TestDamageNeverPanics(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, seed := range binarySeeds(t) {
		refused := 0
		for range 300 {
			damaged := []byte(seed)
			damaged[random.IntN(len(damaged))] = byte(random.Uint32())
			if convert(t, CSV, Source{}, save(t, string(damaged))).err != nil {
				refused++
			}
		}
		if refused == 0 {
			t.Error("no damage was noticed")
		}
	}
}
