// Package disk is the one way by which durable jobs reach storage, so that tests
// can lose unsynced writes and fail any call.
package disk

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"path/filepath"
)

// FS is a file system. After a power cut a file has only the contents that were
// synced, and a folder only the names that were, although more may survive.
type FS interface {
	// Open takes the flags of os.OpenFile.
	Open(path string, flag int, perm fs.FileMode) (File, error)
	Stat(path string) (fs.FileInfo, error)
	// List returns the names in a folder, sorted.
	List(dir string) ([]string, error)
	Mkdir(dir string, perm fs.FileMode) error
	// Rename replaces any file at the new path, and Link fails with fs.ErrExist if there is one.
	Rename(from, to string) error
	Link(from, to string) error
	// RenameNew is a Rename that fails with fs.ErrExist if the new path is taken.
	RenameNew(from, to string) error
	Remove(path string) error
	// SyncDir makes the names in a folder durable.
	SyncDir(dir string) error
	// Free returns the bytes that can still be written in a folder.
	Free(dir string) (int64, error)
	// Lock creates a file if need be, and holds it until the result is closed or the
	// process ends. It fails with ErrLocked if another holds it.
	Lock(path string) (io.Closer, error)
}

// A File is an open file.
type File interface {
	io.ReaderAt
	io.WriterAt
	io.Closer
	Truncate(size int64) error
	Sync() error
}

type key struct{}

// With returns a context in which jobs and connectors use another file system than the real one.
func With(ctx context.Context, fsys FS) context.Context { return context.WithValue(ctx, key{}, fsys) }

// From returns the file system of a context.
func From(ctx context.Context) FS {
	if fsys, ok := ctx.Value(key{}).(FS); ok {
		return fsys
	}
	return OS{}
}

// MakeDir makes a folder and any parents that it lacks, and makes their names durable.
func MakeDir(fsys FS, dir string, perm fs.FileMode) error {
	dir = filepath.Clean(dir)
	parent := filepath.Dir(dir)
	_, err := fsys.Stat(dir)
	if errors.Is(err, fs.ErrNotExist) && parent != dir {
		if err = MakeDir(fsys, parent, perm); err == nil {
			err = fsys.Mkdir(dir, perm)
		}
	}
	if err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	// Also if it was there, since its maker may have been killed before this step.
	return fsys.SyncDir(parent)
}
