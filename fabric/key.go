package fabric

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/braid-fabric/braid/transport"
)

// maxKeyFile stops a data file or a device, named by mistake, from being read whole.
const maxKeyFile = 64 << 10

// A Key is a cluster's shared secret, or a key with restricted [Rights]. It prints as a placeholder.
type Key = transport.Key

// NewKey returns a random key.
func NewKey() Key { return transport.NewKey() }

// ReadKeyFile reads a file that has one key on each line. Blank lines and lines
// that start with # are skipped. Its errors never quote the file.
func ReadKeyFile(path string) ([]Key, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("key file: %w", err)
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, maxKeyFile+1))
	if err != nil {
		return nil, fmt.Errorf("key file: %w", err)
	}
	if len(text) > maxKeyFile {
		return nil, fmt.Errorf("key file %s: %w: it is far too large", path, transport.ErrBadKey)
	}
	var keys []Key
	for i, line := range strings.Split(strings.TrimPrefix(string(text), "\ufeff"), "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		key, err := transport.ParseKey(line)
		if err != nil {
			return nil, fmt.Errorf("key file %s, line %d: %w", path, i+1, err)
		}
		keys = append(keys, key)
	}
	if len(keys) == 0 {
		return nil, fmt.Errorf("key file %s: %w: it is empty; make one with braid keygen", path, transport.ErrBadKey)
	}
	return keys, nil
}

// WriteKeyFile writes keys to a new file that only its owner can read. If the
// file exists, the error matches [fs.ErrExist].
func WriteKeyFile(path string, keys ...Key) error {
	var text []byte
	for _, key := range keys {
		line, err := key.MarshalText()
		if err != nil {
			return err
		}
		if rights := key.Rights(); rights != (Rights{}) {
			text = fmt.Appendf(text, "# This key can only %s.\n", purpose(rights))
		}
		text = append(append(text, line...), '\n')
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("key file %s: %w; a key is never overwritten, so choose another name", path, fs.ErrExist)
	}
	if err != nil {
		return fmt.Errorf("key file: %w", err)
	}
	_, err = file.Write(text)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		_ = os.Remove(path)
		return fmt.Errorf("key file: %w", err)
	}
	return nil
}
