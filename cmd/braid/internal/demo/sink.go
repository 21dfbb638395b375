package demo

import (
	"context"
	"fmt"

	"github.com/braid-fabric/braid/connector"
)

const previewRows = 10

// A Sink checks every row of the join, and passes the first few on to Preview.
type Sink struct {
	Rows    int
	Preview connector.Sink
}

// Check is the preview's.
func (s Sink) Check() (connector.Traits, error) { return s.Preview.Check() }

// Open starts the check.
func (s Sink) Open(ctx context.Context, offer connector.Offer) (connector.Writer, error) {
	preview, err := s.Preview.Open(ctx, offer)
	return &writer{Writer: preview, want: s.Rows}, err
}

type writer struct {
	connector.Writer
	checker Checker
	want    int
}

func (w *writer) Write(event connector.Event) error {
	if event.Kind == connector.End && !event.Cut && w.checker.Rows != w.want {
		return fmt.Errorf("the join gave %d rows, not %d", w.checker.Rows, w.want)
	} else if event.Kind != connector.Batch {
		return nil
	}
	if w.checker.Rows == 0 {
		head := event.Record.NewSlice(0, min(previewRows, event.Record.NumRows()))
		defer head.Release()
		if err := w.Writer.Write(connector.Event{Kind: connector.Batch, Record: head}); err != nil {
			return err
		}
	}
	return w.checker.Check(event.Record)
}
