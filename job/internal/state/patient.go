package state

import (
	"context"
	"io/fs"
	"time"

	"github.com/braid-fabric/braid/internal/disk"
)

// RetryEvery is how often a job looks whether a full disk has room again.
const RetryEvery = 250 * time.Millisecond

// Patient returns a file system that waits for room when its disk is full, until ctx ends. It
// calls full each time that it must wait. A sync is never tried again, since Linux may
// have dropped the data by then, and would report success.
func Patient(ctx context.Context, fsys disk.FS, full func()) disk.FS {
	return patientFS{fsys, ctx, full}
}

type patientFS struct {
	disk.FS
	ctx  context.Context
	full func()
}

func (p patientFS) retry(call func() error) error {
	for {
		err := call()
		if !disk.IsFull(err) {
			return err
		}
		p.full()
		select {
		case <-time.After(RetryEvery):
		case <-p.ctx.Done():
			return err
		}
	}
}

func (p patientFS) Open(path string, flag int, perm fs.FileMode) (disk.File, error) {
	var file disk.File
	if err := p.retry(func() (err error) {
		file, err = p.FS.Open(path, flag, perm)
		return err
	}); err != nil {
		return nil, err
	}
	return patientFile{file, p}, nil
}

func (p patientFS) Rename(from, to string) error {
	return p.retry(func() error { return p.FS.Rename(from, to) })
}

type patientFile struct {
	disk.File
	fs patientFS
}

func (f patientFile) WriteAt(data []byte, at int64) (n int, err error) {
	err = f.fs.retry(func() (err error) {
		n, err = f.File.WriteAt(data, at)
		return err
	})
	return n, err
}
