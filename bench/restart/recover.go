package restart

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/braid-fabric/braid/bench/internal/harness"
)

var (
	seconds   = harness.Column{Title: "Seconds", Decimals: 2}
	stateSize = harness.Column{Title: "State, MB"}
)

// Recover measures the time from the restart of a killed sink to its first new row. The sink
// is a hash join that holds a large table, and the row is the match of one that was logged while it was down.
func Recover(ctx context.Context, args []string, out io.Writer) error {
	options := harness.Options{Repeats: 5}
	flags := options.Flags("recover")
	megabytes := flags.Int64("megabytes", 100, "the size of the table")
	if err := flags.Parse(args); err != nil {
		return err
	}
	c := harness.Comparison{Title: fmt.Sprintf("recover: a hash join that holds %d MB", *megabytes), Contenders: []string{"braid"}, Columns: []harness.Column{seconds, stateSize}}
	return compare(ctx, c, options, out, func(ctx context.Context, s *site, _ string) (harness.Result, error) {
		return s.recover(ctx, *megabytes*1e6/rowBytes)
	})
}

func (s *site) recover(ctx context.Context, rows int64) (harness.Result, error) {
	log, err := s.startJoinSources(ctx, rows)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	join := []string{"join", "@log", "@table", "--on", "id", "--memory", "1GiB"}
	sink, err := s.start(ctx, nil, "sink", join...)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(s.awaitRows(ctx, "sink", rows+1), sink.Stop()); err != nil {
		return nil, err
	}
	news, size := fmt.Sprint(idOf(rows/2), ",after"), s.stateMegabytes("sink")
	if _, err := fmt.Fprintln(log, news); err != nil {
		return nil, err
	}

	printed, stdout := io.Pipe()
	defer printed.Close()
	began := time.Now()
	if sink, err = s.start(ctx, stdout, "sink", join...); err != nil {
		return nil, err
	}
	go func() { _ = stdout.CloseWithError(sink.Wait()) }()
	for lines := bufio.NewScanner(printed); lines.Scan(); {
		if strings.HasPrefix(lines.Text(), news) {
			return harness.Result{seconds.Title: time.Since(began).Seconds(), stateSize.Title: size}, nil
		}
	}
	return nil, errors.New("the sink ended without the new row")
}

// startJoinSources sends a table, and a log of one row that matches, which it returns.
func (s *site) startJoinSources(ctx context.Context, rows int64) (*os.File, error) {
	file, err := os.Create(s.path("table.arrows"))
	if err != nil {
		return nil, err
	}
	t, err := newTable(file)
	if err == nil {
		err = errors.Join(t.add(rows), t.Close())
	}
	if err = errors.Join(err, file.Close(), os.WriteFile(s.path("log.csv"), fmt.Appendf(nil, "id,when\n%d,before\n", idOf(1)), 0o600)); err != nil {
		return nil, err
	}
	_, tableErr := s.start(ctx, nil, "table", "send", file.Name(), "--as", "table")
	_, logErr := s.start(ctx, nil, "log", "send", s.path("log.csv"), "--follow", "--as", "log")
	if err := errors.Join(tableErr, logErr); err != nil {
		return nil, err
	}
	return os.OpenFile(s.path("log.csv"), os.O_WRONLY|os.O_APPEND, 0)
}
