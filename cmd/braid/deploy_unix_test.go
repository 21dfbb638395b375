//go:build unix

package main

import (
	"fmt"
	"os"
	"regexp"
	"slices"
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

// runDeployed runs the command lines of sinks and sources, and returns how many rows the files hold.
func (s *site) runDeployed(sinks, sources []string, outputs string) int {
	s.writeSamples(true)
	var processes []*process
	for _, line := range slices.Concat(sinks, sources) {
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

const execStart = `(?s)ExecStart=\S+ (.*?[^\\])\n`

func TestSystemdCommandLine(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	command := deployFile(t, "braid-sink@.service", execStart)
	var sinks []string
	binds := []string{s.sink, freeAddress(t)}
	for i, bind := range binds {
		if err := os.MkdirAll(s.path(fmt.Sprint("braid/", i)), 0o755); err != nil {
			t.Fatal(err)
		}
		sinks = append(sinks, strings.NewReplacer(
			"\\\n", "", "$JOB", "recv @flights --on origin", "${PARTITIONS}", "2", "%i", fmt.Sprint(i), "%d", ".", "%S", ".",
		).Replace(command)+" --bind "+bind+" --seed "+s.sink)
	}
	source := strings.NewReplacer("\\\n", "", "$INPUT", "flights.parquet", "${STREAM}", "flights", "%i", "north", "%d", ".", "%S", ".").
		Replace(deployFile(t, "braid-source@.service", execStart))
	if rows := s.runDeployed(sinks, []string{source + " --seed " + strings.Join(binds, " --seed ")}, "braid/*/*.parquet"); rows != 3 {
		t.Errorf("%d rows, want 3", rows)
	}
}

func TestKubernetesArguments(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	args := deployFile(t, "partitioned-sink.yaml", `(?s)args:\n(.*?)\s+env:`)
	args = regexp.MustCompile(`#.*`).ReplaceAllString(args, "")
	var sinks []string
	binds := []string{s.sink, freeAddress(t), freeAddress(t), freeAddress(t)}
	for i, bind := range binds {
		sinks = append(sinks, strings.NewReplacer(
			" - ", "", `"`, "", "$(INDEX)", fmt.Sprint(i), "$(POD_IP)]:7470", strings.Replace(bind, ":", "]:", 1), "$(POD_IP)]:9470", "127.0.0.1]:0",
			"sink-0.sink:7470", s.sink, "/etc/braid/", "", "/data/", "",
		).Replace(args))
	}
	send := "send --key-file cluster.key --seed " + strings.Join(binds, " --seed ") + " "
	sources := []string{send + "flights.parquet --as flights --state flights.state"}
	for _, station := range []string{"ewr", "jfk", "lga"} {
		sources = append(sources, send+"weather-"+station+".csv --as weather --state "+station+".state")
	}
	if rows := s.runDeployed(sinks, sources, "part-*.parquet"); rows != 3 {
		t.Errorf("%d rows, want 3", rows)
	}
}
