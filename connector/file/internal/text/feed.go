package text

import (
	"context"
	"io"
	"time"
)

const (
	feedChunk = 64 << 10 // what a pipe holds
	feedDepth = 16
)

// Feed reads ahead from a source that may block, so that a reader can ask
// whether more is ready and can be cancelled. Its goroutine ends with the
// source, or at the first read that returns after the context is done.
type Feed struct {
	ctx     context.Context
	intake  context.Context
	chunks  chan []byte
	spare   chan []byte
	asks    chan struct{} // nil unless it is frugal
	asked   bool
	current []byte
	at      int
	ended   bool
	err     error // set before chunks is closed
}

// NewFeed starts to read source. When intake ends, as it must with ctx, the feed gives
// what it has already taken from the source, and then fails with the cause.
func NewFeed(ctx, intake context.Context, source io.Reader) *Feed {
	f := &Feed{ctx: ctx, intake: intake, chunks: make(chan []byte, feedDepth), spare: make(chan []byte, feedDepth+2)}
	go f.pump(source)
	return f
}

// NewFrugalFeed is like NewFeed, but reads only while Read or Ready waits. It is for
// bytes that exist nowhere else, and would be lost with the process.
func NewFrugalFeed(ctx, intake context.Context, source io.Reader) *Feed {
	f := &Feed{ctx: ctx, intake: intake, chunks: make(chan []byte, 1), spare: make(chan []byte, 2), asks: make(chan struct{}, 1)}
	go f.pump(source)
	return f
}

// ask has a frugal feed read once.
func (f *Feed) ask() {
	if f.asks != nil && !f.asked {
		f.asked = true
		f.asks <- struct{}{}
	}
}

func (f *Feed) pump(source io.Reader) {
	defer close(f.chunks)
	for f.err == nil {
		if f.asks != nil {
			select {
			case <-f.asks:
			case <-f.intake.Done():
			}
		}
		if f.err = context.Cause(f.intake); f.err != nil {
			return
		}
		var chunk []byte
		select {
		case chunk = <-f.spare:
		default:
			chunk = make([]byte, feedChunk)
		}
		var n int
		n, f.err = source.Read(chunk[:feedChunk])
		select {
		case f.chunks <- chunk[:n]:
		case <-f.ctx.Done():
			f.err = context.Cause(f.ctx)
		}
	}
}

func (f *Feed) take(chunk []byte, open bool) {
	if f.current != nil {
		select {
		case f.spare <- f.current:
		default: // the pump made another while this one was on its way back
		}
	}
	f.current, f.at, f.ended, f.asked = chunk, 0, !open, false
}

// Ready reports whether Read would return at once, waiting up to d for that.
func (f *Feed) Ready(d time.Duration) bool {
	for f.at == len(f.current) && !f.ended {
		select {
		case chunk, open := <-f.chunks:
			f.take(chunk, open)
			continue
		default:
		}
		if d <= 0 {
			return false
		}
		f.ask()
		select {
		case chunk, open := <-f.chunks:
			f.take(chunk, open)
		case <-time.After(d):
			d = 0
		}
	}
	return true
}

// Read waits for some bytes, and returns all that are ready and fit.
func (f *Feed) Read(p []byte) (n int, err error) {
	for f.at == len(f.current) && !f.ended {
		f.ask()
		select {
		case chunk, open := <-f.chunks:
			f.take(chunk, open)
		case <-f.intake.Done():
			if !f.Ready(0) {
				return 0, context.Cause(f.intake)
			}
		}
	}
	if f.ended {
		return 0, f.err
	}
	for n < len(p) && f.Ready(0) && !f.ended {
		copied := copy(p[n:], f.current[f.at:])
		f.at += copied
		n += copied
	}
	return n, nil
}
