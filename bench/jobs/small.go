package jobs

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/braid-fabric/braid/bench/internal/harness"
	"github.com/braid-fabric/braid/internal/rig/chaos"
)

const smallRows = 1000

// Small measures a join of two small files from two sources on loopback, from
// the start of the last process to the end of all three.
func Small(ctx context.Context, args []string, out io.Writer) error {
	o := harness.Options{Repeats: 9}
	if err := o.Flags("small").Parse(args); err != nil {
		return err
	}
	w, err := newWorkshop(ctx)
	if err != nil {
		return err
	}
	defer w.Close()
	for _, name := range []string{"left", "right"} {
		var text strings.Builder
		text.WriteString("key," + name + "\n")
		for i := range smallRows {
			fmt.Fprintf(&text, "%d,%d\n", i, i*i)
		}
		if err := os.WriteFile(w.Path(name+".csv"), []byte(text.String()), 0o600); err != nil {
			return err
		}
	}
	const together, sinkFirst, sourcesFirst = "All at once, ms", "Sink first, ms", "Sources first, ms"
	return harness.Comparison{
		Title:      fmt.Sprintf("small: two sources of %d rows joined on loopback, discovery included", smallRows),
		Contenders: []string{"braid"},
		Columns:    []harness.Column{{Title: together}, {Title: sinkFirst}, {Title: sourcesFirst}},
		Trial: func(ctx context.Context, _ string, round uint64) (harness.Result, error) {
			// The head start varies, so that it meets a retry timer at different phases.
			head := time.Second + time.Duration(round)*137*time.Millisecond%time.Second
			r := harness.Result{}
			for column, sinkLead := range map[string]time.Duration{together: 0, sinkFirst: head, sourcesFirst: -head} {
				took, err := w.smallJob(ctx, sinkLead)
				if err != nil {
					return nil, err
				}
				r[column] = took.Seconds() * 1e3
			}
			return r, nil
		},
	}.Run(ctx, o, out)
}

func (w *workshop) smallJob(ctx context.Context, sinkLead time.Duration) (time.Duration, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	free, err := chaos.FreePorts()
	if err != nil {
		return 0, err
	}
	addr := free.String()
	first := [][]string{w.command("join", "@left", "@right", "--on", "key", "--bind", addr, "-o", w.Path("out.csv"), "--summary", w.Path("summary.json"))}
	second := [][]string{
		w.command("send", w.Path("left.csv"), "--as", "left", "--seed", addr),
		w.command("send", w.Path("right.csv"), "--as", "right", "--seed", addr),
	}
	if sinkLead < 0 {
		first, second = second, first
	}
	var c crew
	defer c.stop()
	start := time.Now()
	for i, commands := range [][][]string{first, second} {
		if i == 1 && sinkLead != 0 {
			time.Sleep(sinkLead.Abs())
			start = time.Now()
		}
		for _, command := range commands {
			if _, err := c.start(ctx, command...); err != nil {
				return 0, err
			}
		}
	}
	if err := c.wait(); err != nil {
		return 0, err
	}
	took := time.Since(start)
	s, err := w.takeSummary()
	if err == nil && s.Rows != smallRows {
		err = fmt.Errorf("the join gave %d rows of %d", s.Rows, smallRows)
	}
	return took, err
}
