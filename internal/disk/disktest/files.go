package disktest

import (
	"errors"
	"os"
	"path"
	"path/filepath"
	"slices"
)

// Files returns a copy of every file at or below a path as programs see it now, by its
// path from there with slashes. It is no operation of any process, and is not counted.
func (d *Disk) Files(dir string) map[string][]byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	files := map[string][]byte{}
	var walk func(string, *inode)
	walk = func(name string, n *inode) {
		if !n.mode.IsDir() {
			files[name] = slices.Clone(n.data)
		}
		for below, child := range n.names {
			walk(path.Join(name, below), child)
		}
	}
	if at, err := d.find(dir); err == nil {
		walk(".", at.inode())
	}
	return files
}

// WriteFile creates or replaces a file in a folder that exists, and makes it durable.
func (p *Process) WriteFile(path string, data []byte) error {
	f, err := p.Open(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o666)
	if err != nil {
		return err
	}
	_, err = f.WriteAt(data, 0)
	return errors.Join(err, f.Sync(), f.Close(), p.SyncDir(filepath.Dir(path)))
}
