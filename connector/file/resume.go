package file

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/disk"
)

const (
	savedName    = "understanding"
	savedVersion = 1
)

// savedTable is how a live input was understood, which a later run of its job needs before it has seen a row.
type savedTable struct {
	Text    []byte   `json:"text,omitempty"`
	Folders []string `json:"folders,omitempty"`
	// Start is the bookmark before the first row. It finds the files again if they are rotated before the job's first checkpoint.
	Start []byte `json:"start,omitempty"`
}

type savedFile struct {
	Version  int             `json:"version"`
	Checksum uint32          `json:"checksum"`
	Table    json.RawMessage `json:"table"`
}

// store saves the understanding of a live input, if its job has state.
func (r *reader) store() (err error) {
	if r.unsaved = false; r.Resumption == nil {
		return nil
	}
	var start []byte
	if r.follower != nil {
		if start, err = r.follower.tracker.Bookmark(); err != nil {
			return err
		}
	}
	return r.save(r.ctx, start)
}

// save replaces the saved table in one step. A nil start leaves the earlier one.
func (t *table) save(ctx context.Context, start []byte) error {
	if t.Resumption == nil {
		return nil
	}
	if start != nil {
		t.start = start
	}
	saved := savedTable{Folders: columnNames(arrow.NewSchema(t.folders, nil)), Start: t.start}
	if t.understood {
		saved.Text = t.understanding.Save()
	}
	body, err := json.Marshal(saved)
	if err == nil {
		body, err = json.Marshal(savedFile{savedVersion, crc32.ChecksumIEEE(body), body})
	}
	if err == nil {
		err = replaceFile(disk.From(ctx), filepath.Join(t.Resumption.Dir, savedName), body)
	}
	if err != nil {
		return fmt.Errorf("saving how the input is understood: %w", err)
	}
	return nil
}

func replaceFile(fsys disk.FS, path string, data []byte) error {
	if err := disk.MakeDir(fsys, filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := fsys.Open(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = file.WriteAt(data, 0)
	if err = errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := fsys.Rename(path+".new", path); err != nil {
		return err
	}
	return fsys.SyncDir(filepath.Dir(path))
}

// load returns the saved table, which is empty unless an earlier run got as far as fixing the schema.
func (t *table) load(ctx context.Context) (saved savedTable, _ error) {
	if t.Resumption == nil || t.Schema == nil {
		return saved, nil
	}
	path := filepath.Join(t.Resumption.Dir, savedName)
	file, err := disk.From(ctx).Open(path, os.O_RDONLY, 0)
	damaged := fmt.Errorf("%s is damaged or missing; mend the disk, or move the state folder away to start the job afresh", path)
	switch missing := errors.Is(err, fs.ErrNotExist); {
	case missing && t.Resumption.Saved != nil: // It is stored before the first bookmark is given.
		return saved, damaged
	case missing:
		return saved, nil
	case err != nil:
		return saved, err
	}
	defer file.Close()
	data, err := io.ReadAll(io.NewSectionReader(file, 0, 1<<62))
	if err != nil {
		return saved, err
	}
	var stored savedFile
	if err := json.Unmarshal(data, &stored); stored.Version > savedVersion {
		return saved, fmt.Errorf("%s was written by a later release, in version %d; run that release", path, stored.Version)
	} else if err != nil || stored.Version != savedVersion || crc32.ChecksumIEEE(stored.Table) != stored.Checksum || json.Unmarshal(stored.Table, &saved) != nil {
		return saved, damaged
	}
	t.start = saved.Start
	return saved, nil
}

// restore takes the schema of the job's earlier runs, without a look at the input.
func (t *table) restore(saved savedTable) error {
	t.begin(slices.DeleteFunc(t.Schema.Fields(), func(field arrow.Field) bool { return !slices.Contains(saved.Folders, field.Name) }))
	if t.schema, t.understood = t.Schema, saved.Text != nil; !t.understood {
		return nil
	}
	return t.understanding.Restore(saved.Text)
}
