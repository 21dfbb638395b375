//go:build unix

package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/apache/arrow/go/v15/arrow/ipc"
)

// A shop is a site with a folder of files, each of which has one number and its place.
type shop struct{ *site }

func newShop(t *testing.T, files int) shop {
	t.Parallel()
	s := shop{newSite(t)}
	for n := range files {
		s.put(n, fmt.Sprintf("n\n%d\n", n))
	}
	return s
}

func (s shop) put(day int, text string) {
	path := s.path(fmt.Sprintf("lake/day=%d/part.csv", day))
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		s.t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		s.t.Fatal(err)
	}
}

// serve starts a server, which stop ends.
func (s shop) serve(args ...string) (stop func()) {
	server := s.braid(append([]string{"serve"}, args...)...).start()
	return func() {
		_ = server.Process.Signal(syscall.SIGTERM)
		server.expect(0)
	}
}

func (s shop) output(args ...string) string {
	s.t.Helper()
	var out strings.Builder
	p := s.braid(args...)
	p.Stdout = &out
	p.start().expect(0)
	return out.String()
}

// gets checks the numbers that a sink of @x gets.
func (s shop) gets(want string, flags ...string) {
	s.t.Helper()
	if got := strings.Join(strings.Fields(s.output(slices.Concat([]string{"recv", "@x", "--columns", "n"}, flags)...))[1:], " "); got != want {
		s.t.Errorf("%v: got %q, want %q", flags, got, want)
	}
}

func (s shop) failsWith(text string, flags ...string) {
	s.t.Helper()
	s.braid(slices.Concat([]string{"recv", "@x", "--columns", "n"}, flags)...).start().expect(1, text)
}

func (s shop) layout(stream string) (l layout) {
	s.t.Helper()
	if err := json.Unmarshal([]byte(s.output("schema", stream, "--json")), &l); err != nil {
		s.t.Fatal(err)
	}
	return l
}

func TestASnapshotKeepsItsFilesOrFails(t *testing.T) {
	s := newShop(t, 2)
	stop := s.serve("lake", "--as", "x")
	first := s.layout("@x")
	if reader, err := ipc.NewReader(bytes.NewReader(first.Arrow)); err != nil || !reader.Schema().HasField("day") {
		t.Errorf("the schema is not that of the files: %v", err)
	}
	s.put(2, "n\n2\n")
	s.gets("0 1 2")
	s.gets("0 1", "--snapshot", first.Snapshot)
	second := s.layout("@x").Snapshot

	s.put(3, "PAR1 is half written")
	s.failsWith("day=3")
	s.gets("0 1 2", "--for", "x:snapshot="+second)
	if err := os.RemoveAll(s.path("lake/day=3")); err != nil {
		t.Fatal(err)
	}

	stop()
	defer s.serve("lake", "--as", "x")()
	s.gets("0 1 2", "--snapshot", second)
	s.failsWith("--snapshot", "--snapshot", first.Snapshot)
	s.put(0, "n\n100\n")
	s.failsWith("changed or deleted", "--snapshot", second)
	s.gets("100 1 2")
}

func TestPartitionsWithoutASnapshotNoticeAChange(t *testing.T) {
	s := newShop(t, 4)
	defer s.serve("lake", "--as", "x")()
	s.gets("0 2", "--partition", "0/2")
	s.put(4, "n\n4\n")
	for range 2 {
		s.failsWith("changed since partition 0/2", "--partition", "1/2")
	}
	s.gets("0 2 4", "--partition", "0/2")
	s.gets("1 3", "--partition", "1/2")
	// That job is complete, so the next may begin with any partition. It has enough files to divide those.
	for day := 5; day < 8; day++ {
		s.put(day, fmt.Sprintf("n\n%d\n%[1]d\n", day))
	}
	s.gets("1 3 5 5 7 7", "--partition", "1/2")
	s.gets("0 2 4 6 6", "--partition", "0/2")
}

func TestAServerSkipsFoldersForItsOwnConditionAndItsSinks(t *testing.T) {
	s := newShop(t, 4)
	s.put(0, "PAR1 must not be opened")
	s.put(2, "n\n2.5\n")
	defer s.serve("lake", "--as", "x", "--where", "day > 0")()
	s.gets("2.5", "--where", "day = 2")
	// These files alone would make the column an integer.
	if got := s.output("recv", "@x", "--where", "day = 3 or day = 0", "--format", "arrows"); !strings.Contains(got, "\x00\x00\x00\x00\x00\x00\x08\x40") {
		t.Errorf("the stream lacks 3 as a float: %q", got)
	}
}

func TestServersAndSinksOfOneHostNeedNoFlags(t *testing.T) {
	s := newShop(t, 3)
	early := s.braid("recv", "@x:2", "-o", "early.csv").start()
	var stops []func()
	for day, name := range []string{"x", "x", "y"} {
		stops = append(stops, s.serve(fmt.Sprint("lake/day=", day), "--as", name))
	}
	early.expect(0)
	var sinks []*process
	for range 3 {
		sinks = append(sinks, s.braid("join", "@x:2", "@y", "--on", "n", "--how", "full").start())
	}
	for _, sink := range sinks {
		sink.expect(0)
	}
	// Whichever had the default address, the last server is found there.
	stops[0]()
	stops[1]()
	defer stops[2]()
	if !eventually(func() bool { return strings.Contains(s.output("members"), " y ") }) {
		t.Error("members lacks the server")
	}
}

func TestWhatCannotBeServedIsRefused(t *testing.T) {
	s := newShop(t, 1)
	s.braid("serve", "-", "--as", "x").start().expect(2, "braid send")
	s.braid("serve", "lake", "--as", "x", "--follow").start().expect(2, "followed")
	s.braid("serve", "lak", "--as", "x").start().expect(1, "lak")
	s.braid("serve", "lake", "--as", "x", "--columns", "m").start().expect(1, `no column "m"`)
	s.braid("join", "@x", "@y", "--on", "n", "--snapshot", "a").start().expect(2, "--for STREAM:snapshot=TOKEN")
	s.braid("join", "@x", "@y", "--time", "n", "--asof", "backward", "--partition", "0/2").start().expect(2, "needs --on")

	sender := s.braid("send", "lake", "--as", "x").start()
	s.failsWith("unless the stream is served", "--partition", "0/2")
	sender.expect(1)
	defer s.serve("lake", "--as", "z")()
	s.braid("recv", "@z", "--state", "state", "-o", "out.csv").start().expect(1, "cannot be read with --state")
}

func TestAReaderThatDialsIsServed(t *testing.T) {
	s := newShop(t, 2)
	defer s.serve("lake", "--as", "x")()
	var l layout
	if err := json.Unmarshal([]byte(s.output("schema", "@x", "--json", "--to", s.sink)), &l); err != nil {
		t.Fatal(err)
	}
	s.gets("1", "--to", s.sink, "--snapshot", l.Snapshot, "--partition", "1/2")
}

func TestAnIdleTimeoutLosesNoServerAndCountsNoneTwice(t *testing.T) {
	s := newShop(t, 3)
	merge := func(args ...string) *process {
		return s.braid(append([]string{"merge", "--on", "n", "--idle-timeout", "10ms", "-o", "out.csv", "--late-output", "late.csv"}, args...)...).start()
	}
	for day := range 3 {
		defer s.serve(fmt.Sprint("lake/day=", day), "--as", "x")()
	}
	s.layout("@x:3")
	merge("@x:2").expect(1, "already had its 2")
	merge("@x:3").expect(0, "3 rows")

	// A server that is restarted must not pass for the one that is missing.
	addr := freeAddress(t)
	stop, sink := s.serve("lake/day=0", "--as", "y", "--name", "first"), merge("@y:2", "--metrics", addr)
	if !eventually(func() bool { _, body := fetch("http://" + addr + "/metrics"); return strings.Contains(body, `"first"`) }) {
		_, body := fetch("http://" + addr + "/metrics")
		t.Fatal("the server never came", body)
	}
	stop()
	defer s.serve("lake/day=0", "--as", "y")()
	sink.expect(1, "the server was stopped")
}

func TestAJobOfAnySourcesRefusesAServer(t *testing.T) {
	s := newShop(t, 1)
	defer s.serve("lake", "--as", "x")()
	sink := s.braid("recv", "@x:any")
	log, err := os.Create(s.path("sink.log"))
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	sink.Stdout, sink.Stderr = log, log
	sink.start()
	var said []byte
	if !eventually(func() bool {
		said, _ = os.ReadFile(log.Name())
		return bytes.Contains(said, []byte("all its rows again")) || bytes.Contains(said, []byte("n,day"))
	}) || bytes.Contains(said, []byte("n,day")) {
		t.Errorf("the sink wrote %q", said)
	}
	_ = sink.Process.Kill()
	_ = sink.Wait()
}

func TestAMissingServerIsNotBlamedOnAnotherSink(t *testing.T) {
	s := newShop(t, 1)
	defer s.serve("lake", "--as", "x")()
	s.layout("@x")
	other := s.braid("recv", "@x:2", "-o", "other.csv").start()
	for _, command := range []string{"recv", "schema"} {
		sink := s.braid(command, "@x:2", "--timeout", "1s").start()
		// On a loaded machine the server may not have come in time, and then nothing says that it is one.
		if sink.expect(1, "timed out"); strings.Contains(sink.stderr.String(), "(have ") && strings.Contains(sink.stderr.String(), "--sinks") {
			t.Errorf("%s said: %s", command, &sink.stderr)
		}
	}
	defer s.serve("lake", "--as", "x")()
	other.expect(0)
}
