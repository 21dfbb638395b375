package main

import (
	"archive/zip"
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/braid-fabric/braid/fabric"
)

// firstRelease is the commit whose peers every later release must work with.
const firstRelease = "fe14da0"

// buildRelease builds the command as it was at a commit, and returns its path.
func buildRelease(t *testing.T, commit string) string {
	if testing.Short() {
		t.Skipf("it builds release %s", commit)
	}
	archive, err := exec.CommandContext(t.Context(), "git", "-C", "../..", "archive", "--format=zip", commit).Output()
	if err != nil {
		t.Skipf("release %s cannot be built, because this is not a git clone with that commit (a shallow one needs git fetch --unshallow): %v", commit, err)
	}
	dir := t.TempDir()
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	if err == nil {
		err = os.CopyFS(dir, files)
	}
	if err != nil {
		t.Fatal(err)
	}
	released := filepath.Join(dir, "released.exe")
	if out, err := exec.CommandContext(t.Context(), "go", "build", "-C", dir, "-buildvcs=false", "-o", released, "./cmd/braid").CombinedOutput(); err != nil {
		t.Fatalf("building release %s: %v\n%s", commit, err, out)
	}
	return released
}

// exchange is a sink and its sources, each of either release.
type exchange struct {
	*site
	readings []byte
}

func newExchange(t *testing.T) *exchange {
	t.Parallel()
	e := &exchange{site: newSite(t), readings: []byte("time,station,level\n")}
	for i := range 100_000 {
		e.readings = fmt.Appendf(e.readings, "%d,station-%d,%d.25\n", 40*i, i%7, i*i%1000)
	}
	if err := os.WriteFile(e.path("in.csv"), e.readings, 0o600); err != nil {
		t.Fatal(err)
	}
	e.braid("keygen", "-o", "key").start().expect(0)
	return e
}

func (e *exchange) receive(program, stream string) *process {
	return e.command(program, "merge", stream, "--on", "time", "-o", "out.csv", "--summary", "summary.json", "--bind", e.sink, "--key-file", "key").start()
}

func (e *exchange) send(program string, flags ...string) *process {
	return e.command(program, slices.Concat([]string{"send", "in.csv", "--as", "x", "--seed", e.sink, "--key-file", "key"}, flags)...).start()
}

// arrived checks that the output has each row of the input once for each source,
// and returns the part of each source's bytes that crossed the network.
func (e *exchange) arrived(sources int) (crossed []float64) {
	e.t.Helper()
	header, rows, _ := bytes.Cut(e.readings, []byte("\n"))
	want := append(slices.Clone(header), '\n')
	for row := range bytes.Lines(rows) {
		want = append(want, bytes.Repeat(row, sources)...)
	}
	if got, err := os.ReadFile(e.path("out.csv")); err != nil || !bytes.Equal(got, want) {
		e.t.Fatalf("the output has %d bytes of %d, or other ones: %v", len(got), len(want), err)
	}
	var summary fabric.Status
	text, err := os.ReadFile(e.path("summary.json"))
	if err == nil {
		err = json.Unmarshal(text, &summary)
	}
	if err != nil || len(summary.Incoming) != sources {
		e.t.Fatalf("the summary is %s: %v", text, err)
	}
	for _, link := range summary.Incoming {
		crossed = append(crossed, float64(link.WireBytes)/float64(link.Bytes))
	}
	return crossed
}

func TestStreamsCrossWithTheFirstRelease(t *testing.T) {
	released := buildRelease(t, firstRelease)
	for direction, ends := range map[string]struct{ source, sink string }{"to it": {"braid", released}, "from it": {released, "braid"}} {
		for _, flags := range [][]string{nil, {"--compress", "none"}, {"--compress", "lz4", "--streams", "3"}, {"--compress", "zstd"}} {
			t.Run(fmt.Sprint(direction, flags), func(t *testing.T) {
				e := newExchange(t)
				sink := e.receive(ends.sink, "@x")
				e.send(ends.source, flags...).expect(0)
				sink.expect(0)
				if crossed := e.arrived(1)[0]; flags != nil && (flags[1] == "none") != (crossed > 0.95) {
					t.Errorf("%.2f of the bytes crossed", crossed)
				}
			})
		}
	}
	t.Run("auto falls back to zstd on a slow link", func(t *testing.T) {
		e := newExchange(t)
		sink := e.receive(released, "@x")
		e.send("braid", "--rate", "10Mbps").expect(0)
		sink.expect(0)
		if crossed := e.arrived(1)[0]; crossed > 0.7 {
			t.Errorf("%.2f of the bytes crossed", crossed)
		}
	})
	t.Run("its sinks are served", func(t *testing.T) {
		e := newExchange(t)
		server := e.braid("serve", "in.csv", "--as", "x", "--seed", e.sink, "--key-file", "key").start()
		for range 2 {
			e.receive(released, "@x").expect(0)
			e.arrived(1)
		}
		_ = server.Process.Kill()
		_ = server.Wait()
	})
	t.Run("one sink has sources of both", func(t *testing.T) {
		e := newExchange(t)
		sink := e.receive("braid", "@x:2")
		old := e.send(released, "--name", "old")
		e.send("braid", "--name", "new", "--rate", "10Mbps").expect(0)
		old.expect(0)
		sink.expect(0)
		if crossed := e.arrived(2); crossed[0] > 0.1 || crossed[1] < 0.95 {
			t.Errorf("of the new source's bytes %.2f crossed, and of the old one's %.2f", crossed[0], crossed[1])
		}
	})
	t.Run("the sink filters and sorts for it", func(t *testing.T) {
		e := newExchange(t)
		sink := e.braid("merge", "@x", "--on", "level", "--sort", "--where", "station = 'station-3' and time between 1200 and 2000",
			"--columns", "level", "-o", "out.csv", "--bind", e.sink, "--key-file", "key").start()
		e.send(released).expect(0)
		sink.expect(0)
		if got, err := os.ReadFile(e.path("out.csv")); string(got) != "level\n25.25\n444.25\n961.25\n" {
			t.Errorf("got %q: %v", got, err)
		}
	})
	t.Run("a source with state tells it why not", func(t *testing.T) {
		e := newExchange(t)
		sink := e.receive(released, "@x")
		e.send("braid", "--state", "source.state").expect(1, "--state", "durable/1", "upgrade the sink")
		sink.expect(1, "state", "durable/1")
	})
	t.Run("a sink with state refuses it and goes on", func(t *testing.T) {
		e := newExchange(t)
		sink := e.braid("recv", "@x", "-o", "out.csv", "--state", "sink.state", "--summary", "summary.json", "--bind", e.sink, "--key-file", "key").start()
		e.send(released).expect(1, "state", "durable/1", "upgrade the source")
		e.send("braid", "--state", "source.state").expect(0)
		sink.expect(0, "--state", "durable/1")
		e.arrived(1)
	})
	t.Run("a feature that it lacks is named", func(t *testing.T) {
		e := newExchange(t)
		sink := e.receive(released, "@x")
		e.send("braid", "--compress", "columnar").expect(1, "needs the feature columnar/1", "upgrade the sink")
		sink.expect(1, "needs the feature columnar/1")
	})
}
