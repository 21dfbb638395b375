package arrowipc

import (
	"bytes"
	"fmt"
	"io"

	"github.com/apache/arrow/go/v15/arrow/memory"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

// maxZstdWindow is what the zstd tool itself accepts by default.
const maxZstdWindow = 128 << 20

// codecs decompresses the buffers of a batch. Neither reader starts a goroutine.
type codecs struct {
	pool Pool
	lz4  *lz4.Reader
	zstd *zstd.Decoder
}

func (c *codecs) inflate(codec byte, compressed []byte, size int64) (*memory.Buffer, error) {
	r, err := c.open(codec, bytes.NewReader(compressed))
	if err != nil {
		return nil, err
	}
	buffer, err := c.pool.Read(r, size)
	if err != nil {
		return nil, invalid("a buffer does not decompress: %v", err)
	}
	return buffer, nil
}

func (c *codecs) open(codec byte, source io.Reader) (r io.Reader, err error) {
	switch codec {
	case codecLZ4:
		if c.lz4 == nil {
			c.lz4 = lz4.NewReader(nil)
		}
		c.lz4.Reset(source)
		return c.lz4, nil
	case codecZstd:
		if c.zstd == nil {
			c.zstd, err = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxZstdWindow))
			if err != nil {
				return nil, err
			}
		}
		return c.zstd, c.zstd.Reset(source)
	}
	return nil, fmt.Errorf("%w: compression codec %d", ErrUnsupported, codec)
}
