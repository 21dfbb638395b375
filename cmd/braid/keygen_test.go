package main

import (
	"io/fs"
	"os"
	"regexp"
	"strings"
	"testing"
)

func TestTheTestsThatTheThreatModelNamesExist(t *testing.T) {
	root := os.DirFS("../..")
	var tests strings.Builder
	err := fs.WalkDir(root, ".", func(path string, _ fs.DirEntry, err error) error {
		if err == nil && strings.HasSuffix(path, "_test.go") {
			var text []byte
			text, err = fs.ReadFile(root, path)
			tests.Write(text)
		}
		return err
	})
	page, _ := fs.ReadFile(root, "docs/security.md")
	names := regexp.MustCompile(`\bTest[A-Z]\w+`).FindAllString(string(page), -1)
	if err != nil || len(names) == 0 {
		t.Fatalf("found %d names: %v", len(names), err)
	}
	for _, name := range names {
		if !strings.Contains(tests.String(), "func "+name+"(") {
			t.Errorf("there is no %s", name)
		}
	}
}
