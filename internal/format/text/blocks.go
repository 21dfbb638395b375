package text

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/braid-fabric/braid/internal/format/limit"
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
	buffer []byte
	at     int // in buffer, of what has not been handed out
	line   int64
	last   byte  // the last one handed out that is not a space
	err    error // that ended the source
}

func (b *blocks) pending() []byte { return b.buffer[b.at:] }
func (b *blocks) final() bool     { return errors.Is(b.err, io.EOF) }

// fill reads until want bytes are pending, or a live source has no more ready.
// It spoils the blocks that were handed out.
func (b *blocks) fill(want int) {
	if b.err != nil {
		return
	}
	b.buffer, b.at = b.buffer[:copy(b.buffer, b.pending())], 0
	for len(b.buffer) < want && b.err == nil {
		// Small inputs keep small buffers.
		b.buffer = slices.Grow(b.buffer, min(want-len(b.buffer), max(len(b.buffer), feedChunk)))
		var n int
		n, b.err = b.source.Read(b.buffer[len(b.buffer):min(want, cap(b.buffer))])
		b.buffer = b.buffer[:len(b.buffer)+n]
		// Within a long row, linger so as not to scan it anew for every chunk.
		var linger time.Duration
		if len(b.buffer) > 4*b.size && want > parallelism()*b.size {
			linger = lull
		}
		if b.feed != nil && !b.feed.Ready(linger) {
			return
		}
	}
}

// next returns up to count blocks, which are valid until the next call. It
// waits only if it has none, and returns io.EOF at the end.
func (b *blocks) next(count int) ([]Block, error) {
	want := count * b.size
	if len(b.pending()) < want-b.size/2 && (b.feed == nil || b.feed.Ready(0)) {
		b.fill(want)
	}
	for {
		var out []Block
		for len(out) < count {
			// A file's stub is left for the next round, to keep batches full.
			if len(out) > 0 && b.feed == nil && b.err == nil && len(b.pending()) < b.size/2 {
				break
			}
			n := b.cut()
			if n == 0 {
				break
			}
			out = append(out, b.take(n))
		}
		switch held := len(b.pending()); {
		case len(out) > 0:
			return out, nil
		case b.final():
			if err := b.syntax.End(b.last); err != nil {
				return nil, err
			}
			return nil, io.EOF
		case b.err != nil:
			return nil, b.err
		case held > limit.Row:
			return nil, rowTooLong(b.line)
		default:
			b.fill(min(max(want, 2*held), limit.Row+1))
		}
	}
}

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
