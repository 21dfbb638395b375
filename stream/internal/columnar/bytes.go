package columnar

import (
	"errors"

	"github.com/klauspost/compress/fse"
	"github.com/klauspost/compress/huff0"
	"github.com/klauspost/compress/zstd"
)

// method is how a piece of bytes is compressed.
type method uint8

const (
	stored   method = iota
	repeated        // one byte, again and again
	huffman
	ans // finite state entropy, which can spend less than a bit on a byte
	zstdFast
	// These differ from zstdFast only at the encoder.
	zstdDefault
	zstdBetter
)

// effort is about how many nanoseconds each method takes for a byte.
var effort = [...]Price{huffman: 1, ans: 2.5, zstdFast: 4, zstdDefault: 6, zstdBetter: 14}

const (
	// An entropy coder takes pieces of this size, and zstd all that is left.
	entropyPiece = 128 << 10
	// Huffman codes are written as four streams, which decode faster, from this size on.
	fourStreams = 1 << 10
	// minCompressed is the least piece that any method could shrink.
	minCompressed = 24
)

// pieceSize returns how many of the bytes that are left one use of the method covers.
func (m method) pieceSize(left int) int {
	if m == stored || m >= zstdFast {
		return left
	}
	return min(left, entropyPiece)
}

// byteCoder is the last stage. It packs bytes whose number the decoder knows, by
// the method that gives the most for its time at the link's price.
type byteCoder struct {
	method method
	review review
}

func (c *byteCoder) encode(w *writer, data []byte) {
	start, n := len(w.out), len(data)
	if n >= minCompressed && c.review.due(w, n) {
		c.method = chooseMethod(w, data)
	}
	for len(data) > 0 {
		used, packed := w.compressors.compress(c.method, data[:c.method.pieceSize(len(data))])
		w.byte(byte(min(used, zstdFast)))
		if used == stored {
			w.out = append(w.out, data...)
		} else {
			w.sized(packed)
		}
		data = data[used.pieceSize(len(data)):]
	}
	if n >= minCompressed {
		c.review.record(n, len(w.out)-start)
	}
}

// chooseMethod tries the methods on a sample, from the quickest to the slowest.
func chooseMethod(w *writer, data []byte) method {
	const sampleBytes = 64 << 10
	n := min(len(data), sampleBytes)
	sample := data[(len(data)-n)/2:][:n]
	best, least := stored, w.price
	for m := huffman; m <= zstdBetter && effort[m] < least; m++ {
		if m > zstdFast && best != m-1 {
			break
		}
		_, packed := w.compressors.compress(m, sample)
		if cost := effort[m] + w.price*Price(len(packed))/Price(n); cost < least {
			best, least = m, cost
		}
	}
	return best
}

func (c *byteCoder) decode(r *reader, data []byte) {
	for len(data) > 0 {
		m := method(r.count(int(zstdFast)))
		piece := data[:m.pieceSize(len(data))]
		if m == stored {
			copy(piece, r.take(len(piece)))
		} else if err := r.decompressors.decompress(m, r.sized(), piece); err != nil {
			fail("its bytes do not decompress: %v", err)
		}
		data = data[len(piece):]
	}
}

type compressors struct {
	huffman huff0.Scratch
	ans     fse.Scratch
	zstd    [zstdBetter - zstdFast + 1]*zstd.Encoder
	packed  []byte
}

// compress returns the method that was used, which is stored if m did not help,
// and its result, which is valid until the next call.
func (c *compressors) compress(m method, data []byte) (used method, packed []byte) {
	var err error
	c.huffman.Reuse = huff0.ReusePolicyNone
	switch {
	case m == stored || len(data) < minCompressed:
		return stored, data
	case m == huffman && len(data) >= fourStreams:
		packed, _, err = huff0.Compress4X(data, &c.huffman)
	case m == huffman:
		packed, _, err = huff0.Compress1X(data, &c.huffman)
	case m == ans:
		packed, err = fse.Compress(data, &c.ans)
	default:
		c.packed = c.zstdEncoder(m).EncodeAll(data, c.packed[:0])
		packed = c.packed
	}
	switch {
	case errors.Is(err, huff0.ErrUseRLE) || errors.Is(err, fse.ErrUseRLE):
		return repeated, data[:1]
	case err != nil || len(packed) >= len(data):
		return stored, data
	}
	return m, packed
}

// zstdWindow is how far back zstd looks for a match.
const zstdWindow = 1 << 20

func (c *compressors) zstdEncoder(m method) *zstd.Encoder {
	level := m - zstdFast
	if c.zstd[level] == nil {
		// The options are valid for each of the three levels.
		c.zstd[level], _ = zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest+zstd.EncoderLevel(level)),
			zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(zstdWindow), zstd.WithEncoderCRC(false),
			zstd.WithAllLitEntropyCompression(true))
	}
	return c.zstd[level]
}

type decompressors struct {
	huffman huff0.Scratch
	ans     fse.Scratch
	zstd    *zstd.Decoder
}

// decompress fills data exactly, and never writes beyond it.
func (d *decompressors) decompress(m method, packed, data []byte) (err error) {
	out := data[:0:len(data)]
	switch m {
	case repeated:
		if len(packed) == 1 {
			fill(data, packed[0])
			out = data
		}
	case huffman:
		out, err = d.decompressHuffman(packed, out)
	case ans:
		d.ans.DecompressLimit = len(data) + 1
		out, err = fse.Decompress(packed, &d.ans)
	default:
		if d.zstd == nil {
			// The options are constants, and valid.
			d.zstd, _ = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecodeAllCapLimit(true),
				zstd.WithDecoderMaxMemory(MaxSize))
		}
		out, err = d.zstd.DecodeAll(packed, out)
	}
	switch {
	case err != nil:
		return err
	case len(out) != len(data):
		return errors.New("they have the wrong length")
	case &out[0] != &data[0]:
		copy(data, out)
	}
	return nil
}

func (d *decompressors) decompressHuffman(packed, out []byte) ([]byte, error) {
	_, codes, err := huff0.ReadTable(packed, &d.huffman)
	if err != nil {
		return nil, err
	}
	if cap(out) >= fourStreams {
		return d.huffman.Decoder().Decompress4X(out, codes)
	}
	return d.huffman.Decoder().Decompress1X(out, codes)
}
