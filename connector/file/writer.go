package file

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

var errFinished = errors.New("the output is finished")

// A writer is an open Sink.
type writer struct {
	sink  Sink
	offer connector.Offer

	mu     sync.Mutex // Keeps the timer out.
	open   *output    // Nil between rolled files.
	number int        // Of the last numbered file.
	timer  *time.Timer
	files  []string
	err    error
}

func (w *writer) start() (err error) {
	w.open, err = openOutput(w.sink, w.offer)
	return err
}

// Write writes a batch's rows. Other events leave no trace in a file.
func (w *writer) Write(event connector.Event) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.err == nil && event.Kind == connector.End && w.open != nil && w.open.isDirect() {
		// Its reader may need this end before it takes another of the job's outputs.
		return w.fail(w.open.end(event.Cut))
	}
	if w.err != nil || event.Kind != connector.Batch || event.Record.NumRows() == 0 {
		return w.err
	}
	record := event.Record
	if err := arrowipc.Conforms(record, w.offer.Schema); err != nil {
		return w.fail(err)
	}
	if w.sink.RollSize == 0 {
		return w.fail(w.write(record))
	}
	// Small steps keep a file near its size, however large the batches are.
	for from, to := range arrowipc.Cut(record, max(1, w.sink.RollSize/16)) {
		part := record.NewSlice(from, to)
		err := w.write(part)
		if part.Release(); err != nil {
			return w.fail(err)
		}
	}
	return nil
}

func (w *writer) write(record arrow.Record) error {
	if w.open == nil {
		if err := w.start(); err != nil {
			return err
		}
	}
	if open := w.open; open.rows == 0 && w.sink.RollEvery > 0 {
		w.timer = time.AfterFunc(w.sink.RollEvery, func() {
			w.mu.Lock()
			defer w.mu.Unlock()
			if w.open != open || w.timer == nil {
				return
			}
			if err := w.fail(w.roll()); err != nil {
				w.offer.Interrupt(err)
			}
		})
	}
	if err := w.open.write(record); err != nil {
		return err
	}
	if w.sink.RollSize > 0 && w.open.size() >= w.sink.RollSize {
		return w.roll()
	}
	return nil
}

func (w *writer) roll() error {
	if err := w.prepare(); err != nil {
		return err
	}
	return w.publish()
}

func (w *writer) stopTimer() {
	if w.timer != nil {
		w.timer.Stop()
		w.timer = nil
	}
}

func (w *writer) prepare() error {
	if w.stopTimer(); w.open == nil {
		return nil
	}
	return w.open.end(false)
}

func (w *writer) publish() (err error) {
	if w.open == nil {
		return nil
	}
	name, d := w.sink.Path, w.open.destination
	switch {
	case w.open.isDirect():
	case w.sink.rolls():
		name, err = w.publishNumbered(d)
	case w.sink.KeepOld:
		if err = d.publishNew(d.final); errors.Is(err, fs.ErrExist) {
			name, err = w.publishNumbered(d)
		}
	default:
		err = d.publish()
	}
	if err == nil {
		w.open, w.files = nil, append(w.files, outputName(name))
	}
	return err
}

// publishNumbered numbers on from the files that are there. The number is taken
// only now and at once, so neither an earlier job's files nor another's are replaced.
func (w *writer) publishNumbered(d *destination) (string, error) {
	stem, extension, packing := splitName(w.sink.Path)
	if w.number == 0 {
		folder, base := filepath.Split(stem)
		entries, _ := os.ReadDir(folder + ".") // It only saves trying each number.
		for _, entry := range entries {
			digits, starts := strings.CutPrefix(entry.Name(), base+"-")
			digits, ends := strings.CutSuffix(digits, extension+packing)
			if n, err := strconv.ParseUint(digits, 10, 31); err == nil && starts && ends && len(digits) >= 6 {
				w.number = max(w.number, int(n))
			}
		}
	}
	for {
		w.number++
		name := numbered(w.sink.Path, w.number)
		if err := d.publishNew(name); !errors.Is(err, fs.ErrExist) {
			return name, err
		}
	}
}

func numbered(path string, number int) string {
	stem, extension, packing := splitName(path)
	return fmt.Sprintf("%s-%06d%s%s", stem, number, extension, packing)
}

// fail ends the writer if err is not nil.
func (w *writer) fail(err error) error {
	if err == nil {
		return nil
	}
	w.err = outputError(w.sink.Path, err)
	if w.stopTimer(); w.open != nil {
		if w.open.abort(); w.sink.rolls() {
			w.err = fmt.Errorf("%w; its unfinished file is lost (rows: %d)", w.err, w.open.rows)
		}
		w.open = nil
	}
	return w.err
}

func (w *writer) Prepare() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.err != nil {
		return w.err
	}
	return w.fail(w.prepare())
}

func (w *writer) Publish() (string, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.err != nil || w.fail(w.publish()) != nil {
		return "", w.err
	}
	if w.err = errFinished; len(w.files) > 1 {
		return "written to " + w.files[0] + " ... " + w.files[len(w.files)-1], nil
	}
	return "written to " + w.files[0], nil
}

// Abort leaves any older file of that name as it was.
func (w *writer) Abort(error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.err == nil {
		_ = w.fail(errFinished)
	}
}

func outputName(path string) string {
	if isStandard(path) {
		return "stdout"
	}
	return suggest.Printable(path)
}

func outputError(path string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("cannot write %s: its folder is missing: %w", outputName(path), withoutPath(err))
	}
	return fmt.Errorf("cannot write %s: %w", outputName(path), withoutPath(err))
}
