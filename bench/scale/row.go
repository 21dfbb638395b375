package scale

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/braid-fabric/braid/bench/internal/harness"
	"github.com/braid-fabric/braid/fabric"
)

const rowGap = time.Second / 25

// Row measures the bytes on the network for each live row of a time and a float,
// at 25 rows a second. It counts the source's sealed data packets with their IP
// headers, from the hello to the end, but not acknowledgements or gossip.
func Row(ctx context.Context, args []string, out io.Writer) error {
	o := harness.Options{Repeats: 1, Duration: 20 * time.Second}
	if err := o.Flags("row").Parse(args); err != nil {
		return err
	}
	f, err := newFeed(ctx)
	if err != nil {
		return err
	}
	defer f.close()
	const perRow = "Bytes for each row"
	return harness.Comparison{
		Title:      "row: a time in microseconds and a float, 25 rows a second",
		Contenders: []string{"random float", "two decimals", "uncompressed"},
		Columns:    []harness.Column{{Title: perRow, Decimals: 1}},
		Trial: func(ctx context.Context, contender string, seed uint64) (harness.Result, error) {
			places, flags := -1, []string(nil)
			switch contender {
			case "two decimals":
				places = 2
			case "uncompressed":
				flags = []string{"--compress", "none"}
			}
			random := rand.New(rand.NewPCG(seed, 0))
			value := func() string { return strconv.FormatFloat(20+random.Float64(), 'f', places, 64) }
			size, err := f.rowBytes(ctx, max(int(o.Duration/rowGap), 1), value, flags)
			return harness.Result{perRow: size}, err
		},
	}.Run(ctx, o, out)
}

func (f *feed) rowBytes(ctx context.Context, rows int, value func() string, sendFlags []string) (float64, error) {
	ctx, cancel := context.WithTimeout(ctx, time.Minute+time.Duration(rows)*rowGap)
	defer cancel()
	send := harness.Command(ctx, f.command(slices.Concat([]string{"send", "-", "--as", "feed"}, sendFlags)...)...)
	recv := harness.Command(ctx, f.command("recv", "@feed", "--summary", f.Path("summary.json"))...)
	var output bytes.Buffer
	recv.Stdout = &output
	in, err := send.StdinPipe()
	if err = errors.Join(err, send.Start(), recv.Start()); err != nil {
		return 0, err
	}
	fmt.Fprintln(in, "time,value")
	var sent []string
	for tick := time.Tick(rowGap); len(sent) < rows; <-tick {
		sent = append(sent, value())
		fmt.Fprintf(in, "%s,%s\n", time.Now().UTC().Format("2006-01-02T15:04:05.000000Z"), sent[len(sent)-1])
	}
	if err := errors.Join(in.Close(), send.Wait(), recv.Wait()); err != nil {
		return 0, err
	}
	if err := sameValues(output.String(), sent); err != nil {
		return 0, err
	}
	text, err := os.ReadFile(f.Path("summary.json"))
	if err != nil {
		return 0, err
	}
	var summary fabric.Status
	if err := json.Unmarshal(text, &summary); err != nil || len(summary.Incoming) != 1 {
		return 0, errors.Join(errors.New("the summary does not have one link"), err)
	}
	return float64(summary.Incoming[0].WireBytes) / float64(rows), nil
}

// sameValues checks the second column of a CSV table.
func sameValues(table string, sent []string) error {
	lines := strings.Split(strings.TrimSpace(table), "\n")[1:]
	if len(lines) != len(sent) {
		return fmt.Errorf("%d rows arrived of %d", len(lines), len(sent))
	}
	for i, line := range lines {
		_, text, _ := strings.Cut(line, ",")
		got, err := strconv.ParseFloat(text, 64)
		if want, _ := strconv.ParseFloat(sent[i], 64); err != nil || got != want {
			return fmt.Errorf("row %d has %s, and %s was sent", i+1, text, sent[i])
		}
	}
	return nil
}
