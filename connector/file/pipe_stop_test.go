package file

import (
	"context"
	"errors"
	"io"
	"testing"
	"testing/synctest"
	"time"

	"github.com/braid-fabric/braid/connector"
)

func TestAStopThatClosesThePipeIsNotTheEndOfTheInput(t *testing.T) {
	for name, c := range map[string]struct {
		last      string
		silence   time.Duration
		stopAfter time.Duration
		rows      int64
		whole     bool
	}{
		"a silent program":    {"", time.Second, time.Millisecond, 1, false},
		"in a line":           {"2\n3", 0, time.Millisecond, 2, false},
		"a stop much later":   {"2\n3", 0, time.Second, 3, true},
		"silent, and no stop": {"", time.Second, time.Second, 1, true},
	} {
		synctest.Test(t, func(t *testing.T) {
			stdin, program := io.Pipe()
			ctx, stop := context.WithCancel(t.Context())
			defer stop()
			go func() {
				_, _ = io.WriteString(program, "n\n1\n")
				time.Sleep(time.Second)
				_, _ = io.WriteString(program, c.last)
				time.Sleep(c.silence)
				program.Close()
				time.AfterFunc(c.stopAfter, stop)
			}()
			reader, err := Source{Paths: []string{"-"}, Stdin: stdin}.Open(t.Context(), connector.Request{})
			check(t, err)
			defer reader.Close(nil)
			var rows int64
			var event connector.Event
			for err == nil && event.Kind != connector.End {
				if event, err = reader.Next(ctx); err == nil && event.Kind == connector.Batch {
					rows += event.Record.NumRows()
				}
			}
			if whole := err == nil && !event.Cut; whole != c.whole || rows != c.rows || err != nil && !errors.Is(err, context.Canceled) {
				t.Errorf("%s: %d rows, and then %v, %v", name, rows, event, err)
			}
		})
	}
}
