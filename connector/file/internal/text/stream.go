package text

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	"github.com/braid-fabric/braid/connector/file/internal/limit"
)

const (
	headBytes   = 64 << 10 // shows the dialect
	sampleBytes = 8 << 20  // the most of a pipe that settles its types

	// A pipe's first row waits for others for sampleWait. Rows that come in
	// bulk, with no lull between them, may stretch that to bulkWait.
	sampleWait = 30 * time.Millisecond
	bulkWait   = 80 * time.Millisecond
	bulkBytes  = 64 << 10
	lull       = 20 * time.Millisecond
)

// Options say how a Stream reads.
type Options struct {
	// BlockBytes is about the size of a block.
	BlockBytes int
	// Live says that rows are wanted as soon as they are whole.
	Live bool
	// Feed is set for content that may block, and returns the feed through which to read it.
	Feed func(io.Reader) *Feed
	// Tolerant says that lines which are not text will be set aside.
	Tolerant bool
	Note     func(Note)
}

// A Stream is the text of one file, from some position on.
type Stream struct {
	blocks blocks
	steps  pipeline
}

// Begin reads a file up to its first row. It calls choose once with the start of the text, and gives the
// syntax that returns as much of it as that asks for. The encoding is found out unless it is named.
func Begin(content io.Reader, encoding string, choose func(*bufio.Reader) Syntax, options Options) (*Stream, error) {
	raw := bufio.NewReader(content)
	charset, mark := sniffCharset(raw, encoding)
	decoder, err := newDecoder(charset, options.Tolerant, options.Note)
	if err != nil {
		return nil, err
	}
	decoded := bufio.NewReader(decoder.transcode(raw))
	s := newStream(decoded, decoder, choose(decoded), Position{Offset: int64(mark), Line: 1}, options)
	offset, err := s.start()
	if err == nil && s.blocks.feed != nil {
		s.sample()
		offset, err = s.start()
	}
	if err != nil {
		return nil, err
	}
	if head := s.blocks.take(offset); head.Flawed() && !options.Tolerant {
		return nil, head.Flaw(Place{End: len(head.Data)})
	}
	return s, nil
}

// Resume reads on from a position, at which content must be.
func Resume(content io.Reader, from Position, syntax Syntax, options Options) (*Stream, error) {
	decoder, err := newDecoder(from.Charset, options.Tolerant, options.Note)
	if err != nil {
		return nil, err
	}
	return newStream(decoder.transcode(content), decoder, syntax, from, options), nil
}

func newStream(source io.Reader, d decoder, syntax Syntax, from Position, options Options) *Stream {
	s := &Stream{blocks: blocks{
		source: source, live: options.Live, syntax: syntax, decoder: d, size: options.BlockBytes, valid: parallelism(), offset: from.Offset, line: from.Line,
	}}
	if options.Feed != nil {
		s.blocks.feed = options.Feed(source)
		s.blocks.source = s.blocks.feed
	}
	s.steps = pipeline{blocks: &s.blocks, most: s.blocks.valid}
	return s
}

// start reads until the syntax knows where the rows begin.
func (s *Stream) start() (offset int, err error) {
	b := &s.blocks
	if len(b.buffer) == 0 {
		b.fill(headBytes)
	}
	for window := headBytes; ; {
		head := b.buffer[:min(window, len(b.buffer))]
		final, whole := len(head) == len(b.buffer) && b.final(), len(head)
		if !final {
			whole -= partialRune(head)
		}
		trial := b.decoder
		trial.note = nil
		block := trial.block(head[:whole], 1)
		if offset, err = b.syntax.Start(block.Data, final); !errors.Is(err, ErrMore) {
			return block.originalOffset(offset), err
		}
		switch {
		case len(head) > limit.Row:
			return 0, rowTooLong(1)
		case len(head) == window:
			window = min(4*window, limit.Row+1)
		case b.err != nil:
			return 0, b.err
		}
		b.fill(window)
	}
}

// sample gathers the rows of a pipe that will settle its types.
func (s *Stream) sample() {
	b := &s.blocks
	for began := time.Now(); len(b.buffer) < sampleBytes && b.err == nil; b.fill(sampleBytes) {
		elapsed := time.Since(began)
		wait := sampleWait - elapsed
		if len(b.buffer) >= bulkBytes*int(1+elapsed/lull) && elapsed < bulkWait {
			wait = max(wait, min(lull, bulkWait-elapsed))
		}
		if !b.feed.Ready(wait) {
			return
		}
	}
}

var errSampled = errors.New("the end of the sample")

// Survey runs a task on each block, and reports whether there may be more text than it saw. Of a pipe it sees
// the rows at hand, and leaves them to be read. Other content it uses up, to its end or its first error.
func (s *Stream) Survey(ctx context.Context, begin func(Block) Task) (partial bool, err error) {
	b := &s.blocks
	if b.feed != nil {
		sample := *b
		if b = &sample; !b.final() {
			b.err = errSampled
		}
		b.feed, b.note = nil, func(Note) {}
	}
	for surveys := (pipeline{blocks: b, most: b.valid, begin: begin}); err == nil; {
		err = cmp.Or(surveys.step(), context.Cause(ctx))
	}
	if errors.Is(err, errSampled) || (errors.Is(err, io.EOF) && b.final()) {
		err = nil
	}
	return !b.final(), err
}

// Position returns the position before the first block, until Step is called.
func (s *Stream) Position() Position {
	return Position{s.blocks.offset, s.blocks.line, s.blocks.Charset}
}

// Charset returns what the text has shown of its encoding so far.
func (s *Stream) Charset() Charset { return s.blocks.Charset }

// Before returns the position before a row of a block.
func (s *Stream) Before(block *Block, row Place) Position {
	return Position{block.offset + s.blocks.encodedLength(block.original[:block.originalOffset(row.Start)]), row.Line, block.end.Charset}
}

// Step finishes the task of one more block, and returns io.EOF at the end. It must not be called after an error.
func (s *Stream) Step(begin func(Block) Task) error {
	s.steps.begin = begin
	err := s.steps.step()
	if err != nil {
		s.blocks.drop()
	}
	return err
}

// Widen makes the blocks about so many bytes, if that is more than they are. Step then works
// on no more of them at once than memory has room for, unless that is 0.
func (s *Stream) Widen(blockBytes int, memory int64) {
	const swelling = 3 // A block's fields and columns take several times as much as its text.
	if blockBytes <= s.blocks.size {
		return
	}
	if s.blocks.size = blockBytes; memory > 0 {
		s.steps.most = int(min(memory/(swelling*int64(blockBytes)), int64(s.blocks.valid)))
	}
}
