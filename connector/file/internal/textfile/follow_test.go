package textfile

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/unicode"
)

func TestALogAsItGrows(t *testing.T) {
	followExamples(t, []example{
		{name: "a fraction comes", file: "seq,level\n1,20\n", more: []string{"2,20.5\n"}, want: "seq,level|1,20|2,20.5", wantTypes: "int64 float64"},
		{name: "with a comma", file: "n;v\n1;20\n", more: []string{"2;20,5\n", "3;1.5\n"}, want: "n,v|1,20|2,20.5|3,1.5"},
		{name: "in JSON", file: `{"at":1700000000000,"k":1,"v":[20]}`, more: []string{`{"v":[20.5]}`}, want: "at,k,v|1700000000000,1,[20]|,,[20.5]", wantTypes: "int64 int64 list<item: float64, nullable>"},
		{name: "a key stays whole", file: "probe,v\n1,20\n", more: []string{"1.5,2\n"}, trial: trial{keys: []string{"probe"}}, wantError: "line 3|`type probe=float`"},
		{name: "units come first", file: "t,v\nms,hPa\n", more: []string{"1,2.5\n"}, want: "t,v|1,2.5", wantNotes: "line 2 gives units"},
		{name: "unknown ones", file: "t,v\nticks,furlongs\n", more: []string{"1,2.5\n"}, want: "t,v|ticks,furlongs|1,2.5", wantNotes: "`skip-after-header 1`"},
		{name: "Campbell", file: campbell[:30], more: []string{campbell[30:60], campbell[60:], "\"2024-01-02 03:00:00\",7,1\r", "\n"}, want: "TIMESTAMP,RECORD,Batt|2024-01-02T03:00:00,7,1", wantNotes: "line 2"},
		{name: "a reboot", file: "Boot one\nn,v\ns,V\n1,2\n", more: []string{"Boot two\n", "n,v\n", "s,V\n", "3,4\n"}, want: "n,v|1,2|3,4", wantNotes: "repeat the header"},
		{name: "a reboot among text", file: "a,b\nup,left\n", more: []string{"a,b\ndown,right\n"}, want: "a,b|up,left|down,right", wantNotes: "repeat the header"},
		{name: "noise", file: "n,v\n1,5\n", more: []string{"2,\x81\n3,\xb57\n", "4,7\n"}, trial: setAside, want: "n,v|1,5|4,7", wantBad: "3:2,\x81|4:3,\xb57", wantNotes: "1252"},
		{name: "noise in JSON", file: `{"n":1}` + "\n", more: []string{"#$\n%&\n{\"n\":", "2}\n{\"m\":3}\n"}, trial: setAside, want: "n|1|2", wantBad: `3:%&|5:{"m":3}`},
		{name: "an open quote", file: "n,s\n1,ok\n", more: []string{"2,\"door\n3,ok\n", strings.Repeat("3,ok\n", 15)}, trial: setAside,
			want: "n,s|1,ok" + strings.Repeat("|3,ok", 16), wantBad: `3:2,"door`, wantNotes: "line 3: a quote is open"},
	})
}

func TestRotatedFiles(t *testing.T) {
	followExamples(t, []example{
		{name: "columns change places", file: "a,b\nup,left\n", more: []string{rotate, "b,a\n", "right,down\n", rotate, "back,in\n"}, want: "a,b|up,left|b,a|right,down|back,in",
			wantNotes: "taken for a row"},
		{name: "titles", file: "Opened 1 May\nn,v\n1,5\n", more: []string{rotate, "Opened 2 May, late\n", "n,v\n", "2,6\n"}, want: "n,v|1,5|2,6", wantNotes: "line 2"},
		{name: "no header", file: "n;v\n1;5,5\n", more: []string{rotate, "2;1.500\n"}, trial: with(Settings{Decimal: ","}), want: "n,v|1,5.5|2,1500"},
		{name: "no header to skip to", file: "Run\nn,v\n1,5\n", more: []string{rotate, "2,6\n3,7\nn,v\n4,8\n"}, trial: with(Settings{Skip: new(1)}), want: "n,v|1,5|2,6|3,7|4,8", wantNotes: "repeat"},
		{name: "the rest of a row", file: "n,v\n1,5\n", more: []string{rotate, "6\n3,7\n"}, trial: setAside, want: "n,v|1,5|3,7", wantBad: "1:6"},
		{name: "a mark in one", file: "\ufeffn,v\n1,5\n", more: []string{rotate, "n,v\n2,6\n", rotate, "\ufeff3,7\n"}, want: "n,v|1,5|2,6|3,7"},
		{name: "the first one's date order", file: "d,n\n13/01/2024,1\n", more: []string{rotate, "d,n\n01/02/2024,2\n"}, want: "d,n|2024-01-13,1|2024-02-01,2"},
		{name: "other columns", file: "n,v\n1,5\n", more: []string{rotate, "p,q\n2,6\n"}, want: "n,v|1,5|p,q|2,6"},
	})
}

// However a log grows, and with a restart at each step, it gives what the finished file does.
func TestResumingChangesNothing(t *testing.T) {
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("2,😀é\r\n3,\"a\r\nb\"\r\n4\r\n5,x\r\n")
	head16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String("n,s\r\n1,ü\r\n")
	sjis, _ := japanese.ShiftJIS.NewEncoder().String("2,東京\n3,表ｱ\n")
	random := rand.New(rand.NewPCG(1, 2))
	for _, log := range []struct{ head, rest, encoding string }{
		{head16, utf16[2:], ""},
		{"n,s\n1,a\n", sjis, "shift_jis"},
		{"n,s\n1,\xe9\n", "2,\xfc\xe9\n3,\xe9,\xe9\n4,x\n", ""},
		{"n,s\r1,a\r", "2,\"b\rc\"\r3\r4,é\r", ""},
		{"n\ts\n1\ta\n", "2\t\"b\n3\tc\"\n\x00\x00\x004\t\"d\ne\"\nn\ts\n5\tf\n\nEnd: here\n", ""},
		{`{"n":1,"s":"a"}`, "\n{\"n\":2,\n\"s\":\"é}\"}\n{\"n\":\"x\nnoise\n{\"n\":4}\n", ""},
	} {
		whole := trial{tolerant: true, Settings: Settings{Encoding: log.encoding}}
		blank := whole
		check(t, whole.files(t, log.head+log.rest))
		for range 40 {
			pieces := []string{log.head}
			for piece := range slices.Chunk([]byte(log.rest), 1+random.IntN(len(log.rest))) {
				pieces = append(pieces, string(piece))
			}
			tr := blank
			tr.batch = 1 + random.IntN(30)
			_, err := tr.follow(t, pieces...)
			check(t, err)
			same(t, tr.table, whole.table)
			if same(t, strings.Join(tr.bad, "|"), strings.Join(whole.bad, "|")); t.Failed() {
				t.Fatalf("in pieces: %q", pieces)
			}
		}
	}
}

// This is what the first release with state wrote.
func TestSavedStateStaysReadable(t *testing.T) {
	const layout = `{"version":1,"charset":{"western":true},"group":0,"delimited":{"delimiter":59,"newline":10,"names":["d","v","s"],"typed":[true,true,false],"header":"d;v;s","headerLine":1}}`
	const state = `{"version":1,"groups":[{"delimiter":59,"columns":[{"name":"d","type":"timestamp[us, tz=UTC]","order":2},` +
		`{"name":"v","type":"decimal(38, 2)","comma":true,"grouped":true},{"name":"s","type":"utf8"}]}],"last":` + layout + `}`
	var tr trial
	u := tr.understanding(t)
	check(t, u.Restore([]byte(state)))
	same(t, string(u.Save()), state)
	r, err := u.Resume(t.Context(), Input{Content: strings.NewReader("01/02/2024 10:00Z;1.500;\xe9\nx\n")}, Place{Offset: 100, Line: 7, Layout: layout})
	check(t, err)
	holds(t, tr.drain(r).Error(), "line 8")
	same(t, tr.table, "d,v,s|2024-02-01T10:00:00Z,1500.00,é")
	if place := r.Place(); place != (Place{Offset: 126, Line: 8, Layout: layout}) {
		t.Errorf("got %+v", place)
	}
	for from, to := range map[string]string{`{"version":1,"groups"`: `{"version":2,"groups"`, `"utf8"`: `"int3"`, `"group":0`: `"group":1`, `[true,true,false]`: `[]`, `}]}]`: ``} {
		if u.Restore([]byte(strings.Replace(state, from, to, 1))) == nil {
			t.Errorf("state with %s for %s was taken", to, from)
		}
	}
}

func TestDescribe(t *testing.T) {
	u := (&trial{}).understanding(t)
	f, err := u.Learn(t.Context(), Input{Content: strings.NewReader("Run\nd;v\n;\xb0C\n13/01/2024;1,5\n")})
	check(t, err)
	check(t, u.Settle())
	want := []Fact{{"format", "delimited text"}, {"encoding", "windows-1252"}, {"delimiter", "semicolon"}, {"header", "line 2"}, {"rows", "from line 4"}, {"day first", "d"}, {"decimal comma", "v"}}
	if got := f.Describe(); !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}
