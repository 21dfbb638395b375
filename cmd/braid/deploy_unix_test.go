//go:build unix

package main

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
)

func deployFile(t *testing.T, name, pattern string) string {
	t.Helper()
	text, err := os.ReadFile("../../deploy/" + name)
	if err != nil {
		t.Fatal(err)
	}
	found := regexp.MustCompile(pattern).FindSubmatch(text)
	if found == nil {
		t.Fatalf("%s has no command", name)
	}
	return string(found[1])
}

// runDeployed runs a sink for each command line and the given sources, and returns how many rows the files hold.
func (s *site) runDeployed(sinks, sources []string, outputs string) int {
	s.writeSamples(true)
	var processes []*process
	for _, line := range sources {
		sinks = append(sinks, "send --key-file cluster.key "+line)
	}
	for _, line := range sinks {
		processes = append(processes, s.braid(strings.Fields(line)...).start())
	}
	for _, p := range processes {
		p.expect(0)
	}
	rows, err := s.braid(append([]string{"cat", "--format", "jsonl"}, s.glob(outputs)...)...).Output()
	if err != nil {
		s.t.Fatal(err)
	}
	return strings.Count(string(rows), "\n")
}

func TestSystemdCommandLine(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	command := deployFile(t, "braid-sink@.service", `(?s)ExecStart=\S+ (.*?[^\\])\n`)
	var sinks []string
	for i, bind := range []string{s.sink, freeAddress(t)} {
		if err := os.MkdirAll(s.path(fmt.Sprint("braid/", i)), 0o755); err != nil {
			t.Fatal(err)
		}
		sinks = append(sinks, strings.NewReplacer(
			"\\\n", "", "$JOB", "recv @flights --on origin", "${PARTITIONS}", "2", "%i", fmt.Sprint(i), "%d", ".", "%S", ".",
		).Replace(command)+" --bind "+bind+" --seed "+s.sink)
	}
	if rows := s.runDeployed(sinks, []string{"flights.parquet --as flights"}, "braid/*/*.parquet"); rows != 3 {
		t.Errorf("%d rows, want 3", rows)
	}
}

func TestKubernetesArguments(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	args := deployFile(t, "partitioned-sink.yaml", `(?s)args:\n(.*?)\s+env:`)
	var sinks []string
	for i, bind := range []string{s.sink, freeAddress(t), freeAddress(t), freeAddress(t)} {
		sinks = append(sinks, strings.NewReplacer(
			" - ", "", `"`, "", "$(INDEX)", fmt.Sprint(i), "$(POD_IP):7470", bind, "$(POD_IP):9470", "127.0.0.1:0",
			"sink-0.sink:7470", s.sink, "/etc/braid/", "", "/data/", "",
		).Replace(args))
	}
	sources := []string{"flights.parquet --as flights"}
	for _, station := range []string{"ewr", "jfk", "lga"} {
		sources = append(sources, "weather-"+station+".csv --as weather")
	}
	if rows := s.runDeployed(sinks, sources, "part-*.parquet"); rows != 3 {
		t.Errorf("%d rows, want 3", rows)
	}
}
