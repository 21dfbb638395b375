package file

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/braid-fabric/braid/connector"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
)

func appendBytes(t *testing.T, path, data string) {
	t.Helper()
	file, err := os.OpenFile(path, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600)
	check(t, err)
	_, err = file.WriteString(data)
	check(t, errors.Join(err, file.Close()))
}

func appendTo(t *testing.T, path, lines string) {
	t.Helper()
	appendBytes(t, path, strings.ReplaceAll(lines, " ", "\n"))
}

// A followJob plays a job with state.
type followJob struct {
	*testing.T
	source  Source
	request connector.Request
	reader  connector.Reader
	// restarts says that it is killed before each look.
	restarts bool
}

// following runs a test twice in virtual time: in one process, and in many.
func following(t *testing.T, name string, test func(j *followJob)) {
	for _, restarts := range []bool{false, true} {
		t.Run(fmt.Sprint(name, " ", restarts), func(t *testing.T) {
			inFolder(t)
			request := connector.Request{Resumption: &connector.Resumption{Dir: t.TempDir()}}
			synctest.Test(t, func(t *testing.T) {
				test(&followJob{T: t, source: Source{Follow: true}, request: request, restarts: restarts})
			})
		})
	}
}

func (j *followJob) start(paths ...string) {
	j.Helper()
	j.source.Paths = paths
	j.reader = openSource(j.T, j.source, j.request)
	j.request.Schema = j.reader.Info().Schema
}

// take returns up to so many batches, as far as they come within some seconds.
func (j *followJob) take(batches int) (string, error) {
	j.Helper()
	if j.restarts {
		check(j, j.reader.Close(errClosed))
		j.start(j.source.Paths...)
	}
	var rows []string
	for batches > 0 {
		type result struct {
			connector.Event
			err error
		}
		// A context that ends would stop the reader for good, so a Next that waits is left for the next call.
		next := make(chan result, 1)
		if waiting, ok := j.reader.(*waitingReader); ok {
			j.reader = waiting.Reader
			go func() { event, err := waiting.wait(); next <- result{event, err} }()
		} else {
			reader := j.reader
			go func() { event, err := reader.Next(context.Background()); next <- result{event, err} }()
		}
		select {
		case got := <-next:
			if got.err != nil || got.Kind == connector.End {
				return strings.Join(rows, " "), errors.Join(got.err, io.EOF)
			} else if got.Kind == connector.Batch {
				text, err := encode(j, Sink{}, j.request.Schema, got.Record)
				check(j, err)
				rows, j.request.Resumption.Saved, batches = append(rows, strings.Fields(text)[1:]...), got.Bookmark, batches-1
			}
		case <-time.After(5 * time.Second):
			synctest.Wait() // A poll that is due at this moment must not see the test's next step.
			j.reader, batches = &waitingReader{j.reader, func() (connector.Event, error) { got := <-next; return got.Event, got.err }}, 0
		}
	}
	return strings.Join(rows, " "), nil
}

type waitingReader struct {
	connector.Reader
	wait func() (connector.Event, error)
}

func (j *followJob) gets(want string) {
	j.Helper()
	got, err := j.take(1 << 20)
	check(j, err)
	same(j, got, want)
}

func (j *followJob) rotate(content string) {
	check(j, os.Rename("log", "log.1"))
	putFile(j.T, "log", content)
}

func TestARotatedFileIsUnderstoodAsTheFirst(t *testing.T) {
	for name, c := range map[string][4]string{
		"the columns change places": {"site,state north,open ", "north,open", "state,site shut,south ", "south,shut"},
		"each has a title":          {"Opened_4 n,v 1,5 2,6 ", "1,5 2,6", "Opened_5 n,v 3,7 ", "3,7"},
		"only the first a header":   {"n,v 1,5 ", "1,5", "2,6 3,7 ", "2,6 3,7"},
		"only the first a mark":     {"\ufeffn,v 1,5 ", "1,5", "n,v 2,6 ", "2,6"},
		"the order of dates":        {"d;v 13/03/2024;1,5 ", "2024-03-13,1.5", "d;v 01/04/2024;1.500 ", "2024-04-01,1500"},
		"JSON":                      {`{"a":1,"b":"x"} `, "1,x", `{"b":"y"} `, ",y"},
	} {
		following(t, name, func(j *followJob) {
			if name == "the order of dates" {
				j.source.Decimal = ","
			}
			putFile(j.T, "log", c[0])
			j.start("log")
			j.gets(c[1])
			j.rotate(c[2])
			j.gets(c[3])
			j.gets("")
		})
	}
}

func TestFollowedText(t *testing.T) {
	following(t, "rows come whole", func(j *followJob) {
		putFile(j.T, "log", "t,s 2024-03-04T10:00:00Z,a 2024-03-04T11:")
		j.start("log")
		j.gets("2024-03-04T10:00:00Z,a")
		appendTo(j.T, "log", "00:00Z,\"b c")
		j.gets("")
		appendTo(j.T, "log", "\" ")
		j.gets("2024-03-04T11:00:00Z,\"b c\"")
	})
	following(t, "a later file has the order of the one before it", func(j *followJob) {
		putFile(j.T, "log", "a,b 1,2 ")
		j.start("log")
		j.gets("1,2")
		j.rotate("b,a 4,3 ")
		j.gets("3,4")
		putFile(j.T, "log", "")
		j.gets("")
		putFile(j.T, "log", "6,5 ")
		j.gets("5,6")
	})
	following(t, "rotated before the first checkpoint", func(j *followJob) {
		putFile(j.T, "log", "n 1 ")
		j.start("log")
		j.rotate("n 2 ")
		j.gets("1 2")
	})
	following(t, "UTF-16 over zeros", func(j *followJob) {
		first, second := encoded(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), "n,s\n1,é\n"), "2\x00,\x00b\x00\n\x00"
		appendBytes(j.T, "log", first+strings.Repeat("\x00", 99))
		j.start("log")
		j.gets("1,é")
		file, err := os.OpenFile("log", os.O_WRONLY, 0)
		check(j, err)
		_, err = file.WriteAt([]byte(second), int64(len(first)))
		check(j, errors.Join(err, file.Close()))
		j.gets("2,b")
	})
	following(t, "compressed", func(j *followJob) {
		second := gzipped("2\n")
		appendBytes(j.T, "log", gzipped("n\n1\n"))
		j.start("log")
		j.gets("1")
		appendBytes(j.T, "log", second[:12])
		j.gets("")
		appendBytes(j.T, "log", second[12:])
		j.gets("2")
	})
	following(t, "a first line of text may be a new header", func(j *followJob) {
		core, logs := observer.New(zap.WarnLevel)
		j.request.Logger = zap.New(core)
		putFile(j.T, "log", "site,state north,open ")
		j.start("log")
		j.gets("north,open")
		j.rotate("place,status south,shut ")
		j.gets("place,status south,shut")
		if logs.FilterMessageSnippet(`line 1 ("place") is taken for a row`).Len() != 1 {
			j.Errorf("want one warning of the line, got %v", logs.All())
		}
	})
	following(t, "a fault has its file and its line", func(j *followJob) {
		putFile(j.T, "log", "n,v 1,2 ")
		j.start("log")
		j.gets("1,2")
		appendTo(j.T, "log", "3,4 5 ")
		rows, err := j.take(9)
		same(j, rows, "3,4")
		wantError(j, err, "log: line 4")
	})
}

func TestColumnsThatChangeStopAJobUntilTheyAreFixed(t *testing.T) {
	for name, c := range map[string]struct{ first, later, fault, advice, rows, warning string }{
		"a new column":     {"n,v 1,2 ", "w,n,v 5,3,4 ", `has column "w"`, "a new `state` folder", "3,4", `log: column "w" is new`},
		"a missing column": {"n,v 1,2 ", "n,w 3,5 ", `has column "w"`, "`union`", "3,", `log: column "v" is missing`},
		"only missing":     {"n,u,v 1,0,2 ", "n,v 3,4 ", `lacks column "u"`, "null", "3,,4", `log: column "u" is missing`},
		"a new key":        {`{"n":1} `, `{"w":{"x":[1]},"n":3} `, `column "w"`, "new state folder", "3", `log: the key "w" is new`},
		"a new nested key": {`{"d":{"n":1}} `, `{"d":{"n":3,"w":5}} `, `column "d.w"`, "d.w=text", `"{""n"":3}"`, `log: the key "d.w" is new`},
	} {
		following(t, name, func(j *followJob) {
			core, logs := observer.New(zap.WarnLevel)
			j.request.Logger = zap.New(core)
			putFile(j.T, "log", c.first)
			j.start("log")
			_, err := j.take(9)
			check(j, err)
			j.rotate(c.later)
			_, err = j.take(9)
			wantError(j, err, "log: ", c.fault, c.advice, "`fixed-columns`")

			query := strings.Join(j.source.Describe(), "\n")
			j.source.FixedColumns = true
			same(j, strings.Join(j.source.Describe(), "\n"), query)
			check(j, j.reader.Close(errClosed))
			j.start("log")
			j.gets(c.rows)
			if logs.FilterMessageSnippet(c.warning).Len() != 1 {
				j.Errorf("want one warning with %q, got %v", c.warning, logs.All())
			}
		})
	}
}

func TestAFollowedTableThatIsEditedIsReadAgain(t *testing.T) {
	table := func(gain string) string {
		return "k,gain " + strings.Repeat("a,1 ", 999) + "b," + gain + " " + strings.Repeat("c,1 ", 999)
	}
	for _, name := range []string{"gains.csv", "gains.arrows"} {
		for how, written := range map[string]string{"in place": name, "by a rename": "." + name} {
			following(t, name+" "+how, func(j *followJob) {
				core, logs := observer.New(zap.WarnLevel)
				j.request.Logger = zap.New(core)
				for i, gain := range []string{"2", "2", "7"} {
					path := "in/" + written
					if i == 0 {
						path = "in/" + name
					}
					putFile(j.T, path, table(gain))
					check(j, errors.Join(os.Chtimes(path, time.Time{}, time.Now()), os.Rename(path, "in/"+name)))
					if i == 0 {
						j.start("in")
					}
					if i == 1 {
						j.gets("")
					} else {
						j.gets(strings.Join(strings.Fields(table(gain))[1:], " "))
					}
				}
				if name == "gains.csv" && logs.FilterMessageSnippet("rows may come twice").Len() != 1 {
					j.Errorf("want one warning of the edit, got %v", logs.All())
				}
			})
		}
	}
}

func TestFollowedFolder(t *testing.T) {
	following(t, "files of each format appear", func(j *followJob) {
		putFile(j.T, "in/k=1/a.parquet", "n,s 1,a ")
		j.start("in")
		j.gets("1,a,1")
		for i, format := range []Format{Parquet, ArrowFile, ArrowStream, CSV} {
			content, path := convert(j, format, Source{}, save(j, fmt.Sprintf("s,n\nb,%d\n", i))).output, fmt.Sprint("in/k=2/", i)
			putFile(j.T, path, "")
			appendBytes(j.T, path, content[:len(content)/2])
			j.gets("")
			appendBytes(j.T, path, content[len(content)/2:])
			j.gets(fmt.Sprint(i, ",b,2"))
		}
	})
	for _, format := range []Format{Parquet, ArrowStream, CSV} {
		following(t, "a stop within "+string(format), func(j *followJob) {
			var want, got []string
			for i := range 9000 {
				want = append(want, fmt.Sprint(i))
			}
			j.source.batchBytes = 2 << 10
			putFile(j.T, "in/.a", "")
			appendBytes(j.T, "in/a", convert(j, format, j.source.withoutFollow(), save(j, "id\n"+strings.Join(want, "\n")+"\n")).output)
			j.start("in")
			for rows := " "; rows != ""; got = append(got, rows) {
				var err error
				rows, err = j.take(1)
				check(j, err)
			}
			if same(j, strings.Join(got, " "), strings.Join(want, " ")+" "); len(got) < 4 {
				j.Errorf("only %d batches", len(got)-1)
			}
		})
	}
}

func (s Source) withoutFollow() Source {
	s.Follow = false
	return s
}

func TestAFollowedFileIsIdleOnceForEachPause(t *testing.T) {
	inFolder(t, "log", "n 1 ")
	synctest.Test(t, func(t *testing.T) {
		reader := openSource(t, Source{Paths: []string{"log"}, Follow: true}, connector.Request{})
		rows, _ := drain(t, reader)
		same(t, rows, "1")
		for _, pause := range []time.Duration{time.Second, time.Hour} {
			time.AfterFunc(pause/10, func() { appendTo(t, "log", "2 ") })
			began := time.Now()
			rows, _ = drain(t, reader)
			if late := time.Since(began) - pause/10; rows != "2" || late > min(pause/100, 250*time.Millisecond) {
				t.Errorf("got %q, %v late in virtual time", rows, late)
			}
		}
	})
}

func TestAPipeGoesOnUnderItsSchema(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		request := connector.Request{Resumption: &connector.Resumption{Dir: t.TempDir()}}
		for _, c := range [][2]string{
			{"d;v 13/03/2024;1,5 ", "2024-03-13,1.5"},
			{"01/04/2024;2 ", "2024-04-01,2"},
			{"v;d 3;02/04/2024 ", "2024-04-02,3"},
			{"", ""},
		} {
			in, out := io.Pipe()
			write := func() { _, _ = io.WriteString(out, strings.ReplaceAll(c[0], " ", "\n")) }
			if request.Schema == nil {
				go write()
			}
			reader := openSource(t, Source{Paths: []string{"-"}, Stdin: in}, request)
			if request.Schema != nil { // Open has not waited.
				go write()
			}
			request.Schema = reader.Info().Schema
			rows, _ := drain(t, reader)
			same(t, rows, c[1])
			check(t, out.Close())
			if event, err := reader.Next(t.Context()); event.Kind != connector.End {
				t.Errorf("got %v and %v", event, err)
			}
		}
	})
}

func TestAStoppedPipeWithStateKeepsItsUnreadLines(t *testing.T) {
	if !canPoll {
		t.Skip("a read that is under way cannot be called off here")
	}
	in, out, err := os.Pipe()
	check(t, err)
	defer in.Close()
	write := func(text string) {
		_, err := out.WriteString(text)
		check(t, err)
	}
	write("n,v\n1,1\n2,")
	reader := openSource(t, Source{Paths: []string{"-"}, Stdin: in}, connector.Request{Resumption: &connector.Resumption{Dir: t.TempDir()}})
	rows, _ := drain(t, reader)
	same(t, rows, "1,1")
	stopped, stop := context.WithCancel(t.Context())
	stop()
	write("2\n3,3\n")
	check(t, out.Close())
	given := int64(0)
	for err == nil {
		var event connector.Event
		if event, err = reader.Next(stopped); event.Kind == connector.End {
			break
		} else if event.Record != nil {
			given += event.Record.NumRows()
		}
	}
	// The read that was waiting may have taken both lines.
	if left, _ := io.ReadAll(in); given+int64(strings.Count(string(left), "3,3\n")) != 2 || (given == 1 && string(left) != "3,3\n") {
		t.Errorf("%d rows were given, and %q is left", given, left)
	}
}
