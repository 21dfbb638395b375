package main

import (
	"context"
	"maps"
	"strings"

	"github.com/apache/arrow/go/v15/arrow/array"

	"github.com/braid-fabric/braid/connector"
)

// totals is a connector.Sink that adds up the units of each product.
type totals map[string]int64

func (totals) Check() (connector.Traits, error) { return connector.Traits{}, nil }

func (t totals) Open(context.Context, connector.Offer) (connector.Writer, error) {
	return &adder{pending: totals{}, result: t}, nil
}

// An adder keeps its sums to itself until the job publishes them.
type adder struct{ pending, result totals }

func (a *adder) Write(event connector.Event) error {
	if event.Kind != connector.Batch {
		return nil
	}
	products, units := event.Record.Column(0).(*array.String), event.Record.Column(1).(*array.Int64)
	for row := range products.Len() {
		// The string points into the record, whose memory is reused.
		a.pending[strings.Clone(products.Value(row))] += units.Value(row)
	}
	return nil
}

// Prepare is where a real sink makes its result durable, since a shop may delete its sales once it is published.
func (*adder) Prepare() error { return nil }

func (a *adder) Publish() (string, error) {
	maps.Copy(a.result, a.pending)
	return "totalled", nil
}

func (*adder) Abort(error) {}
