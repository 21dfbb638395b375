package parquetio

import (
	"bufio"
	"errors"
	"io"
)

// Settle writes every row group that is closed, and returns the number of rows in the
// open one, which the sink has not seen. If all is set, it closes that one too.
func (w *Writer) Settle(all bool) (held int64, err error) {
	if err := w.open.work.Wait(); err != nil {
		return 0, err
	}
	if all {
		if err := w.closeGroup(); err != nil {
			return 0, err
		}
	}
	return w.open.rows, w.writeGroup(w.full)
}

// WriteIndex writes what the footer will say of the row groups that were written since the last call.
func (w *Writer) WriteIndex(index io.Writer) error {
	if w.indexed == len(w.footer.Groups) {
		return nil
	}
	entry, err := marshal(&fileMetadata{Groups: w.footer.Groups[w.indexed:]})
	if err == nil {
		w.indexed = len(w.footer.Groups)
		_, err = index.Write(entry)
	}
	return err
}

// ReadIndex takes all that another Writer gave to WriteIndex, and goes on after that one's last row group.
func (w *Writer) ReadIndex(index io.Reader) error {
	for entries := bufio.NewReader(index); ; {
		if _, err := entries.Peek(1); errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		entry, err := unmarshalFooter(entries)
		if err != nil {
			return err
		}
		for _, group := range entry.Groups {
			w.footer.Groups, w.footer.Rows = append(w.footer.Groups, group), w.footer.Rows+group.Rows
			w.written, w.indexed = group.Start+group.StoredSize, len(w.footer.Groups)
		}
	}
}
