package stream

import (
	"slices"

	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

// minCompressed is the payload below which compression saves no packet.
const minCompressed = 1 << 10

// compressor belongs to one connection, so that connections compress in parallel.
type compressor struct {
	lz4           *lz4.Compressor
	zstd          *zstd.Encoder
	plain, packed []byte
}

func (c *compressor) reset() { c.packed = c.packed[:0] }

// compress returns the payload compressed, valid until reset, or nil if
// it is better sent as it is.
func (c *compressor) compress(with codec, pieces [][]byte, size int64) []byte {
	if size < minCompressed || size > maxCompressed {
		return nil
	}
	c.plain = c.plain[:0]
	for _, piece := range pieces {
		c.plain = append(c.plain, piece...)
	}
	start := len(c.packed)
	if with == codecLZ4 {
		if c.lz4 == nil {
			c.lz4 = new(lz4.Compressor)
		}
		c.packed = slices.Grow(c.packed, len(c.plain))
		end := start + len(c.plain)
		n, _ := c.lz4.CompressBlock(c.plain, c.packed[start:end:end]) // 0 if the result does not fit
		c.packed = c.packed[:start+n]
	} else {
		if c.zstd == nil {
			// The options are constants, and valid.
			c.zstd, _ = zstd.NewWriter(nil, zstd.WithEncoderConcurrency(1), zstd.WithEncoderLevel(zstd.SpeedFastest),
				zstd.WithWindowSize(2*frameTarget))
		}
		c.packed = c.zstd.EncodeAll(c.plain, c.packed)
	}
	if n := len(c.packed) - start; n == 0 || n >= len(c.plain) {
		return nil
	}
	return c.packed[start:]
}

type decompressor struct{ zstd *zstd.Decoder }

// decompress fills plain exactly, and never writes beyond it.
func (d *decompressor) decompress(with codec, packed, plain []byte) (err error) {
	var n int
	if with == codecLZ4 {
		n, err = lz4.UncompressBlock(packed, plain)
	} else {
		if d.zstd == nil {
			// The options are constants, and valid.
			d.zstd, _ = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecodeAllCapLimit(true),
				zstd.WithDecoderMaxMemory(maxCompressed))
		}
		var out []byte
		if out, err = d.zstd.DecodeAll(packed, plain[:0:len(plain)]); len(out) > 0 && &out[0] != &plain[0] {
			copy(plain, out)
		}
		n = len(out)
	}
	if err != nil {
		return violation("a frame does not decompress: %v", err)
	}
	if n != len(plain) {
		return violation("a frame decompresses to %d bytes and declares %d", n, len(plain))
	}
	return nil
}
