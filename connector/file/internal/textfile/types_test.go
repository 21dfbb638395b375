package textfile

import (
	"strings"
	"testing"

	"github.com/apache/arrow/go/v15/arrow"
)

func TestValuesKeepTheirMeaning(t *testing.T) {
	readExamples(t, []example{
		{name: "addresses", file: "h;v\n10.200.100.255;1,5\n172.168.100.101;2\n", want: "h,v|10.200.100.255,1.5|172.168.100.101,2"},
		{name: "billions", file: "h;v\n1.200.100.255;1,5\n1.500;2\n", want: "h,v|1200100255,1.5|1500,2"},
		{name: "null numbers", file: "n;v\n-999.0;-999,00\n1;-9.99e2\n2;0,5\n", trial: with(Settings{Nulls: []string{"-999"}}), want: "n,v|,|1,|2,0.5", wantTypes: "int64 float64"},
		{name: "null numbers in JSON", file: `{"v":99.90}{"v":1}`, trial: with(Settings{Nulls: []string{"99.9"}}), want: "v||1", wantTypes: "int64"},
		{name: "keys that are versions", file: "k,v\n1.1,1.50\n1.10,2\n", trial: trial{keys: []string{"K"}}, want: "k,v|1.1,1.5|1.1,2", wantNotes: "line 3|`type k=text`"},
		{name: "keys that are numbers", file: "k,v\n1.0,1.50\n1.25,2\n", trial: trial{keys: []string{"k"}}, want: "k,v|1,1.5|1.25,2"},
		{name: "a leap second", file: "t\n2015-06-30T23:59:60.5Z\n2015-07-01T05:29:60+05:30\n", want: "t" + strings.Repeat("|2015-06-30T23:59:59.999999Z", 2), wantNotes: "line 2|leap second"},
		{name: "times of day", file: "a,b,c\n9:30:01.25,09:30,25:00:00\n01:00:00 PM,10:00,01:00:00\n", want: "a,b,c|09:30:01.25,09:30,25:00:00|13:00:00,10:00,01:00:00", wantTypes: "time64[us] utf8 utf8"},
		{name: "minutes of day", file: "a,b\n09:30,10:00\n", trial: with(Settings{Types: []string{"a=time-of-day", "b=time"}}), want: "a,b|09:30:00,10:00:00"},
		{name: "the last instant", file: "t\n2024-01-01 00:00:00.0000000\n9999-12-31 23:59:59.9999999\n", want: "t|2024-01-01T00:00:00|9999-12-31T23:59:59.999999"},
		{name: "nanoseconds for ever", file: "t\n2024-01-01T00:00:00.000000001\n9999-12-31\n", want: "t|2024-01-01T00:00:00.000000001|9999-12-31", wantNotes: "`type 't=timestamp[ns]'`"},
		{name: "that advice", file: "t\n0001-01-01\n9999-12-31\n", trial: with(Settings{Types: []string{"t=timestamp[ns]"}}), want: "t|1677-09-21T00:12:43.145224193|2262-04-11T23:47:16.854775807"},
	})
}

func TestFilesAreUnderstoodTogether(t *testing.T) {
	readExamples(t, []example{
		{name: "a date order", file: "d\n01/02/2024\n", more: []string{"D\n01/13/2024\n", `{"d":"01/03/2024"}`}, want: "d|2024-01-02|D|2024-01-13|d|2024-01-03"},
		{name: "none", file: "d\n", more: []string{"d\n01/02/2024\n"}, wantError: "2: line 2|`time-format dmy`"},
		{name: "each its own", file: "d\n13/01/2024\n", more: []string{"d\n01/14/2024\n"}, want: "d|2024-01-13|2024-01-14"},
		{name: "one between them", file: "d\n13/01/2024\n", more: []string{"d\n01/02/2024\n", "d\n01/14/2024\n"}, wantError: "2: line 2|ambiguous"},
		{name: "a decimal mark", file: "n\tv\n1\t2.500\n", more: []string{"n\tv\n2\t7,5\n"}, want: "n,v|1,2500|2,7.5"},
		{name: "a mark in another column", file: "a;b\n1.500;1\n", more: []string{"a;b\n2;0.5\n"}, want: "a,b|1.5,1|2,0.5"},
		{name: "each its own mark", file: "n;v\n1;2.5\n", more: []string{"n;v\n2;7,5\n"}, want: "n,v|1,2.5|2,7.5"},
		{name: "a mark between them", file: "n\tv\n1\t2.5\n", more: []string{"n\tv\n2\t7,5\n", "n\tv\n3\t1.500\n"}, wantError: "3: line 2|`decimal .`"},
		{name: "one type", file: "a,b\n-,9007199254740993\n", more: []string{"a,b\n1,0.5\n"}, want: "a,b|,9007199254740993.0|1,0.5"},
		{name: "JSON keys", file: `{"a":1}`, more: []string{`{"b":{"c":2}}`}, want: `a,b|1,|,{"c":2}`},
	})
}

func TestTypesOfAnEarlierRun(t *testing.T) {
	earlier := trial{earlier: arrow.NewSchema([]arrow.Field{
		{Name: "a", Type: arrow.BinaryTypes.String}, {Name: "b", Type: arrow.PrimitiveTypes.Float64}, {Name: "c", Type: &arrow.TimestampType{Unit: arrow.Nanosecond}},
	}, nil)}
	const types = "utf8 float64 timestamp[ns]"
	readExamples(t, []example{
		{name: "CSV", file: "a,b,c\n1,2,2024-01-02\n", trial: earlier, want: "a,b,c|1,2,2024-01-02T00:00:00", wantTypes: types},
		{name: "JSON", file: `{"b":2,"a":1}`, trial: earlier, want: "a,b,c|1,2,", wantTypes: types},
		{name: "a code", file: "a,b,c\n1,007,\n", trial: earlier, wantError: "line 2|`type b=text`"},
	})
}

func TestCombinedTimes(t *testing.T) {
	for _, c := range []struct{ header, row, format, want, wantError string }{
		{header: "Date,Time", row: "04.03.2024,7:05", want: "2024-03-04T07:05:00"},
		{header: "Date,Time", row: "3/14/24,1:02:03.5 PM", want: "2024-03-14T13:02:03.5"},
		{header: "Date,Time", row: "13/03/2004,18.05.09", want: "2004-03-13T18:05:09"},
		{header: "Date,Time", row: "2024-03-04,24:00", want: "2024-03-05T00:00:00"},
		{header: "Date,Time", row: "20240304,0030", want: "2024-03-04T00:30:00"},
		{header: "Date,Time", row: "20240304,30", format: "%Y%m%d %H%M%S", want: "2024-03-04T00:00:30"},
		{header: "Date,Time", row: "04-03-24,10:00:00", format: "dmy", want: "2024-03-04T10:00:00"},
		{header: "Date,Time", row: "2024-03-04,", want: ""},
		{header: "Date,Hour", row: "2024-03-04,7", want: "2024-03-04T07:00:00"},
		{header: "day,h,m,s", row: "2024-03-04,7,8,9.5", want: "2024-03-04T07:08:09.5"},
		{header: "year,month,day", row: "98,Mar,4", want: "1998-03-04T00:00:00"},
		{header: "Year,DOY,hhmm", row: "2024,64,5", want: "2024-03-04T00:05:00"},
		{header: "Date,Time", row: "2024-03-04,30", wantError: "line 2|ambiguous|`time-format "},
		{header: "y,m,d", row: "2023,2,29", wantError: "line 2|no date"},
		{header: "Date,Time", row: "2024-03-04,10:00Z", wantError: "line 2|`time-zone`"},
	} {
		t.Run(c.row, func(t *testing.T) {
			tr := with(Settings{CombineTime: []string{"at=" + c.header}, TimeFormat: c.format})
			if err := tr.files(t, c.header+"\n"+c.row+"\n"); c.wantError != "" || err != nil {
				example{wantError: c.wantError}.verify(t, &tr, "", err)
				return
			}
			same(t, tr.table[strings.LastIndexByte(tr.table, ',')+1:], c.want)
		})
	}
	replace := trial{tolerant: true, Settings: Settings{CombineTime: []string{"t=d,t"}, TimeZone: "+01:00"}}
	readExamples(t, []example{
		{name: "JSON", file: `{"t":"noon","d":"2024-03-04"}` + "\n" + `{"t":"10:00","d":"2024-03-04"}`, trial: replace,
			want: "t,d|2024-03-04T09:00:00Z,2024-03-04", wantBad: `1:{"t":"noon","d":"2024-03-04"}`},
		{name: "no such part", file: "d,tt\n1,2\n", trial: replace, wantError: "`combine-time`|did you mean"},
	})
}

func TestTheRepeatedHour(t *testing.T) {
	lines := func(format, times string) (all []string) {
		for at := range strings.FieldsSeq(times) {
			all = append(all, strings.Replace(format, "@", at, 1))
		}
		return all
	}
	berlin := with(Settings{TimeZone: "Europe/Berlin"})
	for local, utc := range map[string]string{
		"02:10 02:50 02:10 02:40 03:10":       "00:10 00:50 01:10 01:40 02:10",
		"02:50 02:50 02:00 02:00":             "00:50 00:50 01:00 01:00",
		"02:00 02:00 03:00":                   "",
		"03:10 02:10 02:50 02:10":             "02:10 01:10 00:50 00:10",
		"01:50 02:30 03:10":                   "",
		"01:50 02:30":                         "",
		"01:50 02:30 02:10 02:05 03:10":       "",
		"01:00 02:00 02:00 03:00":             "23:00 00:00 01:00 02:00",
		"01:00 01:00 02:00 02:00 02:00 02:00": "23:00 23:00 00:00 00:00 01:00 01:00",
		"01:00 02:00 02:00 02:00 03:00":       "",
		"01:59 01:58 02:10 02:09 02:55 02:05": "23:59 23:58 00:10 00:09 00:55 01:05",
	} {
		rows := lines("2024-10-27 @\n", local)
		e := example{name: local, file: "t\n" + strings.Join(rows, ""), trial: berlin, wantError: "twice|`time-zone +02:00`"}
		if utc != "" {
			e.want, e.wantError = "t"+strings.ReplaceAll(strings.Join(lines("|2024-10-27T@:00Z", utc), ""), "27T23", "26T23"), ""
			followExamples(t, []example{{name: local, file: "t\n", more: rows, trial: berlin, want: e.want}})
		}
		readExamples(t, []example{e})
	}
}
