package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

var (
	shellBlock = regexp.MustCompile("(?ms)^```sh\n(.*?)^```")
	runsBraid  = regexp.MustCompile(`(?m)(^|[|;] *)braid `)
	// needsPeers matches commands that run on different hosts, and so must run at once here.
	needsPeers = regexp.MustCompile(`braid (send|perf)|braid .* @\w`)
	// neverEnds matches commands with state that run until they are paused, and gives a sink's state folder.
	neverEnds    = regexp.MustCompile(`braid send .*--follow .*--state |:any .*--state (\S+)`)
	exampleHost  = regexp.MustCompile(`192\.0\.2\.(\d+)(:(\d+))?|127\.0\.0\.1:(\d+)`)
	hereDocument = regexp.MustCompile(`(?ms)^cat > \S+ <<'END'\n.*?^END\n`)
	comment      = regexp.MustCompile(`(^|\s)# .*`)
)

// TestDocumentedCommands runs each sh block of the manual that uses braid.
func TestDocumentedCommands(t *testing.T) {
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip("the manual's commands need bash")
	}
	pages, _ := filepath.Glob("../../docs/*.md")
	ran := 0
	for _, page := range append(pages, "../../README.md") {
		text, err := os.ReadFile(page)
		if err != nil {
			t.Fatal(err)
		}
		for i, block := range shellBlock.FindAllStringSubmatch(string(text), -1) {
			if !runsBraid.MatchString(block[1]) {
				continue
			}
			ran++
			t.Run(fmt.Sprint(filepath.Base(page), "/", i+1), func(t *testing.T) {
				t.Parallel()
				s := newSite(t)
				s.writeSamples(!strings.Contains(block[1], "keygen -o cluster.key"))
				s.command("bash", "-c", s.script(block[1])).start().expect(0)
			})
		}
	}
	if ran == 0 {
		t.Error("the manual has no commands")
	}
}

// script turns a block into a program that runs on loopback, and fails if any command does.
func (s *site) script(block string) string {
	addresses := map[string]string{"127.0.0.1:7470": s.sink}
	block = exampleHost.ReplaceAllStringFunc(block, func(addr string) string {
		if !strings.Contains(addr, ":") {
			return "127.0.0.1"
		}
		if addresses[addr] == "" {
			addresses[addr] = freeAddress(s.t)
		}
		return addresses[addr]
	})
	script := `set -euo pipefail
trap 'kill $(jobs -p) 2>/dev/null || true' EXIT
instrument() { printf 'time,value\n2026-01-01T00:00:00Z,1.5\n2026-01-01T00:00:01Z,2.5\n'; }
peers=() endless=() servers=() state=
settle() {
	for pid in ${peers[@]+"${peers[@]}"}; do wait "$pid"; done
	until [ -z "$state" ] || [[ $(braid state "$state" --json 2>&1) == *'"rows":2,'* ]]; do kill -0 "${endless[@]}"; sleep .1; done
	for pid in ${endless[@]+"${endless[@]}"}; do kill "$pid"; wait "$pid"; done
	peers=() endless=() state=
}
`
	// The files that a block writes come first, as they are.
	script += strings.Join(hereDocument.FindAllString(block, -1), "")
	block = hereDocument.ReplaceAllString(block, "")
	for line := range strings.Lines(strings.ReplaceAll(block, "\\\n", "")) {
		switch line = strings.TrimSpace(comment.ReplaceAllString(line, "")); {
		case strings.HasPrefix(line, "braid serve "):
			script += strings.TrimSuffix(line, "&") + " & servers+=($!)\n"
		case neverEnds.MatchString(line):
			script += line + " & endless+=($!)\n"
			if state := neverEnds.FindStringSubmatch(line)[1]; state != "" {
				script += "state=" + state + "\n"
			}
		case needsPeers.MatchString(line) && !strings.Contains(line, "=$("):
			script += strings.TrimSuffix(line, "&") + " & peers+=($!)\n"
		case line != "":
			script += "settle\n" + line + "\n"
		}
	}
	return script + "settle\n" + `for pid in ${servers[@]+"${servers[@]}"}; do kill "$pid"; wait "$pid"; done`
}

// writeSamples makes the files that the manual speaks of.
func (s *site) writeSamples(withKey bool) {
	files := map[string]string{
		"readings.csv": "time,value\n2026-01-01T00:00:00Z,1.5\n2026-01-01T00:00:01Z,2.5\n",
		"planes.csv":   "tailnum,seats\nN1,55\nN2,182\n",
		"flights.csv": "time,origin,dest,tailnum,dep_delay\n" +
			"2013-01-01T10:17:00Z,EWR,IAH,N1,2\n2013-01-01T10:33:00Z,LGA,IAH,N2,4\n2013-01-01T11:42:00Z,JFK,MIA,N3,-1\n",
	}
	for _, station := range []string{"EWR", "JFK", "LGA"} {
		files["weather-"+strings.ToLower(station)+".csv"] = fmt.Sprintf(
			"time,origin,temp\n2013-01-01T10:00:00Z,%s,39.02\n2013-01-01T11:00:00Z,%[1]s,37.94\n", station)
	}
	for name, text := range files {
		if err := os.WriteFile(s.path(name), []byte(text), 0o644); err != nil {
			s.t.Fatal(err)
		}
	}
	s.braid("cat", "flights.csv", "-o", "flights.parquet").start().expect(0)
	if withKey {
		s.braid("keygen", "-o", "cluster.key").start().expect(0)
	}
}

func TestEveryCommandHasAnExampleAndEveryFlagIsInTheManual(t *testing.T) {
	manual, err := os.ReadFile("../../docs/command.md")
	if err != nil {
		t.Fatal(err)
	}
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		if !strings.Contains(cmd.Example, "braid ") {
			t.Errorf("%s has no example", cmd.CommandPath())
		}
		if cmd.Name() == "completion" {
			return
		}
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
			if !f.Hidden && !regexp.MustCompile(`--`+f.Name+"[ `=]").Match(manual) {
				t.Errorf("docs/command.md lacks --%s of %s", f.Name, cmd.CommandPath())
			}
		})
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
	}
	visit((&app{}).rootCommand())
}
