package main

import (
	"context"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/connector"
)

const ticks = 6

var schema = arrow.NewSchema([]arrow.Field{{Name: "tick", Type: arrow.PrimitiveTypes.Int64}}, nil)

// An instrument gives a reading every so many ticks. It is a connector.Source, and a copy of it is the open reader.
type instrument struct{ period, tick int64 }

func (instrument) Check() error { return nil }

func (i instrument) Open(context.Context, connector.Request) (connector.Reader, error) {
	return &i, nil
}

func (*instrument) Info() connector.Info {
	return connector.Info{Name: "the instrument", Schema: schema, Lifetime: connector.Live}
}

// Next is where a real instrument would wait for its next tick, or for ctx to end.
func (i *instrument) Next(ctx context.Context) (connector.Event, error) {
	if i.tick++; i.tick > ticks || ctx.Err() != nil {
		return connector.Event{Kind: connector.End}, ctx.Err()
	}
	b := array.NewRecordBuilder(memory.DefaultAllocator, schema)
	defer b.Release()
	if b.Field(0).(*array.Int64Builder).Append(i.tick); i.tick%i.period != 0 {
		return connector.Event{Kind: connector.Watermark, Record: b.NewRecord()}, nil
	}
	return connector.Event{Kind: connector.Batch, Record: b.NewRecord()}, nil
}

// Close is where it would delete its readings, if there is no failure.
func (*instrument) Close(error) error { return nil }
