package disktest

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/braid-fabric/braid/internal/disk"
)

func must(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

func write(t *testing.T, fsys disk.FS, path, text string, offset int64) disk.File {
	t.Helper()
	f, err := fsys.Open(path, os.O_RDWR|os.O_CREATE, 0o600)
	must(t, err)
	_, err = f.WriteAt([]byte(text), offset)
	must(t, err)
	return f
}

// outcomes returns the different states in which a power cut leaves a disk.
func outcomes(before func(*Disk)) []string {
	seen := map[string]bool{}
	for seed := range uint64(500) {
		d := New(seed)
		before(d)
		d.CutPower()
		seen[fmt.Sprintf("%q", d.Files("/"))] = true
	}
	return sortedKeys(seen)
}

func TestWhatAPowerCutLeaves(t *testing.T) {
	answer := func(op Op, err error) Hook {
		return func(called Op, _ string) error {
			if called != op {
				return nil
			}
			return err
		}
	}
	torn := []string{`map["a":"x"]`, `map["a":"x\x00\x00"]`, `map["a":"x\x00z"]`, `map["a":"xy"]`, `map["a":"xy\x00"]`, `map["a":"xyz"]`}
	for name, c := range map[string]struct {
		do   func(*Disk, *Process)
		want []string
	}{
		"synced":   {func(_ *Disk, p *Process) { must(t, write(t, p, "a", "yz", 1).Sync()) }, []string{`map["a":"xyz"]`}},
		"unsynced": {func(_ *Disk, p *Process) { write(t, p, "a", "yz", 1); p.Kill() }, torn},
		"skipped":  {func(d *Disk, _ *Process) { must(t, write(t, d.Start(answer(Sync, ErrSkip)), "a", "yz", 1).Sync()) }, torn},
		"synced after a failure": {func(d *Disk, p *Process) {
			if err := write(t, d.Start(answer(Sync, syscall.EIO)), "a", "yz", 1).Sync(); !errors.Is(err, syscall.EIO) {
				t.Fatal(err)
			}
			must(t, write(t, p, "a", "", 0).Sync())
		}, torn},
		"a synced file in an unsynced folder": {func(_ *Disk, p *Process) { must(t, write(t, p, "b", "y", 0).Sync()) },
			[]string{`map["a":"x" "b":"y"]`, `map["a":"x"]`}},
		"an unsynced parent": {func(_ *Disk, p *Process) { must(t, p.Mkdir("d", 0o700), p.WriteFile("d/b", nil)) },
			[]string{`map["a":"x" "d/b":""]`, `map["a":"x"]`}},
		"a rename":        {func(_ *Disk, p *Process) { must(t, p.Rename("a", "b")) }, []string{`map["a":"x"]`, `map["b":"x"]`}},
		"a synced rename": {func(_ *Disk, p *Process) { must(t, p.Rename("a", "b"), p.SyncDir(".")) }, []string{`map["b":"x"]`}},
		"a link and a removal": {func(_ *Disk, p *Process) { must(t, p.Link("a", "b"), p.Remove("a")) },
			[]string{`map["a":"x" "b":"x"]`, `map["a":"x"]`, `map["b":"x"]`, `map[]`}},
	} {
		got := outcomes(func(d *Disk) {
			p := d.Start(nil)
			must(t, p.WriteFile("a", []byte("x")))
			c.do(d, p)
		})
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestAKillFailsCallsAndFreesLocks(t *testing.T) {
	d := New(1)
	first, second := d.Start(nil), d.Start(nil)
	_, err := first.Lock("lock")
	must(t, err)
	f := write(t, first, "a", "x", 0)
	if _, err := second.Lock("lock"); !errors.Is(err, disk.ErrLocked) {
		t.Errorf("a second lock gave %v", err)
	}
	first.Kill()
	if _, err := f.WriteAt([]byte("y"), 1); !errors.Is(err, ErrKilled) || string(d.Files("/")["a"]) != "x" {
		t.Errorf("a write after the kill gave %v and left %q", err, d.Files("/"))
	}
	_, err = second.Lock("lock")
	if must(t, err); d.Stats().Open != 1 {
		t.Errorf("%d files are open", d.Stats().Open)
	}
}

func TestAFullDisk(t *testing.T) {
	d := New(1)
	d.SetCapacity(5)
	p := d.Start(nil)
	f := write(t, p, "a", "abc", 0)
	if n, err := f.WriteAt([]byte("defg"), 3); n != 2 || !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("wrote %d bytes with %v", n, err)
	}
	if must(t, p.Remove("a")); d.Stats().Used != 5 {
		t.Error("an open file takes no space")
	}
	must(t, f.Close())
	if free, err := p.Free("/"); free != 5 {
		t.Errorf("%d bytes are free, %v", free, err)
	}
	must(t, p.WriteFile("b", []byte("12345")))
	if stats := d.Stats(); stats.Used != 5 || stats.BytesWritten != 10 {
		t.Errorf("%+v", stats)
	}
}

func TestItAnswersAsTheRealOneDoes(t *testing.T) {
	for root, fsys := range map[string]disk.FS{t.TempDir(): disk.OS{}, "/": New(1).Start(nil)} {
		a, b, folder := filepath.Join(root, "a"), filepath.Join(root, "b"), filepath.Join(root, "d")
		must(t, write(t, fsys, a, "x", 0).Close(), write(t, fsys, b, "yy", 0).Close(), fsys.Mkdir(folder, 0o700))
		_, exclusive := fsys.Open(a, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
		for i, err := range []error{exclusive, fsys.RenameNew(a, b), fsys.Link(a, b), fsys.Mkdir(folder, 0o700)} {
			if !errors.Is(err, fs.ErrExist) {
				t.Errorf("%T, call %d: %v", fsys, i, err)
			}
		}
		must(t, fsys.Rename(a, b), fsys.RenameNew(b, a))
		_, missing := fsys.Stat(b)
		for i, err := range []error{missing, fsys.Remove(b), fsys.RenameNew(b, b+"2"), fsys.SyncDir(b)} {
			if !errors.Is(err, fs.ErrNotExist) {
				t.Errorf("%T, call %d: %v", fsys, i, err)
			}
		}
		names, err := fsys.List(root)
		info, statErr := fsys.Stat(a)
		if must(t, err, statErr); !slices.Equal(names, []string{"a", "d"}) || info.Size() != 1 {
			t.Errorf("%T has %v, and a has %d bytes", fsys, names, info.Size())
		}
	}
}
