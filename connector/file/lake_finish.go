package file

// This file turns the rows of partitions into finished files.

import (
	"cmp"
	"fmt"
	"io"
	"slices"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file/internal/hive"
	"github.com/braid-fabric/braid/connector/file/internal/partial"
	"github.com/braid-fabric/braid/internal/arrow/annotation"
)

// atOnce is how many small files are ended, or folders synced, at a time. A file system commits those together.
const atOnce = 16

// A finishing is one pass over some partitions.
type finishing struct {
	*lakeWriter
	// least is the size that a partition's file must reach. If it falls short, the partition stays open.
	least  int64
	made   []*lakeFile
	ending errgroup.Group
	// forms has the files' columns, by their places.
	forms map[string]*fileForm
}

// A fileForm is the columns of some files.
type fileForm struct {
	places []int
	offer  connector.Offer
}

func (w *lakeWriter) newForm(values hive.Values) (f *fileForm, err error) {
	places, folders := w.layout.Columns(w.offer.Schema, values)
	f = &fileForm{places, w.offer}
	f.offer.Schema, _ = hive.CutTypes(annotation.Select(w.offer.Schema, places))
	if f.offer.Memory = writerMemory(w.offer) / 2; len(folders) > 0 {
		f.offer.Schema, err = hive.WithTypes(f.offer.Schema, folders)
	}
	return f, err
}

func (w *lakeWriter) checkFormat() error {
	form, err := w.newForm(make(hive.Values, w.layout.Len()))
	if err == nil {
		_, err = newEncoder(w.sink, form.offer, io.Discard, false)
	}
	return err
}

// finish writes the files of some partitions, and publishes them unless they must wait for a checkpoint or for the end.
func (w *lakeWriter) finish(partitions []*partition, least int64) error {
	if len(partitions) == 0 {
		return nil
	}
	slices.SortFunc(partitions, bySerial)
	f := &finishing{lakeWriter: w, least: least, forms: map[string]*fileForm{}}
	f.ending.SetLimit(atOnce)
	closed, err := f.run(partitions)
	if err = cmp.Or(err, f.ending.Wait()); err != nil {
		w.files.discard(f.made)
		return err
	}
	for _, p := range closed {
		delete(w.partitions.open, nameOf(p.Values))
		w.periods.leave(p.period)
	}
	w.partitions.forgetRoutes()
	w.files.finished = append(w.files.finished, f.made...)
	switch err := w.pile.Tidy(); {
	case err != nil || w.prepared || w.allOrNothing() || len(f.made) == 0:
		return err
	case w.isDurable():
		w.offer.Due()
		return nil
	}
	return w.files.publish(len(w.files.finished))
}

func (f *finishing) run(partitions []*partition) (closed []*partition, _ error) {
	if err := f.files.makeHiding(); err != nil {
		return nil, err
	}
	for _, p := range partitions {
		if written, err := f.write(p); err != nil {
			return nil, err
		} else if written {
			closed = append(closed, p)
			f.prove(p.Values)
		}
	}
	for _, p := range closed {
		if err := f.markText(p.Values); err != nil {
			return nil, err
		}
	}
	return closed, nil
}

func (f *finishing) prove(values hive.Values) {
	for i, value := range values {
		if key := f.layout.TextKey(i); key != "" && !f.proven[key] && hive.ProvesText(value) {
			f.proven[key] = true
		}
	}
}

// markText adds a file without rows if readers would take all values of some key of text for numbers or the like. Its value can only be text.
func (f *finishing) markText(values hive.Values) error {
	marked := slices.Clone(values)
	for i := range values {
		if key := f.layout.TextKey(i); key != "" && !f.proven[key] {
			marked[i] = hive.Text
		}
	}
	if slices.Equal(marked, values) {
		return nil
	}
	f.prove(marked)
	file, err := f.start(marked)
	if err != nil {
		return err
	}
	f.made = slices.Insert(f.made[:len(f.made)-1], 0, file.lakeFile) // No reader may see the others without it.
	return file.finish()
}

// write makes a partition's files, and reports false if it has too few rows yet.
func (f *finishing) write(p *partition) (written bool, _ error) {
	first, left, batchBytes := len(f.made), p.Rows, min(writerMemory(f.offer)/16, 2<<20)
	if f.sink.RollSize > 0 {
		batchBytes = min(batchBytes, max(1, f.sink.RollSize/16))
	}
	file, err := f.start(p.Values)
	if err != nil {
		return false, err
	}
	drop, err := f.pile.Read(p.group, batchBytes, func(record arrow.Record) (err error) {
		// A file grows a little past its size, sooner than leave a few rows for another.
		if f.sink.RollSize > 0 && file.size() >= f.sink.RollSize && file.rows > 0 && left >= file.rows/4 {
			if err := file.finish(); err != nil {
				return err
			}
			next, err := f.start(p.Values)
			if err != nil {
				return err
			}
			file = next
		}
		left -= record.NumRows()
		return file.add(record)
	})
	if err == nil && left != 0 {
		err = fmt.Errorf("a partition had %d rows, and %d were found", p.Rows, p.Rows-left)
	}
	switch {
	case err != nil:
		file.close()
		return false, err
	case f.least == 0 && p.Bytes < writerMemory(f.offer)/4/atOnce:
		f.ending.Go(file.finish)
	default:
		if err := file.finish(); err != nil {
			return false, err
		}
	}
	if f.least > 0 && !f.fills(p, f.made[first:]) {
		f.files.discard(f.made[first:])
		f.made = f.made[:first]
		return false, nil
	}
	drop()
	return true, nil
}

// fills reports whether a partition's files are large enough. How well rows compress shows only
// by trying, so it also learns after how many bytes to try next, a tenth later than seems needed.
func (f *finishing) fills(p *partition, files []*lakeFile) bool {
	var size int64
	for _, file := range files {
		size += file.Data.Size
	}
	p.rollBytes = int64(1.1 * float64(p.Bytes) * float64(f.least) / float64(max(size, 1)))
	f.rollBytes = p.rollBytes
	return size >= f.least
}

// An openLakeFile is being written.
type openLakeFile struct {
	*lakeFile
	*hiddenFile
	form *fileForm
}

func (f *finishing) start(values hive.Values) (_ *openLakeFile, err error) {
	places, _ := f.layout.Columns(f.offer.Schema, values)
	form := f.forms[fmt.Sprint(places)]
	if form == nil {
		if form, err = f.newForm(values); err != nil {
			return nil, err
		}
		f.forms[fmt.Sprint(places)] = form
	}
	f.serial++
	file, err := partial.Create(f.files.fsys, f.files.hidden(f.serial), 0o666)
	if err != nil {
		return nil, err
	}
	opened := &openLakeFile{&lakeFile{Serial: f.serial, Values: values}, &hiddenFile{file: file}, form}
	f.made = append(f.made, opened.lakeFile)
	if opened.output, err = newOutput(f.sink, form.offer, file, false); err != nil {
		file.Close()
		return nil, err
	}
	return opened, nil
}

func (f *openLakeFile) add(record arrow.Record) error {
	columns := make([]arrow.Array, len(f.form.places))
	for i, place := range f.form.places {
		columns[i] = record.Column(place)
	}
	kept := array.NewRecord(f.form.offer.Schema, columns, record.NumRows())
	defer kept.Release()
	return f.write(kept)
}

func (f *openLakeFile) finish() error {
	err := f.end(false)
	if f.Data = f.file.Written(); err != nil {
		f.close()
	}
	return err
}
