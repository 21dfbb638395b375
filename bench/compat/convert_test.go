package compat

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/braid-fabric/braid/bench/internal/harness"
)

// braid is the command.
var braid string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "braid-compat-")
	if err == nil {
		braid, err = harness.Braid(context.Background(), dir)
	}
	code := 1
	if err == nil {
		code = m.Run()
	} else {
		fmt.Fprintln(os.Stderr, err)
	}
	_ = os.RemoveAll(dir)
	os.Exit(code)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// convert has Braid read a file and write it with another extension.
func convert(t *testing.T, from, extension string, flags ...string) string {
	t.Helper()
	to := filepath.Join(t.TempDir(), "braid."+extension)
	if out, err := harness.Command(t.Context(), append([]string{braid, "cat", from, "-o", to}, flags...)...).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return to
}
