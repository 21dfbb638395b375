package textfile

import (
	"strings"
	"testing"
)

const campbell = `"TOA5","hill","CR300"` + "\r\n" + `"TIMESTAMP","RECORD","Batt"` + "\r\n" + `"TS","RN","Volts"` + "\r\n" + `"","","Min"` + "\r\n"

func TestLoggersLayouts(t *testing.T) {
	readExamples(t, []example{
		{name: "Campbell", file: campbell + `"2024-01-02 03:00:00",7,"NAN"` + "\r\n" + campbell + `"2024-01-02 04:00:00",8,12.5` + "\r\n",
			want: "TIMESTAMP,RECORD,Batt|2024-01-02T03:00:00,7,NaN|2024-01-02T04:00:00,8,12.5", wantNotes: "line 2|repeat the header"},
		{name: "a buoy", file: "#YY  MM DD hh mm  WVHT\n#yr  mo dy hr mn     m\n2023 12 31 23 40    MM\n2024 01 01 00 10  1.25\n",
			trial: with(Settings{Nulls: []string{"MM"}, CombineTime: []string{"t=YY,MM,DD,hh,mm"}}),
			want:  "YY,MM,DD,hh,mm,WVHT,t|2023,12,31,23,40,,2023-12-31T23:40:00|2024,01,01,00,10,1.25,2024-01-01T00:10:00", wantNotes: "line 2 gives units"},
		{name: "NumPy", file: "# x y\n1.0e+00 2.5e+00\n3.0e+00 4.0e+00\n", want: "x,y|1,2.5|3,4"},
		{name: "columns under a title", file: "Station 4, north\n\n  day   low  high\n-----  ----  ----\n    1   2.5     8\n    2   3.5     9\n",
			want: "day,low,high|1,2.5,8|2,3.5,9", wantNotes: "line 3|line 4"},
		{name: "prose is one column", file: "home address\n12 Main\n7 High\n", want: "home address|12 Main|7 High", wantNotes: "`delimiter space`"},
		{name: "times are one column", file: "start time\n2024-01-02 10:00:00\n", want: "start time|2024-01-02T10:00:00"},
		{name: "names and units behind marks", file: "# made today\n# t,v\n# s,mV\n1,2\n", want: "t,v|1,2", wantNotes: "line 3 gives units"},
		{name: "dashes", file: "t,v\n-,--\n1,2\n", want: "t,v|1,2", wantNotes: "line 2 gives units"},
		{name: "dashes kept", file: "t,v\n-,--\n1,2\n", trial: with(Settings{SkipAfterHeader: new(0)}), want: "t,v|,|1,2"},
		{name: "a rule over text", file: "a,b\n---,---\nx,y\n", want: "a,b|x,y", wantNotes: "line 2"},
		{name: "a title and units", file: "Run,four\nt,v\nyyyy-mm-dd,W/m^2\n2024-01-02,2\n", want: "t,v|2024-01-02,2",
			trial: with(Settings{Skip: new(1), SkipAfterHeader: new(1)})},
		{name: "a title and known units", file: "Run four\nt,v\nyyyy-mm-dd,W/m^2\n2024-01-02,2\n", want: "t,v|2024-01-02,2", wantNotes: "line 2|line 3 gives units"},
		{name: "unknown units", file: "t,v\nticks,furlongs\n1,2\n", want: "t,v|ticks,furlongs|1,2", wantNotes: "`skip-after-header 1`"},
		{name: "units skipped", file: "Run 4\nt,v\nticks,furlongs\n,mean\n1,2\nt,v\nticks,furlongs\n,mean\n3,4\n", trial: with(Settings{SkipAfterHeader: new(2)}),
			want: "t,v|1,2|3,4", wantTypes: "int64 int64", wantNotes: "line 2"},
		{name: "text names behind a mark", file: "# port,coast\nHull,east\nBude,west\n", want: "Hull,east|Bude,west", wantNotes: "`skip 0`"},
		{name: "that advice", file: "# port,coast\nHull,east\nBude,west\n", trial: with(Settings{Skip: new(0)}), want: "port,coast|Hull,east|Bude,west"},
		{name: "repeated names", file: "v,q,w,q,,column5\n1,A,2,B,x,y\n", want: "v,q,w,q_2,column5_2,column5|1,A,2,B,x,y", wantNotes: `"q_2"`},
		{name: "a restart with a title", file: "Opened Monday\ndoor,state\nA1,open\nOpened Tuesday\ndoor,state\nB1,shut\n", want: "door,state|A1,open|B1,shut", wantNotes: "repeat the header"},
		{name: "a restart with other columns", file: "a,b\n1,2\nb,a\n3,4\n", trial: setAside, wantError: "line 3|another order"},
	})
}

func TestFilesWithoutAHeader(t *testing.T) {
	names := with(Settings{Names: []string{"k", "v"}})
	readExamples(t, []example{
		{name: "named", file: "1,a\n2,b\n", trial: names, want: "k,v|1,a|2,b"},
		{name: "trailing delimiters", file: "1,a,\n2,b,\n", trial: names, want: "k,v|1,a|2,b"},
		{name: "too few names", file: "1,a,x\n", trial: names, wantError: "3 fields|2 names"},
		{name: "those names", file: "k,v\n1,a\n", more: []string{"2,b\n"}, trial: names, want: "k,v|1,a|2,b", wantNotes: "1: line 1 repeats"},
		{name: "a header in one", file: "1,a\n", more: []string{"n,s\n2,b\n"}, trial: with(Settings{NoHeader: true}),
			want: "column1,column2|1,a|n,s|2,b", wantNotes: "2: line 1 looks like a header"},
		{name: "a header in the first", file: "n,s\n1,a\n", more: []string{"2,b\n"}, want: "n,s|1,a|2,b", wantNotes: "2: it has no header"},
		{name: "years are names", file: "land,2019\nPeru,1\n", more: []string{"land,2020\nPeru,2\n"}, want: "land,2019|Peru,1|land,2020|Peru,2"},
	})
}

func TestBelowTheTable(t *testing.T) {
	const table, rows = "t,v\n2024-01-02,0.1\n2024-01-03,0.30000000000000004\n", "t,v|2024-01-02,0.1|2024-01-03,0.30000000000000004"
	var examples []example
	for name, below := range map[string]string{
		"a legend": "\nv: level, in metres\n(c) Survey, 2001-2024, all rights\n", "a count": "(2 rows)\n", "padded": ",\nSource: us,\n",
		"a total": "Total,0.400000000000000040001", "a quote": "\r\n\"Level is rough\r\n",
	} {
		examples = append(examples, example{name: name, file: table + below, want: rows, wantTypes: "date32 float64", wantNotes: "below the table"})
	}
	readExamples(t, append(examples, []example{
		{name: "a total that fits", file: "k,v\na,0.1\nb,0.2\nTotal,0.300000000000000016653\n", want: "k,v|a,0.1|b,0.2|Total,0.3", wantTypes: "utf8 float64", wantNotes: "line 4|totals"},
		{name: "a total kept", file: table + "Total,0.4\n", trial: with(Settings{Types: []string{"t=text"}}), want: rows + "|Total,0.4", wantNotes: "line 4|totals"},
		{name: "below text", file: "a,b\nx,y\n\nEnd of list\n", want: "a,b|x,y", wantNotes: "from line 4"},
		{name: "a row cut short", file: table + "\n2024-01-0", wantError: "line 5|1 fields|`bad-rows FILE`"},
		{name: "notes between rows", file: table + "\nSecond run\n2024-01-04,1\n", wantError: "line 5|1 fields"},
		{name: "the end of a field", file: "n,s\n1,\"a\n\nSee: this\"\n", want: "n,s|1,a\n\nSee: this"},
	}...))
}

func TestQuotes(t *testing.T) {
	const tabs = "n\ts\tm\n1\t\"long\t4\n2\tnut\t5\n3\tpipe 2\"\t6\n"
	many := strings.Repeat("3,ok\n", 20)
	readExamples(t, []example{
		{name: "stray among tabs", file: tabs, want: `n,s,m|1,"long,4|2,nut,5|3,pipe 2",6`, wantNotes: "stray quote|line 2"},
		{name: "strict", file: tabs, trial: with(Settings{Quotes: "strict"}), want: "n,s,m|1,long\t4\n2\tnut\t5\n3\tpipe 2,6"},
		{name: "alone among tabs", file: "n\ts\n1\t\"long\n2\tnut\n", want: `n,s|1,"long|2,nut`, wantNotes: "stray quote"},
		{name: "stray among commas", file: strings.ReplaceAll(tabs, "\t", ","), want: "n,s,m|1,long,4\n2,nut,5\n3,pipe 2,6", wantNotes: "`quotes none`"},
		{name: "none", file: strings.ReplaceAll(tabs, "\t", ","), trial: with(Settings{Quotes: "none"}), want: `n,s,m|1,"long,4|2,nut,5|3,pipe 2",6`},
		{name: "an address", file: "n,s\n1,\"Main St\nSalem, OR\"\n", want: "n,s|1,Main St\nSalem, OR"},
		{name: "closed far away", file: "n,s\n1,\"a\n" + many + "4,5\"\n", wantError: "line 2|never closed|`quotes strict`"},
	})
}

func TestBadRows(t *testing.T) {
	gap := strings.Repeat("\x00", 40)
	readExamples(t, []example{
		{name: "ragged", file: "a,b\r\n1\r\n2,3\r\n4,5,6\r\n7,8\r\n9", trial: setAside, want: "a,b|2,3|7,8", wantTypes: "int64 int64", wantBad: "2:1|4:4,5,6|6:9"},
		{name: "misfits", file: "a,b\n1,2\n\"x\", y\n3,4\n", trial: trial{tolerant: true, Settings: Settings{Types: []string{"a=int", "b=int"}}}, want: "a,b|1,2|3,4", wantBad: `3:"x", y`},
		{name: "a quote cut short", file: "\"s\",\"n\"\n\"a\",1\n\"b\n\"c\",3\n\"d", trial: setAside, want: "s,n|a,1|c,3", wantBad: `3:"b|5:"d`},
		{name: "noise in UTF-8", file: "s,n\né,1\n\xfe\xff,2\nü,3\n", trial: setAside, want: "s,n|é,1|ü,3", wantBad: "3:\xfe\xff,2"},
		{name: "noise before UTF-8", file: "s,n\n\xe9,1\n\xff\"#,,\nü,3\n", trial: setAside, want: "s,n|é,1|ü,3", wantBad: "3:\xff\"#,,", wantNotes: "1252"},
		{name: "zeros between rows", file: "k,v\na,1\n" + gap + "b,2\n" + gap, want: "k,v|a,1|b,2", wantNotes: "zero bytes|line 3"},
		{name: "zeros before the header", file: gap + "k,v\na,1\n", want: "k,v|a,1"},
		{name: "zeros at the end of a row", file: "k,v\na,1" + gap, want: "k,v|a,1", wantNotes: "zero bytes"},
		{name: "zeros in a row", file: "k,v\na,1\nb" + gap + "c,3\n", wantError: "line 3|zero bytes|`bad-rows FILE`"},
		{name: "that row set aside", file: "k,v\na,1\nb,2" + gap + "c,3\n", trial: setAside, want: "k,v|a,1|c,3", wantBad: "3:b,2", wantNotes: "zero bytes"},
		{name: "zeros before a line end", file: "k,v\na,1\nb,2" + gap + "\nc,3\n", want: "k,v|a,1|b,2|c,3", wantTypes: "utf8 int64", wantNotes: "zero bytes"},
		{name: "zeros as padding", file: "k,v\na\x00\x00,1\n", want: "k,v|a\x00\x00,1"},
		{name: "JSON", file: "{\"a\":1}\n{\"a\":\n{\"a\":3}\nnoise\n{\"a\":\"x\n{\"a\":6,\"a\":6}\n{\"a\":7" + gap + "{\"a\":8}\n" + gap + "{\"a\":9}\n{\"a\"", trial: setAside,
			want: "a|1|3|8|9", wantBad: `2:{"a":|4:noise|5:{"a":"x|6:{"a":6,"a":6}|7:{"a":7|9:{"a"`},
		{name: "JSON over lines", file: "[\n {\n  \"a\": oops,\n  \"b\": {}\n },\n {\n  \"a\": 2\n }\n]\n", trial: setAside, want: "a|2", wantBad: "2:{\n  \"a\": oops,\n  \"b\": {}\n }"},
	})
}
