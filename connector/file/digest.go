package file

import (
	"fmt"
	"io"
	"sync"

	"github.com/zeebo/xxh3"
)

// A digest identifies files and the settings that they are read with. It takes in
// a file's bytes while its types are settled, so that this costs no further pass.
type digest struct {
	mu   sync.Mutex
	hash xxh3.Hasher
	// file is the one that is being taken in, of which so many bytes are done.
	file *io.SectionReader
	done int64
	// before is the hash without that file.
	before xxh3.Hasher
}

func newDigest(s *Source) *digest {
	d, skip := &digest{}, -1
	if s.Skip != nil {
		skip = *s.Skip
	}
	fmt.Fprintf(&d.hash, "%q %d %t %q %q", []string{s.Delimiter, s.Encoding, s.TimeFormat, s.TimeZone, s.Decimal}, skip, s.NoHeader, s.Nulls, s.Types)
	return d
}

// begin returns a reader of the file from its start.
func (d *digest) begin(file *io.SectionReader) io.Reader {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.file, d.done, d.before = file, 0, d.hash
	fmt.Fprintf(&d.hash, " %d ", file.Size())
	return io.TeeReader(io.NewSectionReader(file, 0, file.Size()), digestWriter{d, file})
}

type digestWriter struct {
	*digest
	from *io.SectionReader
}

// Write ignores a reader that goes on after the file was finished.
func (w digestWriter) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.file == w.from {
		w.done += int64(len(p))
		return w.hash.Write(p)
	}
	return len(p), nil
}

// finish takes in the rest of the file, or leaves it out if it has no part in the rows.
func (d *digest) finish(keep bool) (err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch file := d.file; {
	case file == nil:
	case keep:
		_, err = io.CopyBuffer(&d.hash, io.NewSectionReader(file, d.done, file.Size()-d.done), make([]byte, 256<<10))
	default:
		d.hash = d.before
	}
	d.file = nil
	return err
}

func (d *digest) String() string { return fmt.Sprintf("1:%x", d.hash.Sum128().Bytes()) }
