package files

import (
	"bufio"
	"context"
	"errors"
	"io"
	"os"
	"runtime"
	"time"

	"github.com/apache/arrow-go/v18/arrow/memory"
	arrowparquet "github.com/apache/arrow-go/v18/parquet"
	"github.com/apache/arrow-go/v18/parquet/compress"
	"github.com/apache/arrow-go/v18/parquet/file"
	"github.com/apache/arrow-go/v18/parquet/pqarrow"
	"github.com/parquet-go/parquet-go"
	parquetcompress "github.com/parquet-go/parquet-go/compress"
	"golang.org/x/sync/errgroup"

	"github.com/braid-fabric/braid/bench/internal/harness"
)

var reading = harness.Column{Title: "Reading alone", Decimals: 2}

// A library reads a file, and writes its rows with Snappy unless out is nil.
type library func(ctx context.Context, input string, out io.Writer) error

// Libraries measures a copy of flights by Braid and by the two Go libraries for Parquet.
func Libraries(ctx context.Context, args []string, out io.Writer) error {
	libraries := map[string]library{"arrow-go": withArrowGo, "parquet-go": withParquetGo}
	return run(ctx, "parquet", args, out, nil, func(b *bench) error {
		if ready, err := b.prepare(ctx, "parquet", flights); !ready {
			return err
		}
		j := b.copyOf(flights)
		c := harness.Comparison{Title: "parquet: a copy of flights", Contenders: []string{"braid", "arrow-go", "parquet-go"}, Columns: []harness.Column{seconds, reading}}
		return b.compare(ctx, c, j.query, func(contender, output string, _ uint64) (harness.Result, error) {
			if contender != "braid" {
				return libraries[contender].time(ctx, b.file(flights), output)
			}
			read, err := b.timeBraid(ctx, append(j.args, "--format", "arrows")...)
			if err != nil {
				return nil, err
			}
			result, err := b.timeBraid(ctx, append(j.args, "-o", output)...)
			if err == nil {
				result[reading.Title] = read[seconds.Title]
			}
			return result, err
		})
	})
}

func (l library) time(ctx context.Context, input, output string) (harness.Result, error) {
	began := time.Now()
	if err := l(ctx, input, nil); err != nil {
		return nil, err
	}
	read := time.Now()
	file, err := os.Create(output)
	if err != nil {
		return nil, err
	}
	out := bufio.NewWriter(file)
	err = errors.Join(l(ctx, input, out), out.Flush(), file.Close())
	return harness.Result{reading.Title: read.Sub(began).Seconds(), seconds.Title: time.Since(read).Seconds()}, err
}

// withArrowGo reads the columns in parallel. Its writer has no parallel form.
func withArrowGo(ctx context.Context, input string, out io.Writer) (err error) {
	source, err := file.OpenParquetFile(input, false)
	if err != nil {
		return err
	}
	defer source.Close()
	reader, err := pqarrow.NewFileReader(source, pqarrow.ArrowReadProperties{Parallel: true, BatchSize: 64 << 10}, memory.DefaultAllocator)
	if err != nil {
		return err
	}
	batches, err := reader.GetRecordReader(ctx, nil, nil)
	if err != nil {
		return err
	}
	defer batches.Release()
	var writer *pqarrow.FileWriter
	if out != nil {
		properties := arrowparquet.NewWriterProperties(arrowparquet.WithCompression(compress.Codecs.Snappy), arrowparquet.WithMaxRowGroupLength(128<<10))
		if writer, err = pqarrow.NewFileWriter(batches.Schema(), out, properties, pqarrow.DefaultWriterProps()); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, writer.Close()) }()
	}
	for batches.Next() {
		if writer != nil {
			if err := writer.WriteBuffered(batches.RecordBatch()); err != nil {
				return err
			}
		}
	}
	return batches.Err()
}

// withParquetGo copies the values of each row group's columns in parallel. It makes no Arrow arrays, which Braid would need.
func withParquetGo(_ context.Context, input string, out io.Writer) (err error) {
	source, err := os.Open(input)
	if err != nil {
		return err
	}
	defer source.Close()
	size, err := source.Seek(0, io.SeekEnd)
	if err != nil {
		return err
	}
	reader, err := parquet.OpenFile(source, size)
	if err != nil {
		return err
	}
	var writer *parquet.GenericWriter[any]
	if out != nil {
		fields := orderedGroup{Node: reader.Schema()}
		for _, field := range reader.Schema().Fields() {
			fields.fields = append(fields.fields, snappyField{field})
		}
		writer = parquet.NewGenericWriter[any](out, parquet.NewSchema("schema", fields))
		defer func() { err = errors.Join(err, writer.Close()) }()
	}
	for _, group := range reader.RowGroups() {
		var columns errgroup.Group
		columns.SetLimit(runtime.GOMAXPROCS(0))
		for i, chunk := range group.ColumnChunks() {
			columns.Go(func() error {
				if writer == nil {
					return copyValues(chunk, func(v []parquet.Value) (int, error) { return len(v), nil })
				}
				return copyValues(chunk, writer.ColumnWriters()[i].WriteRowValues)
			})
		}
		if err := columns.Wait(); err != nil {
			return err
		}
		if writer != nil {
			if err := writer.Flush(); err != nil {
				return err
			}
		}
	}
	return nil
}

func copyValues(chunk parquet.ColumnChunk, write func([]parquet.Value) (int, error)) error {
	reader, values := parquet.NewColumnChunkValueReader(chunk), make([]parquet.Value, 1024)
	defer reader.Close()
	for {
		n, err := reader.ReadValues(values)
		if _, failure := write(values[:n]); failure != nil || errors.Is(err, io.EOF) {
			return failure
		} else if err != nil {
			return err
		}
	}
}

// orderedGroup keeps its fields in their order, which the library's own Group does not.
type orderedGroup struct {
	parquet.Node
	fields []parquet.Field
}

func (g orderedGroup) Fields() []parquet.Field { return g.fields }

// snappyField is a field of the input, with Snappy in place of its compression.
type snappyField struct{ parquet.Field }

func (snappyField) Compression() parquetcompress.Codec { return &parquet.Snappy }
