//go:build unix

package file

import (
	"io"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"
)

func TestDevicesAndPipesAreNotReplaced(t *testing.T) {
	record := recordOf(t, clean)
	check(t, writing(t, os.DevNull, Sink{Format: Parquet}, record).Commit())
	if info, err := os.Stat(os.DevNull); err != nil || info.Mode().IsRegular() {
		t.Fatalf("%s is now %v, %v", os.DevNull, info, err)
	}

	fifo := filepath.Join(t.TempDir(), "fifo")
	check(t, unix.Mkfifo(fifo, 0o600))
	pipe, err := os.OpenFile(fifo, os.O_RDWR, 0)
	check(t, err)
	defer pipe.Close()
	w := writing(t, fifo, Sink{}, record)
	got := make([]byte, len(clean))
	_, err = io.ReadFull(pipe, got) // before Commit: rows are not held back
	check(t, err)
	same(t, string(got), clean)
	check(t, w.Commit())
}

func TestLinksAndModesAreKept(t *testing.T) {
	folder := t.TempDir()
	link, target := filepath.Join(folder, "link"), filepath.Join(folder, "target")
	check(t, os.Symlink("target", link))
	check(t, writing(t, link, Sink{}, recordOf(t, "a\n1\n")).Commit())
	check(t, os.Chmod(target, 0o640))
	check(t, writing(t, link, Sink{}, recordOf(t, clean)).Commit())
	same(t, load(t, target), clean)
	info, err := os.Stat(target)
	check(t, err)
	same(t, info.Mode().String(), "-rw-r-----")
}
