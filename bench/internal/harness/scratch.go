package harness

import (
	"context"
	"os"
	"path/filepath"
)

// A Scratch is a temporary folder, and the braid command to run in it.
type Scratch struct {
	// Braid is the command's path.
	Braid string
	dir   string
}

// NewScratch makes the folder, and gets the command as [Braid] does.
func NewScratch(ctx context.Context) (*Scratch, error) {
	dir, err := os.MkdirTemp("", "braid-bench-")
	if err != nil {
		return nil, err
	}
	s := &Scratch{dir: dir}
	if s.Braid, err = Braid(ctx, dir); err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// Path returns the path of a file in the folder.
func (s *Scratch) Path(name string) string { return filepath.Join(s.dir, name) }

// Close removes the folder.
func (s *Scratch) Close() { _ = os.RemoveAll(s.dir) }
