package harness

import (
	"os"

	"github.com/braid-fabric/braid/transport"
)

// Key writes a new cluster key in the folder, and returns its path.
func (s *Scratch) Key() (string, error) {
	key, err := transport.NewKey().MarshalText()
	if err != nil {
		return "", err
	}
	return s.Path("key"), os.WriteFile(s.Path("key"), key, 0o600)
}
