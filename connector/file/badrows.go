package file

import (
	"encoding/csv"
	"errors"
	"fmt"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
)

// BadRows is a CSV file of the rows that could not be read, with the columns file, line,
// reason and row. Several sources may share it. The file is made at the first bad row, and
// is only ever added to, so a later run does not destroy what an earlier one set aside.
type BadRows struct {
	// Path names the file.
	Path string

	mu    sync.Mutex
	count atomic.Int64
}

// Count returns how many rows have been set aside so far.
func (b *BadRows) Count() int64 { return b.count.Load() }

// A badRow is a row as it was, with its place and what is wrong with it.
type badRow struct {
	file   string
	line   int64
	reason string
	text   string
}

// add returns once the rows are on disk, since the input may then be confirmed and deleted.
func (b *BadRows) add(rows ...badRow) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := b.write(rows); err != nil {
		return fmt.Errorf("`bad-rows`: %s: %w", b.Path, withoutPath(err))
	}
	b.count.Add(int64(len(rows)))
	return nil
}

func (b *BadRows) write(rows []badRow) (err error) {
	file, err := os.OpenFile(b.Path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o666) //nolint:gosec // The umask narrows it, as for any output.
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, file.Close()) }()
	info, err := file.Stat()
	if err != nil {
		return err
	}
	var lines [][]string
	if info.Size() == 0 {
		lines = append(lines, []string{"file", "line", "reason", "row"})
	}
	for _, row := range rows {
		lines = append(lines, []string{row.file, strconv.FormatInt(row.line, 10), row.reason, row.text})
	}
	if err := csv.NewWriter(file).WriteAll(lines); err != nil || !info.Mode().IsRegular() {
		return err
	}
	return file.Sync()
}
