package file

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"sync"
	"time"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file/internal/partial"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

var errFinished = errors.New("the output is finished")

// A writer is an open Sink that writes files. Each is open, then finished, and then published.
type writer struct {
	sink   Sink
	offer  connector.Offer
	series *partial.Series

	mu       sync.Mutex  // Keeps the timer out.
	open     *hiddenFile // Nil between rolled files.
	finished []finishedFile
	// serial is that of the last file that was started, and kept that of the last that an abort must leave.
	serial, kept partial.Serial
	timer        *time.Timer
	prepared     bool
	// first and last name what has been published.
	first, last string
	err         error
}

// A hiddenFile is the file that is being written.
type hiddenFile struct {
	*output
	file *partial.File
	// began is when its first row came.
	began time.Time
	// staging is nil unless the job has state.
	staging *staging
}

func (f *hiddenFile) size() int64 { return f.file.Written().Size + int64(f.buffer.Buffered()) }

func (f *hiddenFile) close() {
	f.file.Close()
	f.staging.close()
}

func (w *writer) isDurable() bool { return w.offer.Resumption != nil }

func (w *writer) start() error {
	file, err := w.series.Create(w.serial + 1)
	if err != nil {
		return err
	}
	w.serial++
	w.open = &hiddenFile{file: file}
	if w.open.output, err = newOutput(w.sink, w.offer, file, false); err == nil && w.isDurable() {
		w.open.staging = newStaging(w.open.encoder, w.offer)
	}
	return err
}

// do takes a step under the lock, unless the writer is over. A step that fails ends the writer.
func (w *writer) do(step func() error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.err != nil {
		return w.err
	}
	if err := step(); err != nil {
		w.fail(err)
		return w.err
	}
	return nil
}

// Write writes a batch's rows. Other events leave no trace in a file.
func (w *writer) Write(event connector.Event) error {
	return w.do(func() error {
		record := event.Record
		if event.Kind != connector.Batch || record.NumRows() == 0 {
			return nil
		} else if w.prepared {
			return errFinished
		} else if err := arrowipc.Conforms(record, w.offer.Schema); err != nil {
			return err
		} else if w.sink.RollSize == 0 {
			return w.write(record)
		}
		// Small steps keep a file near its size, however large the batches are.
		for from, to := range arrowipc.Cut(record, max(1, w.sink.RollSize/16)) {
			part := record.NewSlice(from, to)
			err := w.write(part)
			if part.Release(); err != nil {
				return err
			}
		}
		return nil
	})
}

func (w *writer) write(record arrow.Record) error {
	if w.open == nil {
		if err := w.start(); err != nil {
			return err
		}
	}
	if w.open.rows == 0 {
		w.open.began = time.Now()
		w.startTimer()
	}
	if err := w.open.write(record); err != nil {
		return err
	}
	if err := w.open.staging.add(record); err != nil {
		return err
	}
	if w.sink.RollSize > 0 && w.open.size() >= w.sink.RollSize {
		return w.roll()
	}
	return nil
}

// startTimer has the open file roll when it is old enough.
func (w *writer) startTimer() {
	if w.sink.RollEvery == 0 {
		return
	}
	open, age := w.open, max(0, time.Since(w.open.began)) // The clock may have been set back.
	w.timer = time.AfterFunc(w.sink.RollEvery-age, func() {
		due := false
		err := w.do(func() error {
			if due = w.open == open; !due {
				return nil
			}
			return w.roll()
		})
		if due && err != nil {
			w.offer.Interrupt(err)
		} else if due && w.isDurable() {
			w.offer.Due()
		}
	})
}

func (w *writer) stopTimer() {
	if w.timer != nil {
		w.timer.Stop()
	}
}

// roll finishes the open file. In a job with state it is published only when a checkpoint covers it.
func (w *writer) roll() error {
	if err := w.finish(); err != nil || w.isDurable() {
		return err
	}
	return w.publish(w.serial)
}

func (w *writer) finish() error {
	if w.stopTimer(); w.open == nil {
		return nil
	}
	if err := w.open.staging.verified(); err != nil {
		return err
	}
	if err := w.open.end(false); err != nil {
		return err
	}
	w.open.staging.close()
	w.finished, w.open = append(w.finished, finishedFile{w.serial, w.open.file.Written(), w.open.rows}), nil
	return nil
}

// publish publishes the finished files up to a serial, in order.
func (w *writer) publish(last partial.Serial) error {
	for len(w.finished) > 0 && w.finished[0].Serial <= last {
		serial := w.finished[0].Serial
		w.kept = max(w.kept, serial)
		name, err := w.series.Publish(serial)
		if err != nil && name == "" && !w.isDurable() && !errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("%w; the finished file is kept as %s", withoutPaths(err), suggest.Printable(w.series.Hidden(serial)))
		} else if err != nil {
			return err
		}
		w.finished = w.finished[1:]
		w.published(name)
	}
	return nil
}

func (w *writer) published(name string) { w.first, w.last = cmp.Or(w.first, name), name }

// fail ends the writer, and removes the hidden files that nothing will go on with.
func (w *writer) fail(err error) {
	w.err = outputError(w.sink.Path, err)
	var lost int64
	if w.stopTimer(); w.open != nil {
		if w.open.close(); w.open.output != nil {
			lost = w.open.rows
		}
		w.open = nil
	} else if len(w.finished) > 0 && errors.Is(err, fs.ErrNotExist) {
		lost = w.finished[0].rows
	}
	if lost > 0 && w.sink.rolls() && !w.isDurable() {
		w.err = fmt.Errorf("%w; its unfinished file is lost (rows: %d)", w.err, lost)
	}
	for serial := w.kept + 1; serial <= w.serial; serial++ {
		w.series.Discard(serial)
	}
}

func (w *writer) Prepare() error {
	return w.do(func() error {
		w.prepared = true
		return w.finish()
	})
}

func (w *writer) Publish() (outcome string, err error) {
	err = w.do(func() error {
		if err := w.publish(w.serial); err != nil {
			return err
		}
		if w.err, outcome = errFinished, "written to "+outputName(w.first); w.last != w.first {
			outcome += " ... " + outputName(w.last)
		}
		return nil
	})
	return outcome, err
}

// Abort leaves any older file of that name as it was.
func (w *writer) Abort(error) { _ = w.do(func() error { return errFinished }) }

func outputName(path string) string {
	if isStandard(path) {
		return "stdout"
	}
	return suggest.Printable(path)
}

// withoutPaths leaves the hidden name out of an error.
func withoutPaths(err error) error {
	if link, ok := err.(*os.LinkError); ok { //nolint:errorlint // An error that wraps one has more to say.
		return link.Err
	}
	return withoutPath(err)
}

func outputError(path string, err error) error {
	if damage, ok := errors.AsType[*partial.DamageError](err); ok {
		return fmt.Errorf("cannot go on with %s: %s %s, and holds rows that the inputs will not give again; "+
			"put it back as it was, or remove the `state` folder to start the job anew", outputName(path), suggest.Printable(damage.Path), damage.Fault)
	}
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("cannot write %s: its folder is missing: %w", outputName(path), withoutPaths(err))
	}
	return fmt.Errorf("cannot write %s: %w", outputName(path), withoutPaths(err))
}
