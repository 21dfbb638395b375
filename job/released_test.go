package job_test

import (
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/braid-fabric/braid/connector/file"
	"github.com/braid-fabric/braid/job"
)

var newFormat = flag.String("write-state", "", "a folder in which to store the state of a new format, such as testdata/state-2")

// storedCluster has state of every kind: each operator, a spool, sources that come and go, and
// files that are not finished. Its inputs give all their rows and end, or give some and stay open.
func storedCluster(all bool) (jobs map[string]job.Job, left, right []row) {
	inputs := make([]*simInput, 3)
	for i := range inputs {
		if inputs[i] = input(log, i+1, 60); !all {
			inputs[i] = endless(input(log, i+1, 25+10*i))
		}
	}
	for _, in := range inputs {
		for i := range in.rows {
			in.rows[i].k = in.rows[i].t / 4 // They are then ordered by key too.
		}
	}
	lefts, rights := &job.Input{From: inputs[0]}, &job.Input{From: inputs[1]}
	var outputs []job.Output
	for i, operator := range simOperators {
		tables := []job.Table{lefts, rights}
		if operator.matches == nil {
			tables = tables[:1]
		}
		outputs = append(outputs, job.Output{From: operator.stage(tables...), To: simSink{file.Sink{Path: fmt.Sprintf("op%d.csv", i)}}})
	}
	outputs = append(outputs, job.Output{From: lefts, To: simSink{file.Sink{Path: "left.parquet"}}})
	merged := &job.Merge{Inputs: []job.Table{&job.Input{Stream: "s", Sources: job.AnySources}}, On: []string{"t"}}
	return map[string]job.Job{
		"operators": {Outputs: outputs},
		"north":     sending(inputs[2]),
		"sink":      {Outputs: []job.Output{{From: merged, To: simSink{file.Sink{Path: "out.csv", RollEvery: time.Hour}}}}},
	}, inputs[0].rows, inputs[1].rows
}

// The folders in testdata were written by released formats, and must never be changed.
func TestStoredStateGoesOn(t *testing.T) {
	if *newFormat != "" {
		writeStoredState(t, *newFormat)
	}
	folders, _ := filepath.Glob("testdata/state-*")
	if len(folders) == 0 {
		t.Fatal("there is no stored state")
	}
	for _, folder := range folders {
		inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
			jobs, left, right := storedCluster(true)
			sites, runs := map[string]*site{}, map[string]*started{}
			for name, j := range jobs {
				sites[name] = newSite(name)
				stored := os.DirFS(filepath.Join(folder, name))
				check(t, fs.WalkDir(stored, ".", func(path string, entry fs.DirEntry, err error) error {
					if err != nil || entry.IsDir() {
						return err
					}
					content, err := fs.ReadFile(stored, path)
					sites[name].write(path, append([]byte{}, content...))
					return err
				}))
				if sites[name].manifest().Outputs[0].Rows == 0 {
					t.Errorf("%s starts from nothing", name)
				}
				runs[name] = sites[name].start(j)
			}
			check(t, runs["operators"].wait())
			check(t, runs["north"].wait())
			time.Sleep(2 * time.Hour)
			sites["sink"].holds(input(log, 3, 60).rows)
			host := []*simProcess{{name: "operators", disk: sites["operators"].disk}}
			for i, operator := range simOperators {
				check(t, simResult{hosts: host, names: []string{fmt.Sprintf("op%d.csv", i)}, want: operator.oracle(left, slices.Clone(right))}.check())
			}
			stored := filepath.Join(t.TempDir(), "left.parquet")
			check(t, os.WriteFile(stored, sites["operators"].disk.Files("/")["left.parquet"], 0o600))
			text := filepath.Join(t.TempDir(), "left.csv")
			_, err := job.Job{Outputs: []job.Output{{From: &job.Input{From: file.Source{Paths: []string{stored}}}, To: file.Sink{Path: text}}}}.Run(t.Context())
			check(t, err)
			content, err := os.ReadFile(text)
			check(t, err)
			sites["operators"].write("out.csv", content)
			sites["operators"].holds(left)
		})
	}
}

func writeStoredState(t *testing.T, folder string) {
	inVirtualTime(t, func(t *testing.T, newSite func(string) *site) {
		jobs, _, _ := storedCluster(false)
		sites := map[string]*site{"operators": newSite("operators"), "north": newSite("north"), "sink": newSite("sink")}
		sites["operators"].runFor(time.Minute, jobs["operators"])
		// The sink gets only the first rows, and the others stay in the spool.
		early := sites["north"].start(sending(endless(input(log, 3, 20))))
		sites["sink"].runFor(time.Minute, jobs["sink"])
		same(t, early.pause(), job.ErrPaused)
		sites["north"].runFor(time.Minute, jobs["north"])
		for name, s := range sites {
			for path, content := range s.disk.Files("/") {
				path = filepath.Join(folder, name, path)
				check(t, os.MkdirAll(filepath.Dir(path), 0o755))
				check(t, os.WriteFile(path, content, 0o644))
			}
		}
	})
}
