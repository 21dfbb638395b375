package disktest

import (
	"io"
	"io/fs"
	"os"
	"slices"
	"syscall"
)

// A file is an open handle.
type file struct {
	process *Process
	path    string
	inode   *inode
	flag    int
	closed  bool
}

func (f *file) do(op Op, allowed bool, run func() error, spoil func()) error {
	return f.process.do(op, f.path, func() error {
		if f.closed {
			return fs.ErrClosed
		} else if !allowed {
			return syscall.EBADF
		}
		return run()
	}, spoil)
}

func (f *file) writable() bool { return f.flag&(os.O_WRONLY|os.O_RDWR) != 0 }

func (f *file) ReadAt(p []byte, offset int64) (n int, err error) {
	err = f.do(Read, f.flag&os.O_WRONLY == 0, func() error {
		if offset < 0 {
			return syscall.EINVAL
		}
		n = copy(p, f.inode.data[min(offset, int64(len(f.inode.data))):])
		f.process.disk.stats.BytesRead += int64(n)
		return nil
	}, nil)
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

func (f *file) WriteAt(p []byte, offset int64) (n int, err error) {
	err = f.do(Write, f.writable(), func() error {
		if offset < 0 {
			return syscall.EINVAL
		} else if n = f.write(p, offset); n < len(p) {
			return syscall.ENOSPC
		}
		return nil
	}, func() {
		if f.writable() && f.inode.references > 0 && len(p) > 0 {
			n = f.write(p[:f.process.disk.random.IntN(len(p))], offset)
		}
	})
	return n, err
}

// write writes as much as there is room for.
func (f *file) write(p []byte, offset int64) int {
	d := f.process.disk
	if d.capacity > 0 {
		end := int64(len(f.inode.data)) + max(0, d.capacity-d.stats.Used)
		p = p[:max(0, min(int64(len(p)), end-offset))]
	}
	if len(p) > 0 {
		f.change(dataChange{offset, slices.Clone(p)})
	}
	return len(p)
}

func (f *file) change(c dataChange) {
	n, stats := f.inode, &f.process.disk.stats
	stats.Writes++
	stats.BytesWritten += int64(len(c.data))
	f.show(c.apply(n.data))
	n.dirty = append(n.dirty, c)
}

// show sets what reads see.
func (f *file) show(data []byte) {
	f.process.disk.stats.Used += int64(len(data) - len(f.inode.data))
	f.inode.data = data
}

func (f *file) Truncate(size int64) error {
	return f.do(Truncate, f.writable(), func() error {
		if size < 0 {
			return syscall.EINVAL
		}
		f.change(dataChange{offset: size})
		return nil
	}, nil)
}

func (f *file) Sync() error {
	d, n := f.process.disk, f.inode
	return f.do(Sync, true, func() error {
		d.stats.Syncs++
		for _, change := range n.dirty {
			n.durable = change.apply(n.durable)
		}
		n.durable, n.dirty = resize(n.durable, int64(len(n.data))), nil
		return nil
	}, func() {
		if f.closed { // It was killed, and the kernel still has the data.
			return
		}
		if d.tear(n); d.random.IntN(2) == 0 { // The pages count as clean, and are evicted.
			f.show(slices.Clone(n.durable))
		}
	})
}

func (f *file) Close() error {
	f.process.disk.mu.Lock()
	defer f.process.disk.mu.Unlock()
	if f.process.killed {
		return ErrKilled
	} else if f.closed {
		return fs.ErrClosed
	}
	f.close()
	return nil
}

func (f *file) close() {
	f.closed = true
	if f.inode.holder == f {
		f.inode.holder = nil
	}
	delete(f.process.files, f)
	f.process.disk.stats.Open--
	f.process.disk.release(f.inode)
}
