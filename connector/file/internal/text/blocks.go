package text

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/braid-fabric/braid/connector/file/internal/limit"
)

// Block is a run of whole rows.
type Block struct {
	Data []byte
	Line int64 // of its first byte, counted from 1
}

// blocks cuts a stream of text into blocks.
type blocks struct {
	source io.Reader
	feed   *Feed // the source, if it is live
	syntax Syntax
	size   int
	// valid is how many of the latest blocks keep their bytes. As many buffers take turns.
	valid  int
	turn   int
	ring   [mostParallel][]byte
	buffer []byte
	at     int // in buffer, of what has not been handed out
	line   int64
	last   byte  // the last one handed out that is not a space
	err    error // that ended the source
}

func (b *blocks) pending() []byte { return b.buffer[b.at:] }
func (b *blocks) final() bool     { return errors.Is(b.err, io.EOF) }

// fill reads until want bytes are pending, or a live source has no more ready.
func (b *blocks) fill(want int) {
	if b.err != nil {
		return
	}
	if b.at > 0 {
		if cap(b.buffer) <= 4*max(b.size, feedChunk) { // not that of a sample or a long row
			b.ring[b.turn] = b.buffer
		}
		b.turn = (b.turn + 1) % b.valid
		b.buffer, b.at, b.ring[b.turn] = append(b.ring[b.turn][:0], b.pending()...), 0, nil
	}
	for len(b.buffer) < want && b.err == nil {
		// Small inputs keep small buffers.
		b.buffer = slices.Grow(b.buffer, min(want-len(b.buffer), max(len(b.buffer), feedChunk)))
		var n int
		n, b.err = b.source.Read(b.buffer[len(b.buffer):min(want, cap(b.buffer))])
		b.buffer = b.buffer[:len(b.buffer)+n]
		// Within a long row, linger so as not to scan it anew for every chunk.
		var linger time.Duration
		if len(b.buffer) > 4*b.size && want > b.size {
			linger = lull
		}
		if b.feed != nil && !b.feed.Ready(linger) {
			return
		}
	}
}

// ready returns the next block, unless that takes waiting for a live source,
// reading on through a long row, or an error.
func (b *blocks) ready() (Block, bool) {
	if len(b.pending()) < b.size-b.size/2 && (b.feed == nil || b.feed.Ready(0)) {
		b.fill(b.size)
	}
	n := b.cut()
	return b.take(n), n > 0
}

// next waits for the next block, and returns io.EOF at the end.
func (b *blocks) next() (Block, error) {
	for {
		block, ok := b.ready()
		switch held := len(b.pending()); {
		case ok:
			return block, nil
		case b.final():
			return block, cmp.Or(b.syntax.End(b.last), io.EOF)
		case b.err != nil:
			return block, b.err
		case held > limit.Row:
			return block, rowTooLong(b.line)
		default:
			b.fill(min(max(b.size, 2*held), limit.Row+1))
		}
	}
}

// drop lets go of the buffers.
func (b *blocks) drop() { b.buffer, b.at, b.ring = nil, 0, [mostParallel][]byte{} }

func rowTooLong(line int64) error {
	return fmt.Errorf("line %d: %w", line, limit.Errorf("a row is longer than %d MiB; is a quote left open?", limit.Row>>20))
}

// cut returns the length of the next block, or 0 if no whole row is pending.
func (b *blocks) cut() int {
	pending := b.pending()
	for window := b.size; window < len(pending); window *= 2 {
		if n := b.syntax.Cut(pending[:window]); n > 0 {
			return n
		}
	}
	if n := b.syntax.Cut(pending); n > 0 || !b.final() {
		return n
	}
	return len(pending)
}

func (b *blocks) take(n int) Block {
	block := Block{b.pending()[:n:n], b.line}
	b.at += n
	b.line += int64(bytes.Count(block.Data, []byte{b.syntax.Newline()}))
	if text := bytes.TrimRight(block.Data, " \t\r\n"); len(text) > 0 {
		b.last = text[len(text)-1]
	}
	return block
}
