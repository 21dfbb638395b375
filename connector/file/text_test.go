package file

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	_ "time/tzdata"

	"github.com/klauspost/compress/zstd"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"

	"github.com/braid-fabric/braid/connector/file/internal/limit"

	"github.com/zeebo/xxh3"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc/ipctest"
	"github.com/braid-fabric/braid/internal/flow"
)

const clean = "day,site,temp,count\n2024-03-14,Zürich,1234.5,12\n2024-04-03,Oslo,-2.25,7\n"

func encoded(e encoding.Encoding, s string) string {
	out, _ := e.NewEncoder().String(s)
	return out
}

func gzipped(s string) string {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	_, _ = w.Write([]byte(s))
	_ = w.Close()
	return out.String()
}

func TestDialectsGiveTheCleanResult(t *testing.T) {
	swap := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(clean) }
	header, rows, _ := strings.Cut(clean, "\n")
	packer, _ := zstd.NewWriter(nil)
	for name, content := range map[string]string{
		"byte-order mark":      "\ufeff" + clean,
		"UTF-16":               encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), swap(",", "\t", "\n", "\r\n")),
		"UTF-16 with no mark":  encoded(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM), clean),
		"Windows-1252":         encoded(charmap.Windows1252, clean),
		"CRLF":                 swap("\n", "\r\n"),
		"CR":                   swap("\n", "\r"),
		"no last line end":     strings.TrimSpace(clean),
		"decimal commas":       swap(",", ";", ".", ","),
		"points for thousands": swap(",", ";", "1234.5", "1.234,5", ".", ","),
		"commas for thousands": swap("1234.5", `"1,234.5"`),
		"other minus signs":    swap("-2.25", "−2.25"),
		"full-width digits":    swap("-2.25", "－２．２５"),
		"trailing minus":       swap("-2.25", "2.25-"),
		"pipes":                swap(",", "|"),
		"blank rows":           "\n\n" + swap("\n", "\n\n  \n,,,\n"),
		"title":                "Readings, spring\n\n" + clean,
		"title without a gap":  "Readings\n" + clean,
		"padded title":         "Readings,,,\nAuthor,Ann,,\n,,,\n" + clean,
		"notes":                "Station: 4\nExported,2024-05-01\n" + clean,
		"comments":             "# logger 1.2, build 7\n# a,b,c,d\n" + swap("12\n", "12\n# restarted\n"),
		"commented header":     "# " + clean,
		"units":                header + "\n,,°C,(pcs)\n" + rows,
		"repeated header":      swap("12\n", "12\n"+header+"\n"),
		"Excel's sep line":     "sep=;\n" + swap(",", ";"),
		"spaces":               swap(",", " , ", "\n", " \n"),
		"all quoted":           `"` + strings.TrimSuffix(swap(",", `", "`, "\n", "\"\n\""), `"`),
		"trailing delimiters":  swap("\n", ",\n"),
		"trailing in rows":     header + "\n" + strings.ReplaceAll(rows, "\n", ",\n"),
		"trailing in header":   header + ",\n" + rows,
		"day first":            swap("2024-03-14", "14/03/2024", "2024-04-03", "03/04/2024"),
		"month first":          swap("2024-03-14", "3/14/24", "2024-04-03", "4/3/24"),
		"gzip":                 gzipped(header+"\n") + gzipped(rows),
		"zstd":                 string(packer.EncodeAll([]byte(clean), nil)),
		"JSON Lines":           `{"day":"2024-03-14","site":"Z\u00fcrich","temp":1234.5,"count":12}` + "\n\n" + `{"count":7,"temp":-225e-2,"site":"Oslo","day":"2024-04-03"}`,
		"JSON array":           "// export\n[\n {\"day\": \"2024-03-14\", \"site\": \"Zürich\",\n  \"temp\": 1234.5, \"count\": 12},\n" + `{"day":"2024-04-03","site":"Oslo","temp":-2.25,"count":7}]`,
	} {
		t.Run(name, func(t *testing.T) {
			for _, r := range []result{
				convert(t, CSV, Source{}, save(t, content)),
				convert(t, CSV, Source{batchBytes: 3}, save(t, content)),
				convert(t, CSV, Source{Stdin: strings.NewReader(content)}, "-"),
			} {
				check(t, r.err)
				same(t, r.output, clean)
				same(t, r.types, "date32 utf8 float64 int64")
			}
		})
	}
}

func TestColumnTypes(t *testing.T) {
	const zoned, unzoned = "timestamp[us, tz=UTC]", "timestamp[us]"
	for _, c := range []struct {
		cells, typ, want string // | parts cells
		options          Source
	}{
		{cells: "1|NA|N/A|null||-3", typ: "int64", want: "1|||||-3"},
		{cells: "a|NA|null||\"\"", typ: "utf8", want: "a|NA|null||\"\""},
		{cells: "a|NA|\"NA\"", typ: "utf8", want: "a||NA", options: Source{Nulls: []string{"NA"}}},
		{cells: "1|-999", typ: "int64", want: "1|", options: Source{Nulls: []string{"-999"}}},
		{cells: "NA|", typ: "null", want: "|"},
		{cells: "None|-", typ: "utf8"},
		{cells: "None|-|4", typ: "int64", want: "||4"},
		{cells: "10001|00501", typ: "utf8"},
		{cells: "007", typ: "int64", want: "7", options: Source{Types: []string{"V=int"}}},
		{cells: "1|12345678901234567890", typ: "utf8"},
		{cells: "1|9223372036854775808", typ: "utf8"},
		{cells: "9223372036854775807|-9223372036854775808", typ: "int64"},
		{cells: "+41446681800", typ: "utf8"},
		{cells: "1|+1.5E+00|.5|NaN|-inf|-0", typ: "float64", want: "1|1.5|0.5|NaN|-Infinity|-0"},
		{cells: "10.357019999999999|1700000000.1234567|5e-324", typ: "float64", want: "10.357019999999999|1700000000.1234567|5e-324"},
		{cells: "1.000000000000000056e-01", typ: "float64", want: "0.1"},
		{cells: "9007199254740993|0.5", typ: "decimal(38, 1)", want: "9007199254740993.0|0.5"},
		{cells: "1700000000.123456789", typ: "decimal(38, 9)"},
		{cells: "1e999|1", typ: "utf8"},
		{cells: "1.2.10|10.11.12|2024.1.2", typ: "utf8"},
		{cells: "10.100.200.100|10.100.200.101", typ: "utf8"},
		{cells: `"1,2"|"3,4"`, typ: "utf8"},
		{cells: `"1,234"|"12,345,678"`, typ: "int64", want: "1234|12345678"},
		{cells: `"1,234"`, typ: "float64", want: "1.234", options: Source{Decimal: ","}},
		{cells: "TRUE|false|NA", typ: "bool", want: "true|false|"},
		{cells: "yes|no", typ: "utf8"},
		{cells: "2024-02-29|NA|nan", typ: "date32", want: "2024-02-29||"},
		{cells: "2023-02-29|2024-01-01", typ: "utf8"},
		{cells: `2024/3/4|04.03.2024|4 Mar 2024|04-MAR-24|"March 4, 2024"`, typ: "date32", want: strings.Repeat("|2024-03-04", 5)[1:]},
		{cells: "2024-03-04|2024-03-04 5:06 PM|2024-03-04T12:00:00.25|3/14/2024 12:01:02 AM", typ: unzoned,
			want: "2024-03-04T00:00:00|2024-03-04T17:06:00|2024-03-04T12:00:00.25|2024-03-14T00:01:02"},
		{cells: `2024-03-04 12:00:00+00|2024-03-04T17:30:00+0530|2024-03-04 12:00:00 UTC|"Mon, 04 Mar 2024 12:00:00 GMT"|04/Mar/2024:07:00:00 -0500|20240304T120000Z`,
			typ: zoned, want: strings.Repeat("|2024-03-04T12:00:00Z", 6)[1:]},
		{cells: "1969-12-31T23:59:59.999999999Z", typ: "timestamp[ns, tz=UTC]"},
		{cells: "0001-01-01T00:00:00|9999-12-31T23:59:59.999999", typ: unzoned},
		{cells: "2024-01-01 12:00|2024-07-01 12:00|2024-07-01 12:00Z", typ: zoned,
			want: "2024-01-01T11:00:00Z|2024-07-01T10:00:00Z|2024-07-01T12:00:00Z", options: Source{TimeZone: "Europe/Berlin"}},
		{cells: "03/04/2024", typ: "date32", want: "2024-04-03", options: Source{TimeFormat: "%d/%m/%Y"}},
		{cells: "03/04/2024 10:00", typ: unzoned, want: "2024-03-04T10:00:00", options: Source{TimeFormat: "mdy"}},
		{cells: "20240304", typ: "date32", want: "2024-03-04", options: Source{TimeFormat: "%Y%m%d"}},
		{cells: "20240304|5", typ: "int64", options: Source{TimeFormat: "%Y%m%d"}},
		{cells: "2024.064 01h02", typ: unzoned, want: "2024-03-04T01:02:00", options: Source{TimeFormat: "%Y.%j %Hh%M"}},
		{cells: "1700000000.5|-1.5", typ: zoned, want: "2023-11-14T22:13:20.5Z|1969-12-31T23:59:58.5Z", options: Source{TimeFormat: "unix", Types: []string{"v=timestamp"}}},
		{cells: `"say \"hi\", ok"|5" disk|"Hi" she said`, typ: "utf8", want: `"say ""hi"", ok"|"5"" disk"|"""Hi"" she said"`},
	} {
		t.Run(c.cells, func(t *testing.T) {
			table := func(cells string) string { return "k,v\nx," + strings.ReplaceAll(cells, "|", "\nx,") + "\n" }
			if c.want == "" {
				c.want = c.cells
			}
			r := convert(t, CSV, c.options, save(t, table(c.cells)))
			check(t, r.err)
			same(t, r.types, "utf8 "+c.typ)
			same(t, r.output, table(c.want))
		})
	}
}

func TestHeadersThatLookOdd(t *testing.T) {
	for content, want := range map[string]string{
		",a\n0,x\n1,y\n":                         "column1,a\n0,x\n1,y\n",
		"0,1\n5,6\n":                             "",
		"country,2019,2020\nPeru,1,2\n":          "",
		"#id,name\nx,y\nz,w\n":                   "\"#id\",name\nx,y\nz,w\n",
		"#,name\n1,y\n":                          "\"#\",name\n1,y\n",
		"colour,n\n#fff,1\n":                     "colour,n\n\"#fff\",1\n",
		"PARENT,PAR1\nx,y\n":                     "",
		"PAR1,b\nx,y\n":                          "",
		"[mm],[s]\n1,2\n":                        "",
		"a,b,\nx,y,z\nu,v,w\n":                   "a,b,column3\nx,y,z\nu,v,w\n",
		"name\nAnn\nname\n":                      "",
		"a,b\nx,y\n1,2\n3,4\n":                   "",
		"a,b\n":                                  "",
		"a,a,a_2,a\n1,2,3,4\n":                   "a,a_3,a_2,a_4\n1,2,3,4\n",
		"T, C;H, %\n1,5;2,5\n":                   "\"T, C\",\"H, %\"\n1.5,2.5\n",
		"a;b\n1.234;2,5\n":                       "a,b\n1234,2.5\n",
		"id,tags\n1,a;b;c\n2,d;e;f\n":            "",
		"a,b,c\n1,,\n\n2,x,y\n3,4,5\n":           "a,b,c\n1,,\n2,x,y\n3,4,5\n",
		"a,b,c\nx,,\n\nu,v,w\n3,4,5\n":           "a,b,c\nx,,\nu,v,w\n3,4,5\n",
		"\"a\",\"b\"\n\"1\",\"\"\n\"2\",\"x\"\n": "a,b\n1,\n2,x\n",
	} {
		t.Run(content, func(t *testing.T) {
			if want == "" {
				want = content
			}
			same(t, asCSV(t, save(t, content)), want)
		})
	}
}

func TestRefusalsNameThePlaceAndTheCure(t *testing.T) {
	zero := 0
	for _, c := range []struct {
		content string
		options Source
		want    string // | parts what the error must hold
		cure    *Source
	}{
		{content: "d\n03/04/2024\n05/06/2024\n", want: `line 2|"d"|03/04/2024|time-format dmy`, cure: &Source{TimeFormat: "dmy"}},
		{content: "d\n13/04/2024\n04/13/2024\n", want: "no one order|`type d=text`", cure: &Source{Types: []string{"d=text"}}},
		{content: "t\n2024-01-01T00:00:00Z\n2024-01-01T01:00:00\n", want: "line 3|`time-zone`", cure: &Source{TimeZone: "UTC"}},
		{content: "t\n2024-10-27 02:30\n", options: Source{TimeZone: "Europe/Berlin"}, want: "line 2|twice", cure: &Source{TimeZone: "+01:00"}},
		{content: "t\n2024-03-31 02:30\n", options: Source{TimeZone: "Europe/Berlin"}, want: "line 2|never"},
		{content: "a;b\nx;1.234\n", want: "line 2|`decimal .`", cure: &Source{Decimal: "."}},
		{content: "a,b\nx,\"1,234\"\n", want: "line 2|`decimal ,`", cure: &Source{Decimal: "."}},
		{content: "1.5,2\n3.5,4\n", want: "line 1|`no-header`", cure: &Source{NoHeader: true}},
		{content: "x,5\ny,6\n", want: "`skip 0`", cure: &Source{Skip: &zero}},
		{content: encoded(japanese.ShiftJIS, "a\n東京都の気温\n"), want: "line 2|`encoding ", cure: &Source{Encoding: "cp932"}},
		{content: "a\né\n\xe9\n", want: "line 3|0xE9"},
		{content: "a,b\n1,2\n\"x\ny\",3\n4\n", want: "line 5|1 fields|has 2"},
		{content: "a,b\n1,2,3\n", want: "line 2|3 fields"},
		{content: "a,b\n1,2,3\n4,5,6\n7,8,9\n", want: "line 2|3 fields"},
		{content: "a,b\nx,y,z\nu,v,w\n", want: "line 2|3 fields"},
		{content: "a,b,c\n1,2\n3,4\n", want: "line 2|2 fields"},
		{content: "a;b\n1;2\n3;4;\n", want: "line 3|3 fields"},
		{content: "a,b\n1,\"x\n2,y\n", want: "line 2|never closed"},
		{content: "a,b\n1,\"x,y\"z\n", want: "line 2|closing quote"},
		{content: "a\n1\nx\n", options: Source{Types: []string{"a=int"}}, want: "line 3|\"x\"|`null`"},
		{content: "PK\x03\x04", want: "save the sheet as CSV"},
		{content: "\x01\x02\x03,\x04\n\x05,\x06\n", want: "not text"},
		{content: gzipped(clean)[:40], want: "gzip data is truncated"},
		{content: gzipped(gzipped(clean)), want: "compressed twice"},
		{content: "{\"a\":1}\n{\"a\":\n", want: "line 2|cut short"},
		{content: "{\"a\":1}\n{\"a\":2\n{\"a\":3}\n", want: "line 2|comma"},
		{content: "{\"a\":1}\n[2]\n", want: "line 2|starts with {"},
		{content: "{\"a\":1,\"a\":2}\n", want: "line 1|twice"},
		{content: `[{"a":1},{"a":2}`, want: "no closing ]"},
	} {
		t.Run(c.content, func(t *testing.T) {
			path := save(t, c.content)
			wantError(t, convert(t, CSV, c.options, path).err, append(strings.Split(c.want, "|"), path)...)
			if c.cure != nil {
				check(t, convert(t, CSV, *c.cure, path).err)
			}
		})
	}
}

func TestSurprisesAreNoted(t *testing.T) {
	for content, want := range map[string]string{
		"a\n1\n2\n#DIV/0!\n":  `line 4 holds "#DIV/0!"`,
		"Title\n\n" + clean:   "header is taken from line 3",
		"a\n\xe9\n":           "Windows-1252",
		"a,b\n1,2\n,\n":       "only delimiters are left out: 1",
		"a\n1\n\n2\n":         "blank",
		"t v\n1 x\n":          "`delimiter space`",
		`{"a":1} {"a":"one"}`: "several JSON types",
	} {
		if r := convert(t, CSV, Source{}, save(t, content)); r.err != nil || strings.Count(r.notes, want) != 1 {
			t.Errorf("%q: got notes %q and error %v, want %q once", content, r.notes, r.err, want)
		}
	}
	same(t, convert(t, CSV, Source{}, save(t, clean)).notes, "")
	same(t, convert(t, CSV, Source{Delimiter: "space"}, save(t, "  t   v\n 1 \"a b\" \n")).output, "t,v\n1,a b\n")
}

func TestLateValueWidensAFile(t *testing.T) {
	for late, want := range map[string]string{"1e3": "float64", "0.5": "float64", "007": "utf8", "x": "utf8"} {
		for _, layout := range [][2]string{{"v\n", "%v\n"}, {"", "{\"v\":%v}\n"}} {
			if layout[0] == "" && want == "utf8" {
				late = `"` + late + `"`
			}
			content := layout[0] + strings.Repeat(fmt.Sprintf(layout[1], 12), 8000) + fmt.Sprintf(layout[1], late)
			r := convert(t, CSV, Source{batchBytes: 1000}, save(t, content))
			check(t, r.err)
			same(t, r.types, want)
			same(t, r.output, "v\n"+strings.Repeat("12\n", 8000)+strings.NewReplacer("1e3", "1000", `"`, "").Replace(late)+"\n")
		}
	}
}

func TestSeveralFilesShareOneSchema(t *testing.T) {
	parquet := convert(t, Parquet, Source{}, save(t, "zip,v\nx,4\n")).output
	r := convert(t, CSV, Source{}, save(t, "zip,v\n10001,1\n"), save(t, ""), save(t, "V;zip\n0,5;00501\n"), save(t, `{"v":null,"zip":7}`), save(t, parquet))
	check(t, r.err)
	same(t, r.types, "utf8 float64")
	same(t, r.output, "zip,v\n10001,1\n00501,0.5\n7,\nx,4\n")
	other := save(t, "zip\n1\n")
	wantError(t, convert(t, CSV, Source{}, save(t, "zip,v\n1,2\n"), other).err, other, `"v"`)
}

func TestJSONShapes(t *testing.T) {
	r := convert(t, JSONLines, Source{}, save(t, `{"s":"12","l":[1,2.5],"o":{"a":[{"b":null}]},"n":NaN,"m":[1],"e":{}}
{"s":"\ud83d\ude00\t","l":[],"o":{"c":true,"a":[{"b":1},null]},"n":"NA","m":"x","late":12345678901234567890}
{"l":null}`))
	check(t, r.err)
	same(t, r.output, `{"s":"12","l":[1,2.5],"o":{"a":[{"b":null}],"c":null},"n":"NaN","m":"[1]","e":"{}","late":null}
{"s":"😀\t","l":[],"o":{"a":[{"b":1},null],"c":true},"n":null,"m":"x","e":null,"late":"12345678901234567890"}
{"s":null,"l":null,"o":null,"n":null,"m":null,"e":null,"late":null}
`)
}

func TestLimits(t *testing.T) {
	var keys strings.Builder
	for i := range limit.Columns + 1 {
		fmt.Fprintf(&keys, "{\"k%d\":1}\n", i)
	}
	cases := map[string]string{
		"columns": strings.Repeat("a,", limit.Columns+1) + "\n",
		"keys":    keys.String(),
		"nesting": `{"a":` + strings.Repeat("[", 1000) + "}",
	}
	if !testing.Short() {
		cases["a compressed endless row"] = gzipped("a\n1\n\"") + strings.Repeat(gzipped(strings.Repeat("x", 1<<20)), 10000)
	}
	for name, content := range cases {
		if err := convert(t, CSV, Source{}, save(t, content)).err; !errors.Is(err, limit.ErrExceeded) {
			t.Errorf("%s: got %v", name, err)
		}
	}
	long := "a,b\n1," + strings.Repeat("x", 2<<20) + "\n"
	same(t, asCSV(t, save(t, long)), long)
}

func TestBadOptionsAreUsageErrors(t *testing.T) {
	for flag, options := range map[string]Source{
		"`delimiter`": {Delimiter: "::"}, "`encoding`": {Encoding: "klingon"}, "`type`": {Types: []string{"a=real"}},
		"`time-format`": {TimeFormat: "DD/MM"}, "`time-zone`": {TimeZone: "Mars"}, "`decimal`": {Decimal: ";"},
	} {
		options.Paths = []string{"-"}
		err := options.Check()
		if wantError(t, err, flag); !errors.Is(err, connector.ErrUsage) {
			t.Errorf("%v is not ErrUsage", err)
		}
	}
	_, err := openRecords(t.Context(), []string{save(t, clean)}, Source{Types: []string{"SITE=text", "tmep=float"}})
	wantError(t, err, `did you mean "temp"`)
}

func TestATypeNeedSuitOnlyOneOfSeveralSources(t *testing.T) {
	for column, want := range map[string]bool{"a": true, "b": true, "c": false} {
		var errs []error
		for _, source := range (Source{Paths: []string{save(t, "a\n1\n"), save(t, "b\n1\n")}, Types: []string{column + "=text"}}).Split() {
			_, err := source.Open(t.Context(), connector.Request{Logger: zap.NewNop()})
			errs = append(errs, err)
		}
		if err := errors.Join(errs...); (err == nil) != want {
			t.Errorf("%s: got %v", column, err)
		}
	}
}

func TestSelectedColumnsOfSeveralFormats(t *testing.T) {
	const table = "a,b,c\n1,x,2.5\n"
	paths := []string{save(t, "C;A;b\n2,5;1;x\n")}
	for _, f := range []Format{Parquet, JSONLines, ArrowFile} {
		paths = append(paths, save(t, convert(t, f, Source{}, save(t, table)).output))
	}
	for _, types := range [][]string{nil, {"a=float"}} {
		reader, err := openRecords(t.Context(), paths, Source{Types: types})
		check(t, err)
		flow.Origin(reader).Info().Select([]int{1, 2, 0})
		flow.Origin(reader).Info().Select([]int{2, 0})
		got, err := encode(t, Sink{}, reader.Schema(), ipctest.ReadAll(t, reader)...)
		check(t, err)
		same(t, got, "C,A\n"+strings.Repeat("2.5,1\n", 4))
	}
}

func TestDigest(t *testing.T) {
	of := func(source Source, paths ...string) string {
		source.Paths = paths
		reader, err := source.Open(t.Context(), connector.Request{Digest: true, Logger: zap.NewNop()})
		check(t, err)
		defer reader.Close(nil)
		return reader.Info().Digest
	}
	base := of(Source{}, save(t, clean))
	same(t, of(Source{batchBytes: 9}, save(t, "\n"), save(t, clean)), base)
	same(t, of(Source{Stdin: strings.NewReader(clean)}, "-")+of(Source{Follow: true}, save(t, clean)), "")
	if base == "" || base == of(Source{}, save(t, strings.Replace(clean, "12", "13", 1))) || base == of(Source{Nulls: []string{"7"}}, save(t, clean)) {
		t.Error("the digest misses a change")
	}
	// It covers every byte, also of a format that is not read through when it is opened.
	long := convert(t, ArrowStream, Source{}, save(t, "n\n"+strings.Repeat("1\n", 100_000))).output
	want := xxh3.HashString128(fmt.Sprintf(`["" "" "" "" ""] -1 false [] [] %d %s %d %s`, len(long), long, 4, "n\n2\n"))
	same(t, of(Source{}, save(t, long), save(t, "n\n2\n")), fmt.Sprintf("1:%x", want.Bytes()))
}

func TestATypeReachesANestedFieldOfJSON(t *testing.T) {
	rows := save(t, `{"m":{"at":1700000000,"id":7},"m.id":8}`+"\n")
	r := convert(t, JSONLines, Source{Types: []string{"m.at=timestamp"}, TimeFormat: "unix"}, rows)
	check(t, r.err)
	same(t, r.output, `{"m":{"at":"2023-11-14T22:13:20Z","id":7},"m.id":8}`+"\n")

	following(t, "a key is declared before it comes", func(j *followJob) {
		j.source.Types = []string{"m.id=text", "m.late=int"}
		putFile(j.T, "log", `{"m.id":8,"m":{"id":7}} `)
		j.start("log")
		j.gets(`8,"{""id"":7,""late"":null}"`)
		appendTo(j.T, "log", `{"m.id":"x","m":{"late":1}} `)
		j.gets(`x,"{""id"":null,""late"":1}"`)
	})

	wantError(t, convert(t, CSV, Source{Types: []string{"m.nope=text"}}, rows).err, `no column "m.nope"`)
	parquet := save(t, convert(t, Parquet, Source{}, rows).output)
	wantError(t, convert(t, CSV, Source{Types: []string{"m.at=text"}}, parquet).err, `"m.at"`, "only in JSON")
}

func TestADoubtfulReadingIsToldWithAdviceThatEndsIt(t *testing.T) {
	for _, c := range []struct {
		content, warning string
		advised          Source
		want             string
	}{
		{"country,n\nNA,3\n", "`type country=text`", Source{Types: []string{"country=text"}}, "country,n\nNA,3\n"},
		{"a,b,n\nNA,NA,3\n", `"a" and 1 more`, Source{Nulls: []string{"NA"}}, "a,b,n\n,,3\n"},
		{"phone number\n555 1234\n555 9999\n", "`delimiter ,`", Source{Delimiter: ","}, "phone number\n555 1234\n555 9999\n"},
	} {
		path := filepath.Join(t.TempDir(), "in.csv")
		check(t, os.WriteFile(path, []byte(c.content), 0o600))
		if notes := convert(t, CSV, Source{}, path).notes; !strings.Contains(notes, c.warning) {
			t.Errorf("got the warnings %q, want one with %q", notes, c.warning)
		}
		r := convert(t, CSV, c.advised, path)
		same(t, r.output+r.notes, c.want)
	}
}
