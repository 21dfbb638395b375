package main

import (
	"context"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/fabric"
	"github.com/braid-fabric/braid/internal/format"
)

// A result is the operator's output on its way out. It counts rows and the
// time that the output takes, and ends well only if nothing else has failed.
type result struct {
	array.RecordReader
	job     *job
	rows    atomic.Int64
	handed  time.Time
	pending int64
	err     error
}

func (r *result) Next() bool {
	if !r.handed.IsZero() {
		r.job.watch.Wrote(r.pending, time.Since(r.handed))
		r.handed = time.Time{}
	}
	if !r.RecordReader.Next() {
		r.err = r.verdict()
		return false
	}
	r.pending, r.handed = r.Record().NumRows(), time.Now()
	r.rows.Add(r.pending)
	return true
}

func (r *result) Err() error { return r.err }

func (r *result) verdict() error {
	if err := r.RecordReader.Err(); err != nil {
		return err
	}
	// The operator may have ended without reading all of a stream that has since failed.
	for _, in := range r.job.inputs {
		if in.subscription != nil && in.subscription.Err() != nil {
			return in.subscription.Err()
		}
	}
	if r.job.late != nil {
		return r.job.late.commit()
	}
	return nil
}

// relayTo returns the stream that -o @NAME publishes, or "".
func (j *job) relayTo() string {
	if name, ok := strings.CutPrefix(j.flags.output, "@"); ok {
		return name
	}
	return ""
}

func (j *job) checkOutput(inputs []string) error {
	toFlight := strings.HasPrefix(j.flags.output, flightScheme)
	if !toFlight && !strings.HasPrefix(j.flags.output, "@") {
		return format.CheckOutput(j.flags.output, inputs, j.flags.write)
	}
	if o := j.flags.write; o.Format != "" || o.SafeCSV || o.TimeUnit != "" || o.NoDeltas || o.RollSize != 0 || o.RollEvery != 0 {
		return usagef("-o %s is a stream, so --format, rolling and the other flags for files have no meaning", j.flags.output)
	}
	if toFlight {
		if shares := j.flags.partition.count; shares > 1 && len(j.flags.flight.offer.Servers) != shares {
			return usagef("--flight-servers must list the Flight addresses of all %d partitions, so that a client finds every row", shares)
		}
		return nil
	}
	name := j.relayTo()
	for _, in := range j.inputs {
		if name == "" || name == in.stream {
			return usagef("-o %s needs a stream name of its own, which is not an input", j.flags.output)
		}
	}
	return nil
}

// deliver returns once all rows are safe where -o sends them, and says what it did.
func (j *job) deliver(ctx context.Context, r *result) (outcome string, err error) {
	if name := j.relayTo(); name != "" {
		err := j.node.Publish(ctx, name, r, fabric.Sinks(j.flags.network.sinks))
		return countRows(r.rows.Load()) + " committed as @" + name, err
	}
	if j.flight != nil {
		offer := j.flags.flight.offer
		offer.Partition = j.flags.partition.index
		err := j.flight.ServeResult(ctx, r, offer)
		return countRows(r.rows.Load()) + " served at " + j.flight.Location(), err
	}
	return j.writeFile(r)
}

func (j *job) writeFile(r *result) (outcome string, err error) {
	path := j.flags.output
	toStdout := path == "" || path == "-"
	options := j.flags.write
	options.MemoryBytes, options.Logger = parquetBytes(j.memory), j.log
	writer, err := format.Create(path, r.Schema(), options)
	if err != nil {
		return "", err
	}
	defer writer.Abort()
	j.piping.Store(toStdout)
	if toStdout {
		if path = "stdout"; j.console.live && isTerminal(os.Stdout) {
			j.watch.stopProgress() // Live lines would be drawn over the rows.
		}
	}
	for r.Next() {
		if err := writer.Write(r.Record()); err != nil {
			return "", err
		}
	}
	if err := r.Err(); err != nil {
		j.salvage(writer)
		return "", err
	}
	start := time.Now()
	err = writer.Commit()
	j.watch.Wrote(0, time.Since(start))
	if writer.Rolling() {
		path = describeFiles(writer.Files())
	}
	return countRows(r.rows.Load()) + " written to " + path, err
}

// salvage finishes the current file of a rolling output, since a live feed cannot be sent again.
// Its faults are logged, as the job's error is what stopped the job.
func (j *job) salvage(writer *format.Writer) {
	if !writer.Rolling() {
		return
	}
	if j.late != nil {
		if err := j.late.commit(); err != nil {
			j.log.Error("could not finish the late rows", zap.Error(err))
		}
	}
	if err := writer.Commit(); err != nil {
		j.log.Error("could not finish the last file", zap.Error(err))
		return
	}
	j.log.Warn("the job stopped early; the rows written so far are in " + describeFiles(writer.Files()))
}

func describeFiles(files []string) string {
	switch len(files) {
	case 0:
		return "no file"
	case 1:
		return files[0]
	}
	return files[0] + " ... " + files[len(files)-1]
}

func emptyReader() array.RecordReader {
	reader, _ := array.NewRecordReader(arrow.NewSchema(nil, nil), nil) // It fails only on records of another schema.
	return reader
}
