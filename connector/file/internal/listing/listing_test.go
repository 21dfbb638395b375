package listing

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestSetsListAndCoverTheSameFiles(t *testing.T) {
	t.Chdir(t.TempDir())
	all := strings.Fields("a/day10.csv a/day2.csv a/day2.txt a/.hidden.csv a/_SUCCESS a/_temporary/x.csv a/b/c/deep.csv a/t.csv/part a/_k=1/x.csv odd[1]/x.csv")
	for _, path := range all {
		if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, nil, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	// Where links can be made, they add nothing.
	_, _ = os.Symlink("day10.csv", "a/current.csv"), os.Symlink("..", "a/b/up")
	for pattern, want := range map[string]string{
		"a":            "a/_k=1/x.csv a/b/c/deep.csv a/day2.csv a/day2.txt a/day10.csv a/t.csv/part",
		"a/*.csv":      "a/day2.csv a/day10.csv a/t.csv/part",
		"a/**/d*.csv":  "a/b/c/deep.csv a/day2.csv a/day10.csv",
		"a/**.txt":     "a/day2.txt",
		"a/day[!1].*":  "a/day2.csv a/day2.txt",
		"a/.h*":        "a/.hidden.csv",
		"*/x.csv":      "odd[1]/x.csv",
		"odd[1]/*.csv": "odd[1]/x.csv",
		"a/*.none":     "",
	} {
		set, ok := Parse(pattern)
		files, err := set.List()
		var got []string
		for _, file := range files {
			got = append(got, filepath.ToSlash(file.Path))
		}
		if !ok || err != nil || strings.Join(got, " ") != want {
			t.Errorf("%s gives %v and %v, want %s", pattern, got, err, want)
		}
		for _, path := range append(all, "elsewhere/day2.csv") {
			if set.Covers(path) != slices.Contains(got, path) {
				t.Errorf("%s covers %s: %t", pattern, path, set.Covers(path))
			}
		}
	}
	for _, path := range []string{"odd[1]/x.csv", "missing.csv", "a/[.csv"} {
		if _, ok := Parse(path); ok {
			t.Errorf("%s is taken for a set", path)
		}
	}
}

func TestNaturalOrder(t *testing.T) {
	names := strings.Fields("1 a a01 a1 a1b a2 a10 a99999999999999999999 a100000000000000000000 b")
	for i, a := range names {
		for j, b := range names {
			if got := Compare(a, b); (got < 0) != (i < j) || (got == 0) != (i == j) {
				t.Errorf("%s against %s gives %d", a, b, got)
			}
		}
	}
}

func TestKeysAreThoseBelowTheRoot(t *testing.T) {
	standIn := "~start~" + strings.Repeat("0f", 16)
	got := Set{root: "x=0"}.Keys(filepath.FromSlash("x=0/a=1/plain/b%3D=c%2Fd=%zz%4/a=2/n=__HIVE_DEFAULT_PARTITION__/long=" + standIn))
	want := []Key{
		{Name: "b=", Value: "c/d=%zz%4"}, {Name: "a", Value: "2"}, {Name: "n", Value: "__HIVE_DEFAULT_PARTITION__", Null: true},
		{Name: "long", Value: standIn, StandIn: true},
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %v", got)
	}
}

func TestRotatedNames(t *testing.T) {
	for _, name := range strings.Fields("log.csv.1 log.csv.12.gz log.csv.gz log.1.csv log.csv-20240304 log-2024-03-04T10-00-00.000.csv log.csv.old") {
		if !IsRotation(name, "log.csv") {
			t.Errorf("%s is not taken for a rotation", name)
		}
	}
	for _, name := range strings.Fields("log.csv log2.csv log-2.csv log_out.csv log.csv.out log.1.json catalog.csv.1") {
		if IsRotation(name, "log.csv") {
			t.Errorf("%s is taken for a rotation", name)
		}
	}
}
