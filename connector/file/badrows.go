package file

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/braid-fabric/braid/connector/file/internal/textfile"
)

// BadRows is a file of the rows that could not be read. Each stands as it was, below a line such as
// "# in.csv, line 3: the reason". Several sources may share it. The file is made at the first
// bad row, and is only ever added to, so a later run does not destroy what an earlier one set aside.
type BadRows struct {
	// Path names the file.
	Path string

	mu    sync.Mutex
	count atomic.Int64
}

// Count returns how many rows have been set aside so far.
func (b *BadRows) Count() int64 { return b.count.Load() }

// add returns once the rows are on disk, since the input may then be confirmed and deleted.
func (b *BadRows) add(rows []textfile.BadRow) error {
	var text bytes.Buffer
	for _, row := range rows {
		fmt.Fprintf(&text, "# %s, line %d: %s\n%s\n", row.File, row.Line, row.Reason, strings.TrimSuffix(row.Text, "\n"))
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := b.write(text.Bytes()); err != nil {
		return fmt.Errorf("`bad-rows`: %s: %w", b.Path, withoutPath(err))
	}
	b.count.Add(int64(len(rows)))
	return nil
}

func (b *BadRows) write(text []byte) (err error) {
	file, err := os.OpenFile(b.Path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o666) //nolint:gosec // The umask narrows it, as for any output.
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	if _, err := file.Write(text); err != nil {
		return err
	}
	if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
		return err
	}
	return file.Sync()
}

// rejects passes the bad rows of one input on.
type rejects struct {
	*settings
	mu    sync.Mutex
	count int
	// lines has the last of each file that was set aside, since a merge reads the start of a file twice.
	// It is nil for followed files, whose names are used again.
	lines map[string]int64
}

func (r *rejects) add(rows []textfile.BadRow) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for len(rows) > 0 && rows[0].Line <= r.lines[rows[0].File] {
		rows = rows[1:]
	}
	if len(rows) == 0 {
		return nil
	}
	if err := r.BadRows.add(rows); err != nil {
		return err
	}
	if first := rows[0]; r.count == 0 {
		r.Logger.Warn(fmt.Sprintf("%s: line %d cannot be read, so it and any others like it go to %s: %s", first.File, first.Line, r.BadRows.Path, first.Reason))
	}
	if last := rows[len(rows)-1]; r.lines != nil {
		r.lines[last.File] = last.Line
	}
	r.count += len(rows)
	return nil
}

func (r *rejects) total() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.count
}
