package main

import (
	"net"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

func TestBatchesComeBack(t *testing.T) {
	braid := filepath.Join(t.TempDir(), "braid.exe")
	if text, err := exec.Command("go", "build", "-C", "../..", "-o", braid, "./cmd/braid").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, text)
	}
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	free.Close()
	var out strings.Builder
	if err := run(braid, free.Addr().String(), &out); err != nil {
		t.Fatal(err)
	}
	if want := "10000 rows came back, and their values add up to 1248750\n"; out.String() != want {
		t.Errorf("got %q, want %q", out.String(), want)
	}
}
