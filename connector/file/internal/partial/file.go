// Package partial keeps the files of an output that is not yet published: it appends
// to them, goes on with them after a restart, and gives them their names.
package partial

import (
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"

	"github.com/braid-fabric/braid/internal/disk"
)

// A Prefix identifies the start of a file. Whatever follows it was written after a checkpoint.
type Prefix struct {
	Size int64  `json:"size"`
	Sum  uint32 `json:"crc32c"`
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// A DamageError says that a file is not what a checkpoint recorded.
type DamageError struct{ Path, Fault string }

func (e *DamageError) Error() string { return fmt.Sprintf("%s %s", e.Path, e.Fault) }

// A File is only ever appended to.
type File struct {
	path    string
	file    disk.File
	written Prefix
	summed  bool
	// synced counts the bytes that are on the disk, and flushing those that are on their way.
	synced, flushing int64
	// mode, if it is set, is what the file is given when it is closed.
	mode *fs.FileMode
}

// Create starts a file, in place of any that an earlier run has left.
func Create(fsys disk.FS, path string, perm fs.FileMode) (*File, error) {
	const flags = os.O_RDWR | os.O_CREATE | os.O_EXCL // It must not follow a link.
	file, err := fsys.Open(path, flags, perm)
	if errors.Is(err, fs.ErrExist) {
		if err = fsys.Remove(path); err == nil {
			file, err = fsys.Open(path, flags, perm)
		}
	}
	if err != nil {
		return nil, err
	}
	return &File{path: path, file: file, summed: true}, nil
}

// Reopen opens a file that must be at least as long as a prefix, and changes nothing.
func Reopen(fsys disk.FS, path string, saved Prefix) (*File, error) {
	return reopen(fsys, path, saved, os.O_RDWR)
}

func reopen(fsys disk.FS, path string, saved Prefix, flag int) (*File, error) {
	switch info, err := fsys.Stat(path); {
	case errors.Is(err, fs.ErrNotExist):
		return nil, &DamageError{path, "is missing"}
	case err != nil:
		return nil, err
	case info.Size() < saved.Size:
		return nil, &DamageError{path, fmt.Sprintf("has %d bytes, and had %d", info.Size(), saved.Size)}
	}
	file, err := fsys.Open(path, flag, 0)
	if err != nil {
		return nil, err
	}
	return &File{path: path, file: file, written: saved, summed: true, synced: saved.Size, flushing: saved.Size}, nil
}

// Read returns a reader of a prefix. Another goroutine may append meanwhile.
func (f *File) Read(saved Prefix) io.Reader { return io.NewSectionReader(f.file, 0, saved.Size) }

// Verify checks a prefix. Another goroutine may append meanwhile.
func (f *File) Verify(saved Prefix) error {
	sum := crc32.New(castagnoli)
	n, err := io.CopyBuffer(sum, f.Read(saved), make([]byte, min(saved.Size+1, 1<<20)))
	if err == nil && (Prefix{n, sum.Sum32()}) != saved {
		return &DamageError{f.path, "has been changed or damaged"}
	}
	return err
}

// Trim drops what follows the prefix with which the file was reopened.
func (f *File) Trim() error { return f.file.Truncate(f.written.Size) }

// Written returns what has been written.
func (f *File) Written() Prefix { return f.written }

func (f *File) Write(p []byte) (int, error) {
	n, err := f.file.WriteAt(p, f.written.Size)
	if f.written.Size += int64(n); f.summed {
		f.written.Sum = crc32.Update(f.written.Sum, castagnoli, p[:n])
	}
	// The disk works while the rest is made, so that the next sync is short.
	const step = 4 << 20
	if whole := f.written.Size &^ (step - 1); whole > f.flushing {
		if file, ok := f.file.(*os.File); ok {
			startWriteback(file, f.flushing, whole-f.flushing)
		}
		f.flushing = whole
	}
	return n, err
}

// Sync makes what was written durable, although not the file's name.
func (f *File) Sync() error {
	if f.synced == f.written.Size {
		return nil
	}
	f.synced = f.written.Size
	return f.file.Sync()
}

// Finish makes the file durable with its exact length, and closes it.
func (f *File) Finish() error {
	if file, ok := f.file.(*os.File); ok && f.mode != nil {
		_ = file.Chmod(*f.mode) // Some file systems have no modes.
	}
	if err := f.file.Sync(); err != nil {
		return err
	}
	return f.file.Close()
}

// Close gives up the handle, if there is one.
func (f *File) Close() {
	if f != nil {
		_ = f.file.Close() // What matters has been synced.
	}
}
