package state

import (
	"errors"
	"hash/crc32"
	"io"
	"os"

	"github.com/braid-fabric/braid/internal/disk"
	"github.com/braid-fabric/braid/job/internal/longlock"
)

const extentSize = 1 << 20

// A Section is what one part of a job wrote into a snapshot file. The parts write
// at the same time, so a section is a list of extents.
type Section []Extent

// An Extent is some bytes of a snapshot file, with their CRC-32C.
type Extent struct {
	At   int64  `json:"at"`
	Size uint32 `json:"size"`
	Sum  uint32 `json:"sum"`
}

// A Snapshot is the one file that takes all sections of a checkpoint, so that it
// costs one sync. It is made only if something is written. Any goroutine may use it.
type Snapshot struct {
	folder *Folder
	name   string

	mu   longlock.Lock
	file disk.File
	size int64
}

// NewSnapshot starts the snapshot of a number that the manifest does not name.
func (f *Folder) NewSnapshot(number uint64) *Snapshot {
	return &Snapshot{folder: f, name: snapshotName(number)}
}

// OpenSnapshot opens the snapshot of m, and checks all of it.
func (f *Folder) OpenSnapshot(m Manifest) (*Snapshot, error) {
	s := f.NewSnapshot(m.Snapshot)
	for _, section := range m.sections() {
		var err error
		if len(section) > 0 && s.file == nil {
			if s.file, err = f.FS.Open(f.Path(s.name), os.O_RDONLY, 0); err != nil {
				return nil, Fault(s.name, err)
			}
		}
		if _, err = io.Copy(io.Discard, s.Read(section)); err != nil {
			return nil, errors.Join(err, s.Close())
		}
	}
	return s, nil
}

// Fault words an error in reading a file that the manifest names.
func Fault(name string, err error) error {
	switch {
	case errors.Is(err, os.ErrNotExist):
		return Damaged(name, errors.New("it is missing"))
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return Damaged(name, errors.New("it is cut short"))
	}
	return err
}

func (s *Snapshot) append(data []byte) (extent Extent, err error) {
	extent = Extent{Size: uint32(len(data)), Sum: crc32.Checksum(data, castagnoli)}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.file == nil {
		if s.file, err = s.folder.FS.Open(s.folder.Path(s.name), os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o600); err != nil {
			return extent, err
		}
	}
	extent.At, s.size = s.size, s.size+int64(len(data))
	_, err = s.file.WriteAt(data, extent.At)
	return extent, err
}

// Sync makes the finished sections durable.
func (s *Snapshot) Sync() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.file == nil {
		return nil
	}
	return s.file.Sync()
}

// Close closes the file, but does not remove it.
func (s *Snapshot) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.file == nil {
		return nil
	}
	return s.file.Close()
}

// A SectionWriter writes one section.
type SectionWriter struct {
	snapshot *Snapshot
	buffer   []byte
	section  Section
	size     int64
}

// Write starts a section.
func (s *Snapshot) Write() *SectionWriter { return &SectionWriter{snapshot: s} }

func (w *SectionWriter) Write(p []byte) (int, error) {
	w.size += int64(len(p))
	for rest := p; len(rest) > 0; {
		n := min(len(rest), extentSize-len(w.buffer))
		if w.buffer, rest = append(w.buffer, rest[:n]...), rest[n:]; len(w.buffer) == extentSize {
			if _, err := w.Flush(); err != nil {
				return len(p) - len(rest), err
			}
		}
	}
	return len(p), nil
}

// Len returns how many bytes have been written.
func (w *SectionWriter) Len() int64 { return w.size }

// Flush writes what is buffered, and returns the section so far.
func (w *SectionWriter) Flush() (Section, error) {
	if len(w.buffer) == 0 {
		return w.section, nil
	}
	extent, err := w.snapshot.append(w.buffer)
	w.section, w.buffer = append(w.section, extent), w.buffer[:0]
	return w.section, err
}

// Read returns the bytes of a section. It gives none whose checksum is wrong.
func (s *Snapshot) Read(section Section) io.Reader {
	return &sectionReader{snapshot: s, section: section}
}

type sectionReader struct {
	snapshot       *Snapshot
	section        Section
	buffer, unread []byte
}

func (r *sectionReader) Read(p []byte) (int, error) {
	if len(r.unread) == 0 {
		if len(r.section) == 0 {
			return 0, io.EOF
		}
		extent, name := r.section[0], r.snapshot.name
		if cap(r.buffer) < int(extent.Size) {
			r.buffer = make([]byte, extent.Size)
		}
		data := r.buffer[:extent.Size]
		if n, err := r.snapshot.file.ReadAt(data, extent.At); n < len(data) {
			return 0, Fault(name, err)
		}
		if crc32.Checksum(data, castagnoli) != extent.Sum {
			return 0, Damaged(name, errChecksum)
		}
		r.unread, r.section = data, r.section[1:]
	}
	n := copy(p, r.unread)
	r.unread = r.unread[n:]
	return n, nil
}
