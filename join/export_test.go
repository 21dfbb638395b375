package join

import (
	"bytes"
	"io"
	"sync/atomic"
	"syscall"
)

// A FakeDisk keeps spill files in memory, and counts them.
type FakeDisk struct {
	Room          int64 // 0 for no limit.
	Written       atomic.Int64
	Created, Open atomic.Int64
}

func (d *FakeDisk) Option() Option {
	return func(c *config) {
		c.createSpill = func(string) (spillStorage, error) {
			d.Created.Add(1)
			d.Open.Add(1)
			return &fakeFile{disk: d}, nil
		}
	}
}

type fakeFile struct {
	disk *FakeDisk
	data []byte
}

func (f *fakeFile) Write(p []byte) (int, error) {
	if written := f.disk.Written.Add(int64(len(p))); f.disk.Room > 0 && written > f.disk.Room {
		return 0, syscall.ENOSPC
	}
	f.data = append(f.data, p...)
	return len(p), nil
}

func (f *fakeFile) ReadAt(p []byte, at int64) (int, error) {
	return bytes.NewReader(f.data).ReadAt(p, at)
}

func (f *fakeFile) Close() error {
	if f.disk.Open.Add(-1) < 0 {
		return io.ErrClosedPipe
	}
	return nil
}
