package pile

import (
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/braid-fabric/braid/connector/file/internal/partial"
	"github.com/braid-fabric/braid/internal/disk"
)

const suffix = ".run"

// A folder has the files of a pile's runs.
type folder struct {
	fsys            disk.FS
	dir             string
	durable, exists bool
	// lastID is that of the newest run, and savedID what it was at the last Save.
	lastID, savedID int64
	// retired runs are still in the last state. Unneeded ones are only in those before it.
	retired, unneeded []int64
}

func (f *folder) path(id int64) string {
	return filepath.Join(f.dir, strconv.FormatInt(id, 10)+suffix)
}

func (f *folder) create() (*partial.File, error) {
	if !f.exists {
		if err := disk.MakeDir(f.fsys, f.dir, 0o700); err != nil {
			return nil, err
		}
		f.exists = true
	}
	f.lastID++
	return partial.Create(f.fsys, f.path(f.lastID), 0o600)
}

// describe names the folder in an error, since it may be on another disk than the output.
func (f *folder) describe(err error) error {
	if failed, ok := errors.AsType[*fs.PathError](err); ok {
		err = failed.Err
	}
	switch {
	case err == nil:
		return nil
	case f.durable:
		return fmt.Errorf("rows that wait for their files cannot be kept in %s: %s", f.dir, err.Error())
	}
	return fmt.Errorf("rows that wait for their files cannot be kept in %s: %s; `spill-dir` names another place", filepath.Dir(f.dir), err.Error())
}

// retire removes a run as soon as no checkpoint can need it.
func (f *folder) retire(id int64) {
	if id <= f.savedID || f.fsys.Remove(f.path(id)) != nil {
		f.retired = append(f.retired, id)
	}
}

// sweep removes all runs but some.
func (f *folder) sweep(kept []Run) error {
	names, err := f.fsys.List(f.dir)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	for _, name := range names {
		path := filepath.Join(f.dir, name)
		if strings.HasSuffix(name, suffix) && !slices.ContainsFunc(kept, func(r Run) bool { return f.path(r.ID) == path }) {
			err = errors.Join(err, f.fsys.Remove(path))
		}
	}
	return f.describe(errors.Join(err, f.fsys.SyncDir(f.dir)))
}

// Save makes all rows durable, and returns what Restore needs.
func (p *Pile) Save() (runs []Run, _ error) {
	if err := p.flush(); err != nil {
		return nil, err
	}
	if p.lastID > p.savedID {
		if err := p.fsys.SyncDir(p.dir); err != nil {
			return nil, p.describe(err)
		}
	}
	p.savedID, p.unneeded, p.retired = p.lastID, append(p.unneeded, p.retired...), nil
	for _, r := range p.runs {
		runs = append(runs, r.Run)
	}
	return runs, nil
}

// Saved is told that the result of the last Save is durable.
func (p *Pile) Saved() (err error) {
	for _, id := range p.unneeded {
		err = errors.Join(err, p.fsys.Remove(p.path(id)))
	}
	// A run that a power cut brings back is removed at the next start, if there is one.
	if len(p.unneeded) > 0 && len(p.runs) == 0 {
		err = errors.Join(err, p.fsys.SyncDir(p.dir))
	}
	p.unneeded = nil
	return p.describe(err)
}

// Restore takes the runs of a checkpoint, and if they are there, removes all others.
func (p *Pile) Restore(runs []Run) error {
	for _, saved := range runs {
		r, err := p.loadRun(saved)
		if err != nil {
			return err
		}
		p.runs, p.lastID = append(p.runs, r), max(p.lastID, r.ID)
	}
	p.savedID = p.lastID
	return p.sweep(runs)
}
