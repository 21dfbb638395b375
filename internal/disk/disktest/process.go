package disktest

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"os"
	"slices"
	"syscall"

	"github.com/braid-fabric/braid/internal/disk"
)

// An Op names a method of [disk.FS] or [disk.File].
type Op string

// The operations. Close is not among them, since it changes nothing on a disk.
const (
	Open     Op = "open"
	Stat     Op = "stat"
	List     Op = "list"
	Mkdir    Op = "mkdir"
	Rename   Op = "rename" // Also RenameNew.
	Link     Op = "link"
	Remove   Op = "remove"
	SyncDir  Op = "syncdir"
	Free     Op = "free"
	Lock     Op = "lock"
	Read     Op = "read"
	Write    Op = "write"
	Truncate Op = "truncate"
	Sync     Op = "sync"
)

// A Hook is called before each operation of a live process, by the goroutine that asks for it,
// and with no lock held. The path of a rename or a link is the new one.
//
// It may sleep, call Kill or CutPower, or return an error, with which the operation fails.
// A Write that fails or is killed may still write its first bytes. A Sync that fails forgets the
// dirty data, as Linux does: reads may still see it, but no later Sync makes it durable.
type Hook func(op Op, path string) error

var (
	// ErrKilled is the error of every call of a process that was killed.
	ErrKilled = errors.New("the process was killed")
	// ErrSkip is a Hook's answer that has a Sync or a SyncDir succeed without doing anything.
	ErrSkip = errors.New("the sync is left out")
)

// A Process is one program's view of a disk.
type Process struct {
	disk   *Disk
	hook   Hook
	killed bool
	// startsAtDeath is how many processes had been started when this one was killed.
	startsAtDeath int
	files         map[*file]struct{}
}

var _ disk.FS = (*Process)(nil)

// Start returns a new process. The hook may be nil.
func (d *Disk) Start(hook Hook) *Process {
	d.mu.Lock()
	defer d.mu.Unlock()
	p := &Process{disk: d, hook: hook, files: map[*file]struct{}{}}
	d.processes = append(d.processes, p)
	d.starts++
	return p
}

// Kill closes the process's files, frees its locks and fails its calls from now on.
// Other processes see what it wrote, which a later power cut can still lose.
func (p *Process) Kill() {
	p.disk.mu.Lock()
	defer p.disk.mu.Unlock()
	p.kill()
}

func (p *Process) kill() {
	if !p.killed {
		p.killed, p.startsAtDeath = true, p.disk.starts
	}
	for f := range p.files {
		f.close()
	}
	p.disk.processes = slices.DeleteFunc(p.disk.processes, func(other *Process) bool { return other == p })
}

// Killed reports whether the process was killed, or lost its power.
func (p *Process) Killed() bool {
	p.disk.mu.Lock()
	defer p.disk.mu.Unlock()
	return p.killed
}

// do runs an operation under the disk's lock, if the hook allows it.
// If the hook fails or kills it, then spoil, which may be nil, runs in its place.
func (p *Process) do(op Op, path string, run func() error, spoil func()) (err error) {
	d := p.disk
	d.mu.Lock()
	defer d.mu.Unlock()
	wasAlive, boots := !p.killed, d.boots
	if wasAlive && p.hook != nil {
		func() {
			d.mu.Unlock()
			defer d.mu.Lock()
			err = p.hook(op, path)
		}()
		// A process that died during a slow hook must not disturb one that has started since.
		wasAlive = boots == d.boots && (!p.killed || d.starts == p.startsAtDeath)
	}
	if p.killed {
		err = ErrKilled
	}
	switch {
	case err == nil:
		err = run()
	case errors.Is(err, ErrSkip) && (op == Sync || op == SyncDir):
		return nil
	case wasAlive && spoil != nil:
		spoil()
	}
	if err != nil {
		return &fs.PathError{Op: string(op), Path: path, Err: err}
	}
	return nil
}

// Open implements disk.FS.
func (p *Process) Open(path string, flag int, perm fs.FileMode) (disk.File, error) {
	var f *file
	err := p.do(Open, path, func() (err error) {
		f, err = p.open(path, flag, perm)
		return err
	}, nil)
	if err != nil {
		return nil, err
	}
	return f, nil
}

func (p *Process) open(path string, flag int, perm fs.FileMode) (*file, error) {
	at, err := p.disk.locate(path)
	if err != nil {
		return nil, err
	}
	switch n := at.inode(); {
	case n == nil && flag&os.O_CREATE == 0:
		return nil, syscall.ENOENT
	case n == nil:
		p.disk.changeNames(edit{at, &inode{mode: perm}})
	case flag&os.O_EXCL != 0:
		return nil, syscall.EEXIST
	case n.mode.IsDir():
		return nil, syscall.EISDIR
	}
	f := &file{process: p, path: path, inode: at.inode(), flag: flag}
	if flag&os.O_TRUNC != 0 && len(f.inode.data) > 0 {
		f.change(dataChange{})
	}
	f.inode.references++
	p.disk.stats.Open++
	p.files[f] = struct{}{}
	return f, nil
}

// onExisting runs an operation on a path that must exist.
func (p *Process) onExisting(op Op, path string, run func(place, *inode) error) error {
	return p.do(op, path, func() error {
		at, err := p.disk.find(path)
		if err != nil {
			return err
		}
		return run(at, at.inode())
	}, nil)
}

// Stat implements disk.FS.
func (p *Process) Stat(path string) (info fs.FileInfo, err error) {
	err = p.onExisting(Stat, path, func(at place, n *inode) error {
		info = fileInfo{at.name, int64(len(n.data)), n.mode}
		return nil
	})
	return info, err
}

// List implements disk.FS.
func (p *Process) List(dir string) (names []string, err error) {
	err = p.onExisting(List, dir, func(_ place, n *inode) error {
		if !n.mode.IsDir() {
			return syscall.ENOTDIR
		}
		names = sortedKeys(n.names)
		return nil
	})
	return names, err
}

// Mkdir implements disk.FS.
func (p *Process) Mkdir(dir string, perm fs.FileMode) error {
	return p.do(Mkdir, dir, func() error {
		at, err := p.disk.locate(dir)
		if err != nil {
			return err
		} else if at.inode() != nil {
			return syscall.EEXIST
		}
		p.disk.changeNames(edit{at, newFolder(perm)})
		return nil
	}, nil)
}

// Rename implements disk.FS.
func (p *Process) Rename(from, to string) error { return p.name(Rename, from, to, true) }

// RenameNew implements disk.FS.
func (p *Process) RenameNew(from, to string) error { return p.name(Rename, from, to, false) }

// Link implements disk.FS.
func (p *Process) Link(from, to string) error { return p.name(Link, from, to, false) }

func (p *Process) name(op Op, from, to string, replace bool) error {
	return p.do(op, to, func() error {
		source, err := p.disk.find(from)
		if err != nil {
			return err
		}
		target, err := p.disk.locate(to)
		if err != nil {
			return err
		}
		switch n, old := source.inode(), target.inode(); {
		case old != nil && (!replace || old.mode.IsDir()):
			return syscall.EEXIST
		case op == Link:
			p.disk.changeNames(edit{target, n})
		case old != n:
			p.disk.changeNames(edit{target, n}, edit{source, nil})
		}
		return nil
	}, nil)
}

// Remove implements disk.FS.
func (p *Process) Remove(path string) error {
	return p.onExisting(Remove, path, func(at place, n *inode) error {
		if len(n.names) > 0 || n == p.disk.root {
			return syscall.ENOTEMPTY
		}
		p.disk.changeNames(edit{at, nil})
		return nil
	})
}

// SyncDir implements disk.FS.
func (p *Process) SyncDir(dir string) error {
	return p.onExisting(SyncDir, dir, func(_ place, n *inode) error {
		p.disk.stats.Syncs++
		p.disk.syncNames(n)
		return nil
	})
}

// Free implements disk.FS. A disk without a limit has a petabyte.
func (p *Process) Free(dir string) (bytes int64, err error) {
	err = p.onExisting(Free, dir, func(place, *inode) error {
		bytes = max(0, cmp.Or(p.disk.capacity, 1<<50)-p.disk.stats.Used)
		return nil
	})
	return bytes, err
}

// Lock implements disk.FS.
func (p *Process) Lock(path string) (io.Closer, error) {
	var f *file
	err := p.do(Lock, path, func() (err error) {
		if f, err = p.open(path, os.O_RDWR|os.O_CREATE, 0o600); err != nil {
			return err
		}
		if f.inode.holder != nil {
			f.close()
			return disk.ErrLocked
		}
		f.inode.holder = f
		return nil
	}, nil)
	if err != nil {
		return nil, err
	}
	return f, nil
}
