package disktest

import (
	"io/fs"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

// An inode is a file or a folder, both as programs see it and as the medium holds it.
type inode struct {
	mode       fs.FileMode
	references int // Names and open handles.
	boot       int // The last one that found it.
	holder     *file

	data, durable []byte
	dirty         []dataChange

	names        map[string]*inode
	durableNames map[string]durableName
}

func newFolder(perm fs.FileMode) *inode {
	return &inode{mode: fs.ModeDir | perm, names: map[string]*inode{}, durableNames: map[string]durableName{}}
}

// A dataChange is an unsynced write, or without data a truncation.
type dataChange struct {
	offset int64
	data   []byte
}

func (c dataChange) apply(to []byte) []byte {
	if c.data == nil {
		return resize(to, c.offset)
	}
	to = resize(to, max(int64(len(to)), c.offset+int64(len(c.data))))
	copy(to[c.offset:], c.data)
	return to
}

func resize(data []byte, size int64) []byte {
	if size <= int64(len(data)) {
		return data[:size]
	}
	return append(data, make([]byte, size-int64(len(data)))...)
}

// tear lets some of a file's unsynced changes reach the medium, whole or in part.
func (d *Disk) tear(n *inode) {
	survives := d.luck()
	for _, change := range n.dirty {
		if !survives() {
			continue
		}
		if size := len(change.data); size > 0 {
			switch at := d.random.IntN(size); d.random.IntN(6) {
			case 0: // Only its start.
				change.data = change.data[:at+1]
			case 1: // Only its end.
				change.offset, change.data = change.offset+int64(at), change.data[at:]
			case 2: // The new length, but not all of the bytes.
				clear(change.data[at:])
			}
		}
		n.durable = change.apply(n.durable)
	}
	n.dirty = nil
}

// A place is a name in a folder.
type place struct {
	folder *inode
	name   string
}

func (p place) inode() *inode { return p.folder.names[p.name] }

// An edit gives a place to an inode, or with nil empties it.
type edit struct {
	place
	to *inode
}

// A nameChange is a creation, link, rename or removal, which survives whole or not at all.
type nameChange struct {
	sequence int
	edits    []edit
}

// A durableName remembers its last change, so that an older one cannot undo that.
type durableName struct {
	inode    *inode
	sequence int
}

func (c nameChange) persist() {
	for _, e := range c.edits {
		if e.folder.durableNames[e.name].sequence < c.sequence {
			e.folder.durableNames[e.name] = durableName{e.to, c.sequence}
		}
	}
}

func (d *Disk) changeNames(edits ...edit) {
	for _, e := range edits {
		if e.to != nil {
			e.to.references++
		}
		if old := e.inode(); old != nil {
			d.release(old)
			delete(e.folder.names, e.name)
		}
		if e.to != nil {
			e.folder.names[e.name] = e.to
		}
	}
	d.sequence++
	d.stats.Writes++
	d.unsynced = append(d.unsynced, nameChange{d.sequence, edits})
}

func (d *Disk) syncNames(folder *inode) {
	d.unsynced = slices.DeleteFunc(d.unsynced, func(c nameChange) bool {
		touches := slices.ContainsFunc(c.edits, func(e edit) bool { return e.folder == folder })
		if touches {
			c.persist()
		}
		return touches
	})
}

// locate finds the place of a path, which may be empty. The root has a place in a folder of its own.
func (d *Disk) locate(path string) (place, error) {
	path = filepath.ToSlash(filepath.Join("/", path[len(filepath.VolumeName(path)):]))
	if path == "/" {
		return place{&inode{names: map[string]*inode{"/": d.root}}, "/"}, nil
	}
	at := place{folder: d.root}
	for name := range strings.SplitSeq(path[1:], "/") {
		if at.name != "" {
			if at.folder = at.inode(); at.folder == nil {
				return at, syscall.ENOENT
			} else if !at.folder.mode.IsDir() {
				return at, syscall.ENOTDIR
			}
		}
		at.name = name
	}
	return at, nil
}

// find is locate for a path that must exist.
func (d *Disk) find(path string) (place, error) {
	at, err := d.locate(path)
	if err == nil && at.inode() == nil {
		err = syscall.ENOENT
	}
	return at, err
}

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }

type fileInfo struct {
	name string
	size int64
	mode fs.FileMode
}

func (i fileInfo) Name() string       { return i.name }
func (i fileInfo) Size() int64        { return i.size }
func (i fileInfo) Mode() fs.FileMode  { return i.mode }
func (i fileInfo) ModTime() time.Time { return time.Time{} }
func (i fileInfo) IsDir() bool        { return i.mode.IsDir() }
func (i fileInfo) Sys() any           { return nil }
