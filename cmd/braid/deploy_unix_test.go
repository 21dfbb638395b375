//go:build unix

package main

import (
	"fmt"
	"net"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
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
		t.Fatalf("%s has nothing like %s", name, pattern)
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

	// Only the umask may keep others from the output. DynamicUser would put it into a folder that only root can enter.
	if unit := deployFile(t, "braid-sink@.service", `(?s)\[Service](.*)`); regexp.MustCompile(`DynamicUser|UMask`).MatchString(unit) || !strings.Contains(unit, "StateDirectoryMode=0755") {
		t.Error("the unit hides its output from other users")
	}
	for _, path := range s.glob("braid/*/*.parquet") {
		output, _ := os.Stat(path)
		if plain, _ := os.Stat(s.path("planes.csv")); output.Mode()&0o044 != plain.Mode()&0o044 {
			t.Errorf("%s has the mode %v", path, output.Mode())
		}
	}
}

// Go ends a crash with the exit code of wrong usage, after which systemd must not restart.
func TestSystemdCanTellACrashFromWrongUsage(t *testing.T) {
	t.Parallel()
	for _, unit := range []string{"braid-sink@.service", "braid-source@.service"} {
		s, addr := newSite(t), freeAddress(t)
		// The limit is the unit's LimitCORE.
		p := s.command("sh", "-c", "ulimit -c 0; exec braid recv @x --metrics "+addr)
		p.Env = append(p.Env, deployFile(t, unit, `\nEnvironment=(.*)`))
		if p.start(); !eventually(func() bool { _, body := fetch("http://" + addr + "/metrics"); return strings.Contains(body, "braid_") }) {
			t.Fatal("the sink did not start")
		}
		_, _ = p.Process.Signal(syscall.SIGILL), p.Wait()
		code := fmt.Sprint(p.ProcessState.ExitCode())
		if final := strings.Fields(deployFile(t, unit, `\nRestartPreventExitStatus=(.*)`)); code == "0" || slices.Contains(final, code) || !strings.Contains(p.stderr.String(), "SIGILL") {
			t.Errorf("%s: a crash ended with %v:\n%s", unit, p.ProcessState, &p.stderr)
		}
	}
}

func TestTheImageHasAFolderToSpillTo(t *testing.T) {
	tree := deployFile(t, "Containerfile", `\nWORKDIR (/\w+/)tmp\n`)
	if copied := deployFile(t, "Containerfile", `\nCOPY --from=\w+ --chmod=1777 (\S+) /\n`); copied != tree {
		t.Errorf("the image takes %s, and tmp is in %s", copied, tree)
	}
}

func TestKubernetesArguments(t *testing.T) {
	t.Parallel()
	for _, podIP := range []string{"127.0.0.1", "::1"} {
		t.Run(podIP, func(t *testing.T) {
			probe, err := net.Listen("tcp", net.JoinHostPort(podIP, "0"))
			if err != nil {
				t.Skip("this host lacks that address:", err)
			}
			probe.Close()
			runPods(t, podIP)
		})
	}
}

func runPods(t *testing.T, podIP string) {
	s := newSite(t)
	args := deployFile(t, "partitioned-sink.yaml", `(?s)args:\n(.*?)\s+env:`)
	args = regexp.MustCompile(`#.*`).ReplaceAllString(args, "")
	var sinks []string
	var binds []string
	for i := range 4 {
		_, port, _ := net.SplitHostPort(freeAddress(t))
		binds = append(binds, net.JoinHostPort(podIP, port))
		sinks = append(sinks, strings.NewReplacer(
			" - ", "", `"`, "", "$(INDEX)", fmt.Sprint(i), "$(POD_IP)", podIP, ":7470", ":"+port, ":9470", ":0",
			"sink-0.sink:7470", binds[0], "/etc/braid/", "", "/data/", "",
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
