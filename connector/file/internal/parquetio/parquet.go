// Package parquetio reads and writes Parquet files as Arrow batches.
//
// It moves whole columns between pages and Arrow buffers, on all cores. The
// Thrift encoding, the schema's structures and the bit packing are parquet-go's.
// That library's and Arrow's own readers and writers are not used, because they
// handle values one at a time; docs/performance.md compares them.
package parquetio

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/braid-fabric/braid/connector/file/internal/limit"
	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// Magic starts and ends a file.
const Magic = "PAR1"

var (
	// ErrInvalid marks a file that is damaged or cut short.
	ErrInvalid = errors.New("invalid Parquet data")
	// ErrUnsupported marks valid data that cannot be read or written here.
	ErrUnsupported = errors.New("not supported in Parquet")
)

// A level is a definition or a repetition level. limit.Depth keeps it below 128.
type level = byte

// buffers recycles the memory of pages and batches, also from one file to the next.
var buffers arrowipc.Pool

// guard turns a panic into an error, in case damage gets past every check.
func guard(err *error) {
	if cause := recover(); cause != nil {
		*err = errors.New(suggest.Printable(fmt.Sprint(cause)))
	}
}

func invalid(err error) error {
	if errors.Is(err, ErrInvalid) || errors.Is(err, ErrUnsupported) || errors.Is(err, limit.ErrExceeded) {
		return err
	}
	// The cause is not wrapped, lest an io.EOF in it pass for the end.
	return fmt.Errorf("%w: %s", ErrInvalid, suggest.Printable(err.Error()))
}

func errVastPage() error {
	return limit.Errorf("a page, or a batch of one column, is larger than %d MiB", limit.Page>>20)
}

// inParallel runs the tasks below n on up to that many workers, of which the
// caller is one. It returns the error of the first task that has one.
func inParallel(n, workers int, task func(i int) error) error {
	errs := make([]error, n)
	var next atomic.Int64
	work := func() {
		for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
			func() {
				defer guard(&errs[i])
				errs[i] = task(i)
			}()
		}
	}
	var others sync.WaitGroup
	for range min(n, workers) - 1 {
		others.Go(work)
	}
	work()
	others.Wait()
	return cmp.Or(errs...)
}
