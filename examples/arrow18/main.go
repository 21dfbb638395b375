// Command arrow18 exchanges record batches with Braid from arrow-go v18.
//
// Braid is built on Arrow v15, whose Go types differ from v18's, so the bridge
// is the IPC stream format. This program writes one to `braid send` and reads
// one from `braid recv`; in real use each half would run at its own site.
//
//	go run . -braid /path/to/braid
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"

	"github.com/apache/arrow-go/v18/arrow"
	"github.com/apache/arrow-go/v18/arrow/array"
	"github.com/apache/arrow-go/v18/arrow/ipc"
	"github.com/apache/arrow-go/v18/arrow/memory"
)

const batches, rowsPerBatch = 10, 1000

var schema = arrow.NewSchema([]arrow.Field{
	{Name: "time", Type: arrow.FixedWidthTypes.Timestamp_s},
	{Name: "value", Type: arrow.PrimitiveTypes.Float64},
}, nil)

func main() {
	braid := flag.String("braid", "braid", "the braid command")
	sink := flag.String("sink", "127.0.0.1:7470", "the sink's address")
	flag.Parse()
	if err := run(*braid, *sink, os.Stdout); err != nil {
		log.Fatal(err)
	}
}

func run(braid, sink string, out io.Writer) error {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	done := make(chan error)
	go func() {
		done <- send(exec.CommandContext(ctx, braid, "send", "-", "--as", "readings", "--seed", sink, "-q"))
	}()
	go func() {
		done <- receive(exec.CommandContext(ctx, braid, "recv", "@readings", "--format", "arrows", "--bind", sink, "-q"), out)
	}()
	err := <-done
	if err != nil {
		cancel()
	}
	return errors.Join(err, <-done)
}

// send returns nil only when the sink has committed the rows.
func send(cmd *exec.Cmd) error {
	cmd.Stderr = os.Stderr
	pipe, err := cmd.StdinPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	return errors.Join(writeReadings(pipe), pipe.Close(), cmd.Wait())
}

func writeReadings(pipe io.Writer) error {
	w := ipc.NewWriter(pipe, ipc.WithSchema(schema))
	builder := array.NewRecordBuilder(memory.DefaultAllocator, schema)
	defer builder.Release()
	for batch := range batches {
		for row := range rowsPerBatch {
			builder.Field(0).(*array.TimestampBuilder).Append(arrow.Timestamp(batch*rowsPerBatch + row))
			builder.Field(1).(*array.Float64Builder).Append(float64(row) / 4)
		}
		record := builder.NewRecordBatch()
		err := w.Write(record)
		if record.Release(); err != nil {
			return err
		}
	}
	// The end marker tells Braid that the stream is whole, so write it only on success.
	return w.Close()
}

func receive(cmd *exec.Cmd, out io.Writer) error {
	cmd.Stderr = os.Stderr
	pipe, err := cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := cmd.Start(); err != nil {
		return err
	}
	rows, sum, err := sumReadings(pipe)
	_ = pipe.Close()
	// A pipe also ends when its writer fails, so the exit status has the last word.
	if err := errors.Join(err, cmd.Wait()); err != nil {
		return err
	}
	_, err = fmt.Fprintf(out, "%d rows came back, and their values add up to %.0f\n", rows, sum)
	return err
}

func sumReadings(pipe io.Reader) (rows int64, sum float64, err error) {
	r, err := ipc.NewReader(pipe, ipc.WithSchema(schema))
	if err != nil {
		return 0, 0, err
	}
	defer r.Release()
	for r.Next() {
		rows += r.RecordBatch().NumRows()
		for _, v := range r.RecordBatch().Column(1).(*array.Float64).Float64Values() {
			sum += v
		}
	}
	return rows, sum, r.Err()
}
