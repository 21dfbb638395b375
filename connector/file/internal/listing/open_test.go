package listing

import (
	"io"
	"os"
	"path/filepath"
	"testing"
)

// On Windows this holds only for a file that was opened with delete sharing.
func TestAnOpenFileCanBeRotated(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	log := filepath.Join(t.TempDir(), "log.csv")
	must(os.WriteFile(log, []byte("old"), 0o600))
	file, err := Open(log)
	must(err)
	defer file.Close()

	must(os.Rename(log, log+".1"))
	must(os.WriteFile(log, []byte("new"), 0o600))
	must(os.Remove(log + ".1"))
	if text, err := io.ReadAll(file); err != nil || string(text) != "old" {
		t.Errorf("got %q and %v", text, err)
	}
}
