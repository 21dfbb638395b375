package file

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"

	"github.com/braid-fabric/braid/connector/file/internal/partial"
	"github.com/braid-fabric/braid/internal/disk"
)

func indexName(serial partial.Serial) string { return fmt.Sprintf("%d.index", serial) }

func segmentName(serial partial.Serial, segment int64) string {
	return fmt.Sprintf("%d-%d.rows", serial, segment)
}

// stagedFiles are the files of one output in the job's state.
type stagedFiles struct {
	fsys disk.FS
	dir  string
	// names are the files that are there.
	names []string
	// exists says that dir is there.
	exists bool
}

// find lists the files that earlier runs have left.
func (d *stagedFiles) find() error {
	names, err := d.fsys.List(d.dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	d.exists = true
	d.names = slices.DeleteFunc(names, func(name string) bool { return !strings.HasSuffix(name, ".index") && !strings.HasSuffix(name, ".rows") })
	return err
}

// append durably adds to a file, which it creates if that is nil.
func (d *stagedFiles) append(file **partial.File, name string, data []byte) (_ partial.Prefix, err error) {
	if *file == nil {
		if *file, err = d.create(name); err != nil {
			return partial.Prefix{}, err
		}
	}
	if _, err = (*file).Write(data); err == nil {
		err = (*file).Sync()
	}
	return (*file).Written(), d.describe(err)
}

func (d *stagedFiles) create(name string) (*partial.File, error) {
	if err := disk.MakeDir(d.fsys, d.dir, 0o700); err != nil {
		return nil, d.describe(err)
	}
	d.exists = true
	file, err := partial.Create(d.fsys, filepath.Join(d.dir, name), 0o600)
	if err == nil {
		d.names, err = append(d.names, name), d.fsys.SyncDir(d.dir)
	}
	return file, d.describe(err)
}

// describe names the folder in an error, since it may be on another disk than the output.
func (d *stagedFiles) describe(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%w in %s", withoutPath(err), d.dir)
}

// reopen returns nil for a file of which nothing was saved.
func (d *stagedFiles) reopen(name string, saved partial.Prefix) (*partial.File, error) {
	if saved.Size == 0 {
		return nil, nil
	}
	file, err := partial.Reopen(d.fsys, filepath.Join(d.dir, name), saved)
	if err != nil {
		return nil, err
	}
	return file, file.Verify(saved)
}

// keepOnly removes the files that a durable state does not need.
func (d *stagedFiles) keepOnly(state writerState) (err error) {
	var needed []string
	if state.Open != nil && state.Open.Staged.Index.Size > 0 {
		needed = append(needed, indexName(state.Serial))
	}
	if state.Open != nil && state.Open.Staged.Rows.Size > 0 {
		needed = append(needed, segmentName(state.Serial, state.Open.Staged.Segment))
	}
	for _, name := range d.names {
		if !slices.Contains(needed, name) {
			err = errors.Join(err, d.fsys.Remove(filepath.Join(d.dir, name)))
		}
	}
	// A file that a power cut brings back is removed at the next start, if there is one.
	if err == nil && state.Prepared && d.exists {
		err = d.fsys.SyncDir(d.dir)
	}
	d.names = needed
	return d.describe(err)
}
