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

const leastBuffer = 4 << 10

// blocks cuts a stream of text into blocks.
type blocks struct {
	source io.Reader
	feed   *Feed // the source, if it is live
	live   bool
	syntax Syntax
	decoder
	size int
	// valid is how many of the latest blocks keep their bytes. As many buffers take turns.
	valid  int
	turn   int
	ring   [mostParallel][]byte
	buffer []byte
	at     int   // in buffer, of what has not been handed out
	offset int64 // of that in the file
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
		if len(b.buffer) == cap(b.buffer) {
			b.buffer = slices.Grow(b.buffer, min(want-len(b.buffer), max(3*len(b.buffer), leastBuffer)))
		}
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
	if n := b.cut(); n > 0 {
		return b.take(n), true
	}
	return Block{}, false
}

// next waits for the next block, and returns io.EOF at the end.
func (b *blocks) next() (Block, error) {
	for {
		block, ok := b.ready()
		if !ok && b.live && !b.final() {
			b.explainWait()
		}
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

// explainWait tells the user if whole lines have come and cannot be passed on.
func (b *blocks) explainWait() {
	const patience = 200 * time.Millisecond
	if why := b.syntax.Stuck(b.pending()); why != "" && (b.feed == nil || !b.feed.Ready(patience)) {
		why = fmt.Sprintf("line %d: %s", b.line, why)
		b.note(Note{Kind: why, Text: why})
	}
}

// drop lets go of the buffers.
func (b *blocks) drop() { b.buffer, b.at, b.ring = nil, 0, [mostParallel][]byte{} }

func rowTooLong(line int64) error {
	return fmt.Errorf("line %d: %w", line, limit.Errorf("a row is longer than %d MiB; is a quote left open?", limit.Row>>20))
}

// cut returns the length of the next block, or 0 if no whole row is pending.
func (b *blocks) cut() int {
	pending, eager := b.pending(), b.live && !b.final()
	for window := b.size; window < len(pending); window *= 2 {
		if n := b.syntax.Cut(pending[:window], eager); n > 0 {
			return n
		}
	}
	if n := b.syntax.Cut(pending, eager); n > 0 || !b.final() {
		return n
	}
	return len(pending)
}

func (b *blocks) take(n int) Block {
	block := b.block(b.pending()[:n:n], b.line)
	b.at += n
	block.Last, block.offset = b.final() && b.at == len(b.buffer), b.offset
	b.offset += b.encodedLength(block.original)
	b.line += int64(bytes.Count(block.Data, []byte{b.syntax.Newline()}))
	block.end = Position{b.offset, b.line, b.Charset}
	if text := bytes.TrimRight(block.Data, " \t\r\n\x00"); len(text) > 0 {
		b.last = text[len(text)-1]
	}
	return block
}
