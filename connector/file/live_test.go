package file

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/flow"
)

// nextRows returns the next batch as CSV, without its header.
func nextRows(t *testing.T, r array.RecordReader) string {
	t.Helper()
	if !r.Next() {
		t.Fatalf("no batch: %v", r.Err())
	}
	out, err := encode(t, Sink{}, r.Schema(), r.Record())
	check(t, err)
	_, rows, _ := strings.Cut(out, "\n")
	return rows
}

// trickle opens a pipe that gets one piece a second, from the first second on.
func trickle(t *testing.T, options Source, pieces ...string) array.RecordReader {
	in, out := io.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer out.Close()
		for _, piece := range pieces {
			time.Sleep(time.Second)
			_, _ = io.WriteString(out, piece)
		}
		time.Sleep(time.Second)
	}()
	t.Cleanup(func() { _ = in.Close(); <-done })
	options.Stdin = in
	reader, err := openRecords(t.Context(), []string{"-"}, options)
	check(t, err)
	t.Cleanup(reader.Release)
	return reader
}

func TestLiveRowsComeAtOnce(t *testing.T) {
	for name, pieces := range map[string][]string{
		"CSV":  {"Run 4\n", "n,s\n", "1,a\n", "2,\"b\n", "c\"\n3,\xc3", "\xa9\n"},
		"JSON": {"\n", "{\"n\":1,", "\"s\":\"a\"}\n", "{\"n\":2,\"s\":\"b\\", "nc\"}\n{\"n\":3,", "\"s\":\"é\"}\n"},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				began := time.Now()
				reader := trickle(t, Source{}, pieces...)
				for i, want := range []string{"1,a\n", "2,\"b\nc\"\n", "3,é\n"} {
					same(t, nextRows(t, reader), want)
					if late := time.Since(began) - []time.Duration{3, 5, 6}[i]*time.Second; late < 0 || late > 50*time.Millisecond {
						t.Errorf("row %d came %v after its last byte, in virtual time", i+1, late)
					}
				}
				if reader.Next() || reader.Err() != nil || flow.Origin(reader).Info().Lifetime != connector.Live {
					t.Errorf("want a clean end, got %v", reader.Err())
				}
			})
		})
	}
}

func TestLateValueStopsAPipe(t *testing.T) {
	for _, c := range []struct{ first, later, want, cure string }{
		{"id\n1\n", "2\n0.5\n", "line 4|`type id=float`", "id=float"},
		{"v\n1\n", "2\n007\n", "line 4|`type v=text`", "v=text"},
		{"v\n0.5\n", "2\n9007199254740993\n", "line 4|`type v=text`", "v=text"},
		{"v\n2024-01-01\n", "2024-01-02\n2024-01-02 10:00\n", "line 4|`type v=timestamp`", "v=timestamp"},
		{"v,\n1,\n", "2,\n3,x\n", "line 4|`type column2=text`", "column2=text"},
		{"{\"v\":1}\n", "{\"v\":2}\n{\"v\":3,\"w\":4}\n", "line 3|`type w=text`", "w=text"},
		{"{\"v\":1}\n", "{\"v\":2}\n{\"v\":\"3\"}\n", "line 3|`type v=text`", "v=text"},
		{"{\"v\":{\"a\":1}}\n", "{\"v\":null}\n{\"v\":{\"b\":1}}\n", "line 3|`type v.b=text`", "v.b=text"},
	} {
		t.Run(c.later, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				count := func(reader array.RecordReader) (rows int64) {
					for reader.Next() {
						rows += reader.Record().NumRows()
					}
					return rows
				}
				reader := trickle(t, Source{}, c.first, c.later)
				if rows := count(reader); rows != 2 {
					t.Errorf("got %d rows before the fault, want 2", rows)
				}
				wantError(t, reader.Err(), append(strings.Split(c.want, "|"), "stdin")...)
				reader = trickle(t, Source{Types: []string{c.cure}}, c.first, c.later)
				if rows := count(reader); rows != 3 || reader.Err() != nil {
					t.Errorf("with the flag, got %d rows and %v", rows, reader.Err())
				}
			})
		})
	}
}

func TestReleaseAndCancelEndAWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader := trickle(t, Source{}, "v\n1\n", "2\n")
		nextRows(t, reader)
		got := make(chan bool)
		go func() { got <- reader.Next() }()
		synctest.Wait()
		if reader.Release(); <-got || reader.Err() == nil {
			t.Error("Next went on after Release")
		}

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		in, out := io.Pipe()
		defer out.Close()
		if _, err := openRecords(ctx, []string{"-"}, Source{Stdin: in}); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("got %v", err)
		}
	})
}

func TestAStoppedPipeGivesWhatItHasTaken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		reader := flow.Origin(trickle(t, Source{}, "n\n1\n", "2\n", "3\n4", "5\n"))
		time.Sleep(2500 * time.Millisecond)
		stopped, stop := context.WithCancel(t.Context())
		stop()
		for rows := int64(0); ; {
			event, err := reader.Next(stopped)
			if err != nil {
				if rows != 3 || !errors.Is(err, context.Canceled) {
					t.Errorf("got %d rows, and then %v", rows, err)
				}
				return
			}
			rows += event.Record.NumRows()
		}
	})
}
