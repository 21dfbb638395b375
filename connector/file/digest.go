package file

import (
	"fmt"
	"io"
	"math"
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
	// allowance is how many more bytes may be read only for the digest.
	allowance int64
	buffer    []byte
}

func newDigest(s *settings) *digest {
	d, skip := &digest{allowance: math.MaxInt64, buffer: make([]byte, 256<<10)}, -1
	if s.Resumption != nil { // Such a job may be started often, on a large table.
		d.allowance = 256 << 20
	}
	if s.Skip != nil {
		skip = *s.Skip
	}
	fmt.Fprintf(&d.hash, "%q %d %t %q %q", []string{s.Delimiter, s.Encoding, s.TimeFormat, s.TimeZone, s.Decimal}, skip, s.NoHeader, s.Nulls, s.Types)
	// A setting that came later counts only if it is set, so that other digests stay as they were.
	for _, line := range (Source{Quotes: s.Quotes, SkipAfterHeader: s.SkipAfterHeader, Names: s.Names, CombineTime: s.CombineTime, Union: s.Union}).Describe() {
		fmt.Fprintf(&d.hash, " %q", line)
	}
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
// Beyond the allowance, its time and its end, where any index is, stand for the rest.
func (d *digest) finish(m *member, keep bool) (err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch file := d.file; {
	case file == nil:
	case keep:
		const endBytes = 64 << 10
		if rest := file.Size() - d.done; rest <= max(d.allowance, endBytes) {
			d.allowance -= rest
		} else {
			d.done = file.Size() - endBytes
			fmt.Fprintf(&d.hash, " %d ", m.stamp.Modified)
		}
		for _, key := range m.keys {
			fmt.Fprintf(&d.hash, "%q=%q ", key.Name, key.Value)
		}
		_, err = io.CopyBuffer(&d.hash, io.NewSectionReader(file, d.done, file.Size()-d.done), d.buffer)
	default:
		d.hash = d.before
	}
	d.file = nil
	return err
}

func (d *digest) String() string { return fmt.Sprintf("1:%x", d.hash.Sum128().Bytes()) }
