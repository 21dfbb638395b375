package sim

import (
	"errors"
	"fmt"
	"io"
	"math"
)

// ErrCorrupt reports that a flow with Verify read something other than what was sent.
var ErrCorrupt = errors.New("sim: the bytes read differ from those sent")

// Send gives the application so many more bytes to write, which it does as the connection takes them.
func (e *End) Send(bytes int64) {
	e.backlog += max(0, min(bytes, math.MaxInt64-e.backlog))
	e.wake()
}

// Finish closes this end for writing once all that was given to Send is written.
func (e *End) Finish() {
	e.finish = true
	e.wake()
}

// Consume reads up to so many bytes, and returns how many there were.
func (e *End) Consume(bytes int64) int64 {
	got := e.consume(bytes)
	if got > 0 {
		e.wake()
	}
	return got
}

// Received returns how many bytes the application has read.
func (e *End) Received() int64 { return e.read }

// EOF reports whether the application has read to the end of the peer's stream.
func (e *End) EOF() bool { return e.eof }

// Err returns why the connection failed, [ErrCorrupt], or nil.
func (e *End) Err() error {
	if e.err != nil {
		return e.err
	}
	_, err := e.conn.Closed()
	return err
}

func (e *End) fail(err error) {
	if e.err == nil {
		e.err = err
	}
}

func (e *End) supply() {
	for e.backlog > 0 {
		chunk := e.net.chunk[:min(e.backlog, int64(min(e.conn.Writable(), len(e.net.chunk))))]
		if len(chunk) == 0 {
			return
		}
		if e.cfg.Verify {
			for i := range chunk {
				chunk[i] = patternAt(e.written + int64(i))
			}
		}
		n, err := e.conn.Write(chunk)
		e.written += int64(n)
		e.backlog -= int64(n)
		if err != nil {
			e.fail(err)
			e.backlog = 0
		}
		if n == 0 {
			return
		}
	}
	if e.finish {
		e.finish = false
		e.fail(e.conn.CloseWrite())
	}
}

func (e *End) consume(limit int64) int64 {
	start := e.read
	for !e.eof && e.read-start < limit {
		want := int(min(limit-(e.read-start), math.MaxInt32))
		n, err := e.readSome(want)
		e.read += int64(n)
		if e.eof = errors.Is(err, io.EOF); err != nil && !e.eof {
			e.fail(err)
		}
		if n == 0 || err != nil {
			break
		}
	}
	return e.read - start
}

func (e *End) readSome(want int) (int, error) {
	if !e.cfg.Verify {
		return e.conn.Discard(want)
	}
	n, err := e.conn.Read(e.net.chunk[:min(want, len(e.net.chunk))])
	for i, b := range e.net.chunk[:n] {
		if offset := e.read + int64(i); b != patternAt(offset) {
			e.err = fmt.Errorf("%w, at offset %d", ErrCorrupt, offset)
			break
		}
	}
	return n, err
}

// patternAt is the byte at an offset of every verified stream. It has no short
// period, so a repeated, missing or misplaced packet shows.
func patternAt(offset int64) byte {
	x := uint64(offset) * 0x9E3779B97F4A7C15
	return byte((x ^ x>>32) * 0xD6E8FEB86659FD93 >> 56)
}
