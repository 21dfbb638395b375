package file

// A job with state writes its rows straight to the hidden file, as any other does. A checkpoint
// syncs that file and records its length and checksum, and a restart cuts it back to that length.
// What an encoder has only in memory is kept by a staging.
//
// A finished file is published only once a durable checkpoint lists it, by a rename. So a restart
// finds each listed file either under its hidden name, and publishes it, or not, because it has been
// published. Hidden files that the checkpoint does not know hold rows that will come again.

import (
	"errors"
	"fmt"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file/internal/partial"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// A durableWriter is the writer of a job with state.
type durableWriter struct {
	*writer
	staged *stagedFiles
	layout string
	// saved is the result of the last Save.
	saved writerState
}

var _ connector.DurableWriter = (*durableWriter)(nil)

// layoutDigest stands for all that must stay the same from the start of a file to its end.
func layoutDigest(sink Sink, offer connector.Offer) string {
	layout := fmt.Sprintf("%s %s", sink.Format, sink.TimeUnit)
	for _, field := range offer.Schema.Fields() {
		if sink.Format != ArrowStream { // The others hold the same whatever the encoding.
			field.Type = take.Plain(field.Type)
		}
		layout += fmt.Sprintf(" %q %s", field.Name, field.Type)
	}
	return fmt.Sprintf("%016x", xxh3.HashString(layout))
}

// resume brings the output to a saved state. It changes nothing until it has checked all that it needs.
func (w *durableWriter) resume(state writerState) error {
	w.saved, w.serial, w.kept, w.prepared = state, state.Serial, state.Serial, state.Prepared
	w.series.Number, w.first, w.last = state.Number, state.First, state.Last
	for _, f := range state.Finished {
		if name, err := w.series.Recover(f.Serial, f.Data); err != nil {
			return err
		} else if name != "" {
			w.published(name)
		} else {
			w.finished = append(w.finished, f)
		}
	}
	if state.Open != nil {
		if err := w.reopen(*state.Open); err != nil {
			return err
		}
	}

	if err := w.tidy(); err != nil {
		return err
	}
	if w.open != nil {
		w.startTimer()
		if err := w.open.file.Trim(); err != nil {
			return err
		}
		return w.open.staging.replay()
	} else if w.serial == 0 { // An output without rows is still a file.
		return w.start()
	}
	return nil
}

func (w *durableWriter) reopen(state openFileState) error {
	if state.Layout != w.layout {
		return errors.New("its unfinished file has other columns or another format; run the job as it was, or give this one another `state` folder")
	}
	file, err := w.series.Reopen(w.serial, state.Data)
	if err != nil {
		return err
	}
	w.open = &hiddenFile{file: file, began: state.Began}
	if w.open.output, err = newOutput(w.sink, w.offer, file, true); err != nil {
		return err
	}
	w.open.rows, w.open.staging = state.Rows, newStaging(w.open.encoder, w.offer)
	if err := w.open.staging.verify(file, func(damage error) { w.offer.Interrupt(outputError(w.sink.Path, damage)) }); err != nil {
		return err
	}
	return w.open.staging.reopen(w.staged, w.serial, state.Staged)
}

// tidy undoes what the last run did after its checkpoint, and finishes what it should have done.
func (w *durableWriter) tidy() error {
	err := w.series.Sweep(func(serial partial.Serial) bool {
		return (w.open != nil && serial == w.serial) || slices.ContainsFunc(w.finished, func(f finishedFile) bool { return f.Serial == serial })
	})
	if err != nil {
		return err
	}
	// The last run may have been killed between a rename and its sync.
	if err := w.series.Sync(); err != nil {
		return err
	}
	// The checkpoint must know the numbers in use, in case the files are moved away.
	if err := w.series.CatchUp(); err != nil {
		return err
	}
	if err := w.staged.find(); err != nil {
		return err
	}
	return w.afterCheckpoint()
}

func (w *durableWriter) Save() (encoded []byte, err error) {
	err = w.do(func() error {
		state := writerState{Prepared: w.prepared, Serial: w.serial, Number: w.series.Number, First: w.first, Last: w.last, Finished: slices.Clone(w.finished)}
		switch last := w.saved.Open; {
		case w.open == nil:
		case w.open.rows == 0:
			state.Serial-- // A restart makes it anew.
		case last != nil && w.saved.Serial == w.serial && last.Rows == w.open.rows:
			state.Open = last
		default:
			if state.Open, err = w.saveOpen(); err != nil {
				return err
			}
		}
		if state.Serial > w.saved.Serial {
			if err := w.series.Sync(); err != nil {
				return err
			}
		}
		w.saved, w.kept = state, state.Serial
		encoded, err = state.encode()
		return err
	})
	return encoded, err
}

func (w *durableWriter) saveOpen() (*openFileState, error) {
	f := w.open
	staged, err := f.staging.save(w.staged, w.serial)
	if err != nil {
		return nil, err
	}
	if err := f.flush(); err != nil {
		return nil, err
	}
	return &openFileState{w.layout, f.began.UTC(), f.rows, f.file.Written(), staged}, f.file.Sync()
}

func (w *durableWriter) Saved() error { return w.do(w.afterCheckpoint) }

func (w *durableWriter) afterCheckpoint() error {
	// The last files wait for Publish, as the job decides in which order its outputs end.
	if covered := w.saved.Finished; len(covered) > 0 && !w.saved.Prepared {
		if err := w.publish(covered[len(covered)-1].Serial); err != nil {
			return err
		}
	}
	return w.staged.keepOnly(w.saved)
}

func (w *durableWriter) Publish() (string, error) {
	if err := w.Saved(); err != nil {
		return "", err
	}
	return w.writer.Publish()
}
