package file

import (
	"fmt"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

// A directWriter is an open Sink whose rows are seen at once. They cannot be taken
// back, so after a kill those since the last checkpoint are written again.
type directWriter struct {
	sink  Sink
	offer connector.Offer
	// output is nil if an earlier run has written all the rows.
	output *output
	// unsaved says that something was written since the last Save.
	unsaved bool
	state   writerState
	err     error
}

func openDirectWriter(sink Sink, offer connector.Offer, state writerState) (connector.DurableWriter, error) {
	w := &directWriter{sink: sink, offer: offer, state: state}
	if offer.Resumption != nil && sink.Format.hasFooter() {
		return nil, usagef("%s cannot go on in a pipe after a restart; with `state`, write it to a file, or pass `format arrows`", sink.Format)
	} else if state.Prepared {
		return w, nil
	}
	d, err := openDirect(sink.Path, sink.Stdout)
	if err != nil {
		return nil, err
	}
	// A job with state that appends to a file, as with >>, writes one header.
	size, _ := d.redirected()
	appends := offer.Resumption != nil && size > 0
	if appends && sink.Format == ArrowStream {
		err = usagef("an Arrow stream cannot be appended to a file; with `state`, name the file as the output")
	} else {
		w.output, err = newOutput(sink, offer, d, appends)
	}
	if err != nil {
		d.Close()
		return nil, err
	}
	if state.Printed > 0 {
		offer.Logger.Warn(fmt.Sprintf("%s goes on after row %d; any later rows that the last run wrote will come again", outputName(sink.Path), state.Printed))
	}
	return w, nil
}

// do takes a step, unless the writer is over.
func (w *directWriter) do(step func() error) error {
	if w.err != nil || w.output == nil {
		return w.err
	}
	if err := step(); err != nil {
		w.Abort(err)
		w.err = outputError(w.sink.Path, err)
	}
	return w.err
}

func (w *directWriter) Write(event connector.Event) error {
	return w.do(func() error {
		if event.Kind == connector.End { // Its reader may need this end before it takes another of the job's outputs.
			return w.output.end(event.Cut)
		} else if event.Kind != connector.Batch || event.Record.NumRows() == 0 {
			return nil
		} else if err := arrowipc.Conforms(event.Record, w.offer.Schema); err != nil {
			return err
		}
		w.unsaved, w.state.Printed = true, w.state.Printed+event.Record.NumRows()
		return w.output.write(event.Record)
	})
}

func (w *directWriter) Save() ([]byte, error) {
	err := w.do(func() error {
		if w.output.ended || !w.unsaved {
			return nil
		}
		w.unsaved = false
		if err := w.output.flush(); err != nil {
			return err
		}
		return w.output.destination.Sync()
	})
	if err != nil {
		return nil, err
	}
	return w.state.encode()
}

func (w *directWriter) Saved() error { return nil }

func (w *directWriter) Prepare() error {
	w.state.Prepared = true
	return w.do(func() error { return w.output.end(false) })
}

func (w *directWriter) Publish() (string, error) {
	if w.err != nil {
		return "", w.err
	}
	w.err = errFinished
	return "written to " + outputName(w.sink.Path), nil
}

func (w *directWriter) Abort(error) {
	if w.err == nil && w.output != nil {
		_ = w.output.end(true) // The reader may be gone.
		w.output.destination.Close()
		w.err = outputError(w.sink.Path, errFinished)
	}
}
