package textfile

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/iotest"
	_ "time/tzdata"

	"github.com/apache/arrow/go/v15/arrow"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/braid-fabric/braid/connector/file/internal/render"
)

// A trial reads some files, and keeps all that came of it.
type trial struct {
	Settings
	keys     []string
	earlier  *arrow.Schema
	tolerant bool
	batch    int

	logs *observer.ObservedLogs
	// table has the header and the rows, with commas between cells and bars between lines.
	table, types string
	bad          []string
	header       string
}

func (tr *trial) understanding(t testing.TB) *Understanding {
	t.Helper()
	options, err := tr.Parse()
	check(t, err)
	core, logs := observer.New(zap.WarnLevel)
	tr.logs, options.Logger, options.BatchBytes, options.Keys, options.Earlier = logs, zap.New(core), cmp.Or(tr.batch, 1<<16), tr.keys, tr.earlier
	if tr.tolerant {
		options.BadRows = func(rows []BadRow) error {
			for _, row := range rows {
				tr.bad = append(tr.bad, fmt.Sprintf("%d:%s", row.Line, row.Text))
			}
			return nil
		}
	}
	return New(options)
}

func (tr *trial) notes() (all string) {
	for _, entry := range tr.logs.All() {
		all += entry.Message + "\n"
	}
	return all
}

// files reads finite files, which are named 1, 2 and so on.
func (tr *trial) files(t testing.TB, contents ...string) error {
	u := tr.understanding(t)
	var files []*File
	for i, content := range contents {
		f, err := u.Learn(t.Context(), Input{Name: fmt.Sprint(i + 1), Content: strings.NewReader(content)})
		if err != nil {
			return err
		}
		files = append(files, f)
	}
	if err := u.Settle(); err != nil {
		return err
	}
	for i, f := range files {
		r, err := f.Open(t.Context(), strings.NewReader(contents[i]))
		if err != nil {
			return err
		}
		if err := tr.drain(r); !errors.Is(err, io.EOF) {
			return err
		}
	}
	return nil
}

func (tr *trial) drain(r *Reader) error {
	var names, types []string
	for _, field := range r.Schema().Fields() {
		names, types = append(names, field.Name), append(types, field.Type.String())
	}
	if header := strings.Join(names, ","); header != tr.header {
		tr.table, tr.header, tr.types = strings.TrimPrefix(tr.table+"|"+header, "|"), header, strings.Join(types, " ")
	}
	for {
		record, err := r.Read()
		if err != nil {
			return err
		}
		for row := range int(record.NumRows()) {
			var cells []string
			for _, column := range record.Columns() {
				v, kind := render.Of(column)(nil, row)
				if kind == render.Null {
					v = nil
				}
				cells = append(cells, string(v))
			}
			tr.table += "|" + strings.Join(cells, ",")
		}
		record.Release()
	}
}

// rotate, among the pieces of a log, starts a new file.
const rotate = "(rotate)"

// follow reads a log after each piece that is added to it, each time as a new process would.
func (tr *trial) follow(t testing.TB, pieces ...string) (notes string, err error) {
	var (
		content         string
		saved           []byte
		place, previous Place
	)
	for _, piece := range append(pieces, rotate) {
		end := io.EOF
		if piece != rotate {
			content, end = content+piece, ErrCaughtUp
		}
		from := func(offset int64) Input {
			return Input{Name: "log", Followed: true, Content: io.MultiReader(strings.NewReader(content[offset:]), iotest.ErrReader(end))}
		}
		u := tr.understanding(t)
		if saved != nil {
			check(t, u.Restore(saved))
		} else if _, err = u.Learn(t.Context(), from(0)); err == nil {
			err, saved = u.Settle(), u.Save()
		}
		var r *Reader
		if saved != nil && place.Layout != "" {
			r, err = u.Resume(t.Context(), from(place.Offset), place)
		} else if saved != nil && (err == nil || errors.Is(err, ErrCaughtUp) || errors.Is(err, io.EOF)) {
			r, err = u.Continue(t.Context(), from(0), previous)
		}
		if r != nil {
			err, place = tr.drain(r), r.Place()
		}
		if notes += tr.notes(); !errors.Is(err, end) {
			return notes, err
		}
		if piece == rotate {
			content, previous, place = "", place, Place{}
		}
	}
	return notes, nil
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func same(t testing.TB, got, want string) {
	t.Helper()
	if got != want {
		t.Errorf("got\n%.2000q\nwant\n%.2000q", got, want)
	}
}

// holds checks that text has each of the parts between bars, or is empty if there are none.
func holds(t testing.TB, text, parts string) {
	t.Helper()
	for part := range strings.SplitSeq(parts, "|") {
		if !strings.Contains(text, part) || (parts == "" && text != "") {
			t.Errorf("got %q, want %q", text, part)
		}
	}
}

// An example is some files and what must come of them, however they are cut into blocks.
type example struct {
	name, file string
	more       []string
	trial
	want, wantTypes, wantNotes, wantBad, wantError string
}

func (e example) verify(t *testing.T, tr *trial, notes string, err error) {
	t.Helper()
	if e.wantError != "" {
		holds(t, fmt.Sprint(err), e.wantError)
		return
	}
	check(t, err)
	same(t, tr.table, e.want)
	same(t, tr.types, cmp.Or(e.wantTypes, tr.types))
	same(t, strings.Join(tr.bad, "|"), e.wantBad)
	holds(t, notes, e.wantNotes)
}

func readExamples(t *testing.T, examples []example) {
	for _, e := range examples {
		t.Run(e.name, func(t *testing.T) {
			for _, batch := range []int{1 << 16, 23, 1} {
				tr := e.trial
				tr.batch = batch
				err := tr.files(t, append([]string{e.file}, e.more...)...)
				if e.verify(t, &tr, tr.notes(), err); t.Failed() {
					t.Fatalf("with blocks of %d bytes", batch)
				}
			}
		})
	}
}

// followExamples takes file and more as the pieces of a log.
func followExamples(t *testing.T, examples []example) {
	for _, e := range examples {
		t.Run(e.name, func(t *testing.T) {
			notes, err := e.follow(t, append([]string{e.file}, e.more...)...)
			e.verify(t, &e.trial, notes, err)
		})
	}
}

func with(s Settings) trial { return trial{Settings: s} }

var setAside = trial{tolerant: true}
