//go:build unix

package main

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/braid-fabric/braid/job"
)

// measured waits until the metrics at an address have a line that matches.
func (s *site) measured(addr, line string) {
	s.t.Helper()
	pattern, body := regexp.MustCompile("(?m)^"+line+"$"), ""
	if !eventually(func() bool { _, body = fetch("http://" + addr + "/metrics"); return pattern.MatchString(body) }) {
		s.t.Fatalf("the metrics never had %s:\n%s", line, body)
	}
}

func (s *site) stdout(args ...string) string {
	s.t.Helper()
	var out strings.Builder
	p := s.braid(args...)
	p.Stdout = &out
	p.start().expect(0)
	return out.String()
}

func (p *process) pause(texts ...string) {
	p.t.Helper()
	_ = p.Process.Signal(syscall.SIGTERM)
	p.expect(0, append(texts, "Paused")...)
}

func TestAPausedSinkGoesOnUnderItsNameAndKeepsLateRows(t *testing.T) {
	t.Parallel()
	s, addr := newSite(t), freeAddress(t)
	args := []string{
		"merge", "@x:any", "--on", "n", "-o", "out.csv", "--roll-every", "100ms", "--state", "sink.state", "--checkpoint-every", "50ms",
		"--quiet-after", "200ms", "--expect", "probe,absent", "--metrics", addr, "--summary", "summary.json",
	}
	saved := func() (c job.Checkpoint) {
		if err := json.Unmarshal([]byte(s.stdout("state", "sink.state", "--json")), &c); err != nil {
			t.Fatal(err)
		}
		return c
	}
	sink := s.braid(args...).start()
	source, pipe := s.feed("--state", "probe.state")
	fmt.Fprintln(pipe, "5,five")
	s.measured(addr, "braid_output_rows_total 2")
	s.measured(addr, `braid_source_quiet\{source="absent",stream="x"\} 1`)
	s.measured(addr, `braid_source_last_row_timestamp_seconds\{source="probe",stream="x"\} [1-9].*`)
	sink.pause("source absent is quiet")
	if summary, _ := os.ReadFile(s.path("summary.json")); !strings.Contains(string(summary), `"paused":true`) {
		t.Errorf("the summary is %s", summary)
	}
	first := saved()

	fmt.Fprint(pipe, "2,late\n6,six\n")
	sink = s.braid(args...).start()
	s.measured(addr, "braid_late_rows_total 1")
	rows := func(pattern string) string {
		if len(s.glob(pattern)) == 0 {
			return ""
		}
		return s.stdout("cat", pattern, "--columns", "word")
	}
	if !eventually(func() bool {
		return rows("out-*.csv") == "word\none\nfive\nsix\n" && rows("late-out-*.csv") == "word\nlate\n"
	}) {
		t.Errorf("the output is %q, and the late rows are %q", rows("out-*.csv"), rows("late-out-*.csv"))
	}
	sink.pause("late-out.csv")
	source.pause()
	if second := saved(); first.Name == "" || second.Name != first.Name || second.Runs != 2 || second.Sources[0].Rows != 4 {
		t.Errorf("the state was %+v, and then %+v", first, second)
	}
	if shown := s.stdout("state", "probe.state"); !regexp.MustCompile(`(?m)^1 +x +4 `).MatchString(shown) {
		t.Errorf("the source's state is shown as\n%s", shown)
	}
	s.braid(append(args, "--where", "n > 1")...).start().expect(1, "where n > 1")
	s.braid("state", "sink.state", "--forget", "prob").start().expect(exitUsage, "probe")
}

func TestAPartitionIsFoundAgainWhenTheSeedHasFinished(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	check(os.WriteFile(s.path("in.csv"), []byte("k\n1\n2\n3\n4\n5\n6\n7\n8\n"), 0o644))
	send := []string{"send", "in.csv", "--as", "x", "--state", "source", "--seed", s.sink}
	// The second partition cannot finish while its stdin is open.
	second := []string{"recv", "@x", "-", "--on", "k", "--partition", "1/2", "--state", "second", "-o", "1.csv", "--seed", s.sink}
	source, sink := s.braid(send...).start(), s.braid(second...)
	stdin, err := sink.StdinPipe()
	check(err)
	defer stdin.Close()
	sink.start()
	s.braid("recv", "@x", "--on", "k", "--partition", "0/2", "--state", "first", "-o", "0.csv", "--bind", s.sink).start().expect(0)
	source.pause()
	sink.pause()

	// All that the two now know of each other is in their state.
	sink = s.braid(second...).start()
	s.braid(send...).start().expect(0)
	sink.expect(0)
	first, err := os.ReadFile(s.path("0.csv"))
	check(err)
	rest, err := os.ReadFile(s.path("1.csv"))
	check(err)
	if rows := strings.Fields(string(first) + string(rest)); strings.Join(slices.Sorted(slices.Values(rows)), "") != "12345678kk" {
		t.Errorf("the partitions have %q and %q", first, rest)
	}
}

func TestADurableSourceMergesItsFilesForASinkThatNeedsOrder(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	for name, text := range map[string]string{"a.csv": "t\n1\n4\n", "b.csv": "t\n2\n3\n"} {
		if err := os.WriteFile(s.path(name), []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	source := s.braid("send", "?.csv", "--as", "x", "--state", "source", "--seed", s.sink).start()
	if got := s.stdout("merge", "@x", "--on", "t", "--state", "sink", "--bind", s.sink); got != "t\n1\n2\n3\n4\n" {
		t.Errorf("got %q", got)
	}
	source.expect(0)
}
