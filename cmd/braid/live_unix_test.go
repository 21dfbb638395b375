//go:build unix

package main

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// feed starts a source that reads a pipe, and writes the header and a first row.
func (s *site) feed(args ...string) (*process, io.WriteCloser) {
	source := s.braid(append([]string{"send", "-", "--as", "x", "--name", "probe"}, args...)...)
	pipe, err := source.StdinPipe()
	if err != nil {
		s.t.Fatal(err)
	}
	source.start()
	fmt.Fprint(pipe, "n,word\n1,one\n")
	return source, pipe
}

func (s *site) glob(pattern string) []string {
	paths, _ := filepath.Glob(s.path(pattern))
	return paths
}

// watchedSink starts a sink of @x, and returns a wait for a number of rows to have been written.
func (s *site) watchedSink(args ...string) (sink *process, written func(rows int)) {
	addr := freeAddress(s.t)
	sink = s.braid(append([]string{"recv", "@x", "--metrics", addr}, args...)...).start()
	return sink, func(rows int) {
		s.t.Helper()
		if !eventually(func() bool {
			_, body := fetch("http://" + addr + "/metrics")
			return strings.Contains(body, fmt.Sprintf("\nbraid_output_rows_total %d\n", rows))
		}) {
			s.t.Fatalf("the sink never wrote %d rows", rows)
		}
	}
}

func TestLiveRowsReachAPipeOneByOne(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	sink := s.braid("recv", "@x")
	out, err := sink.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	sink.start()
	source, pipe := s.feed()
	lines := bufio.NewScanner(out)
	// Each row is written only after the one before it has come out.
	for i, want := range []string{"n,word", "1,one", "2,more", "3,more"} {
		if i >= 2 {
			fmt.Fprintln(pipe, want)
		}
		if !lines.Scan() || lines.Text() != want {
			t.Fatalf("got %q, want %q", lines.Text(), want)
		}
	}
	pipe.Close()
	source.expect(0)
	sink.expect(0)
}

func TestSourceThatDiesFailsTheSink(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	sink, written := s.watchedSink("-o", "out.csv", "--timeout", "5s")
	source, _ := s.feed()
	written(1)
	_ = source.Process.Kill()
	source.expect(-1)
	sink.expect(1, "probe")
	if left := s.glob("*"); len(left) > 0 {
		t.Errorf("files were left: %v", left)
	}
}

func TestInterruptedSinkKeepsTheOldOutputAndTellsItsSource(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	if err := os.WriteFile(s.path("out.csv"), []byte("old\n"), 0o644); err != nil {
		t.Fatal(err)
	}
	sink, written := s.watchedSink("-o", "out.csv")
	source, _ := s.feed()
	written(1)
	_ = sink.Process.Signal(os.Interrupt)
	sink.expect(exitInterrupted)
	source.expect(1, "interrupted")
	if kept, _ := os.ReadFile(s.path("out.csv")); string(kept) != "old\n" || len(s.glob("*")) != 1 {
		t.Errorf("out.csv holds %q, among %v", kept, s.glob("*"))
	}
}

func TestRollingSinkFinishesItsFileOnSIGTERM(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	sink, written := s.watchedSink("-o", "part.parquet", "--roll-every", "1h")
	source, pipe := s.feed()
	fmt.Fprintln(pipe, "2,two")
	written(2)
	_ = sink.Process.Signal(syscall.SIGTERM)
	sink.expect(exitInterrupted)
	source.expect(1)
	got, err := s.braid(append([]string{"cat"}, s.glob("*.parquet")...)...).Output()
	if string(got) != "n,word\n1,one\n2,two\n" {
		t.Errorf("the files hold %q (%v)", got, err)
	}
}

func TestRollingSinkSaysOnceThatItsLastFileIsLost(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	if err := os.Mkdir(s.path("out"), 0o755); err != nil {
		t.Fatal(err)
	}
	sink, written := s.watchedSink("-o", "out/part.csv", "--roll-every", "1h")
	source, _ := s.feed()
	written(1)
	if err := os.RemoveAll(s.path("out")); err != nil {
		t.Fatal(err)
	}
	_ = source.Process.Signal(os.Interrupt)
	source.expect(exitInterrupted)
	sink.expect(1, "interrupted", "could not finish an output", "unfinished file is lost (rows: 1)")
	if strings.Count(sink.stderr.String(), "cannot write") != 1 {
		t.Errorf("the cause is not given just once:\n%s", &sink.stderr)
	}
}

func TestClosedPipeFailsTheSource(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	sink := s.braid("recv", "@x")
	out, err := sink.StdoutPipe()
	if err != nil {
		t.Fatal(err)
	}
	sink.start()
	out.Close()
	source, _ := s.feed()
	source.expect(1, "broken pipe")
	sink.expect(1)
}

func TestReadyOnlyOnceSourcesAreConnected(t *testing.T) {
	t.Parallel()
	s, addr := newSite(t), freeAddress(t)
	sink := s.braid("recv", "@x", "--metrics", addr).start()
	answers := func(path string, want int) {
		t.Helper()
		if !eventually(func() bool { code, _ := fetch("http://" + addr + path); return code == want }) {
			t.Fatalf("%s never answered %d", path, want)
		}
	}
	answers("/healthz", http.StatusOK)
	answers("/readyz", http.StatusServiceUnavailable)
	source, pipe := s.feed()
	answers("/readyz", http.StatusOK)
	pipe.Close()
	source.expect(0)
	sink.expect(0)
}
