package braid

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const module = "github.com/braid-fabric/braid/"

// layers lists the packages from the bottom up, as docs/architecture.md draws them. A
// package belongs to the longest name that it starts with, and may import only its own
// layer and those below. Every package must have a layer.
var layers = [][]string{
	{"internal/text", "internal/arrow", "internal/net", "internal/disk"},
	{"transport"},
	{"groupcc", "internal/net/grouprun"},
	{"node", "stream"},
	{"connector", "internal/flow", "internal/net/session"},
	{"join", "connector/file", "flight"},
	{"fabric"},
	{"job"},
	{"cmd", "examples", "internal/rig"},
}

// strangers lists what some packages must not know, even through others.
var strangers = map[string][]string{
	"transport":      {"github.com/apache/arrow", "github.com/hashicorp"},
	"groupcc":        {"github.com/apache/arrow", "github.com/hashicorp"},
	"node":           {"github.com/apache/arrow", module + "transport", module + "stream"},
	"stream":         {"github.com/hashicorp", module + "node"},
	"connector":      {module + "transport", module + "node", module + "join"},
	"connector/file": {module + "transport", module + "node", module + "join", "google.golang.org/grpc"},
	"join":           {module + "transport", module + "node", module + "connector/file", "google.golang.org/grpc"},
	"fabric":         {module + "connector/file", "google.golang.org/grpc"},
	"job":            {module + "connector/file", module + "flight", "google.golang.org/grpc", "github.com/spf13", "golang.org/x/term"},
}

func within(path, prefix string) bool { return path == prefix || strings.HasPrefix(path, prefix+"/") }

func layerOf(t *testing.T, path string) int {
	layer, longest := -1, 0
	for i, names := range layers {
		for _, name := range names {
			if within(path, module+name) && len(name) > longest {
				layer, longest = i, len(name)
			}
		}
	}
	if layer < 0 {
		t.Errorf("%s has no layer", path)
	}
	return layer
}

func TestNoImportPointsUpward(t *testing.T) {
	list, err := exec.CommandContext(t.Context(), "go", "list", "-f", `{{.ImportPath}};{{join .Imports " "}};{{join .Deps " "}}`, "./...").Output()
	if err != nil {
		t.Fatal(err)
	}
	checked := 0
	for line := range strings.Lines(string(list)) {
		parts := strings.Split(line, ";")
		path, imports, all := parts[0], strings.Fields(parts[1]), strings.Fields(parts[2])
		for _, imported := range imports {
			if !strings.HasPrefix(imported, module) {
				continue
			}
			if checked++; layerOf(t, imported) > layerOf(t, path) {
				t.Errorf("%s imports %s, which is above it", path, imported)
			} else if within(path, module+"examples") && strings.Contains(imported, "/internal/") {
				t.Errorf("%s imports %s, which a program outside the module cannot", path, imported)
			}
		}
		for _, stranger := range strangers[strings.TrimPrefix(path, module)] {
			if i := slices.IndexFunc(all, func(dependency string) bool { return within(dependency, stranger) }); i >= 0 {
				t.Errorf("%s links %s", path, all[i])
			}
		}
	}
	if checked == 0 {
		t.Error("no imports were found")
	}
}
