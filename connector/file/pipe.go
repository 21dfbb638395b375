package file

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"sync/atomic"
	"time"

	"github.com/braid-fabric/braid/connector/file/internal/text"
)

const (
	// idleAfter is how long a pipe must have had nothing to count as idle.
	idleAfter = 100 * time.Millisecond
	// stopPatience covers the moment by which a stop may follow the end of a pipe that it has caused.
	stopPatience = 50 * time.Millisecond
)

// A pipe is an input that cannot be read again. Once its intake has ended, it gives what it has taken and then fails.
type pipe struct {
	intake context.Context
	source io.Reader
	// sampled is set once text has shown its types. Until then, they depend on whether its end is seen at once.
	sampled atomic.Bool
	// waiting is when the read began that has not yet returned, in nanoseconds since 1970, or 0.
	waiting atomic.Int64
}

// newPipe returns a pipe that reads ahead unless it is frugal.
func newPipe(ctx, intake context.Context, source io.Reader, frugal bool) *pipe {
	if !frugal {
		return &pipe{intake: intake, source: text.NewFeed(ctx, intake, source)}
	}
	if file, ok := source.(*os.File); ok && canPoll {
		return &pipe{intake: intake, source: &polledFile{intake: intake, file: file}}
	}
	return &pipe{intake: intake, source: text.NewFrugalFeed(ctx, intake, source)}
}

// Read holds the end back for a moment. One Ctrl-C stops both the job and the program that feeds it,
// and if the end of the pipe came first, the rows so far and half a line would pass for the whole input.
func (p *pipe) Read(into []byte) (int, error) {
	began := time.Now()
	p.waiting.Store(began.UnixNano())
	n, err := p.source.Read(into)
	if p.waiting.Store(0); !errors.Is(err, io.EOF) {
		return n, err
	}
	if p.sampled.Swap(false) || time.Since(began) >= idleAfter {
		select {
		case <-time.After(stopPatience):
		case <-p.intake.Done():
		}
	}
	return n, cmp.Or(context.Cause(p.intake), err)
}

func (p *pipe) isIdle() bool {
	since := p.waiting.Load()
	return since != 0 && time.Since(time.Unix(0, since)) >= idleAfter/2
}

// A polledFile reads only when there is something, so that no read is left behind at a stop to take bytes that nobody sees.
type polledFile struct {
	intake  context.Context
	file    *os.File
	midLine bool
	// overtime counts the bytes that were read after the stop.
	overtime int
}

func (f *polledFile) Read(p []byte) (int, error) {
	const longestRest = 64 << 10
	for len(p) > 0 {
		stopped := context.Cause(f.intake)
		if stopped != nil {
			// The rest of a line is still taken, so that the next process starts at a row.
			if f.overtime++; !f.midLine || f.overtime > longestRest || !isReadable(f.file, idleAfter) {
				return 0, stopped
			}
			p = p[:1]
		} else if !isReadable(f.file, idleAfter) {
			continue
		}
		n, err := f.file.Read(p)
		if n > 0 {
			f.midLine = p[n-1] != '\n'
		}
		return n, err
	}
	return 0, nil
}
