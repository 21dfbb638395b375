package parquetio

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"
	"github.com/parquet-go/parquet-go/format"
	"github.com/pierrec/lz4/v4"
)

// unzstd serves all files and cores at once.
var unzstd = sync.OnceValues(func() (*zstd.Decoder, error) {
	return zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecodeAllCapLimit(true))
})

var errPageSize = errors.New("it is not the size that its header gives")

// inflate fills out exactly. It may use the rest of its capacity as scratch.
func inflate(codec format.CompressionCodec, out, in []byte) (err error) {
	if len(out) == 0 {
		return nil
	}
	var n int
	switch codec {
	case format.Uncompressed:
		copy(out, in)
		n = len(in)
	case format.Snappy:
		if n, err = s2.DecodedLen(in); n == len(out) {
			_, err = s2.Decode(out, in)
		}
	case format.Zstd:
		decoder, failure := unzstd()
		if failure != nil {
			return failure
		}
		var got []byte
		got, err = decoder.DecodeAll(in, out[:0])
		n = len(got)
		copy(out, got)
	case format.Lz4:
		if hadoopLZ4(out, in) {
			return nil
		}
		fallthrough
	case format.Lz4Raw:
		n, err = lz4.UncompressBlock(in, out)
	case format.Gzip:
		var reader *gzip.Reader
		if reader, err = gzip.NewReader(bytes.NewReader(in)); err == nil {
			n, err = io.ReadFull(reader, out)
		}
	case format.Brotli:
		n, err = io.ReadFull(brotli.NewReader(bytes.NewReader(in)), out)
	default:
		return fmt.Errorf("%w: it is compressed with codec %d (%s)", ErrUnsupported, codec, codec)
	}
	if err == nil && n != len(out) {
		err = errPageSize
	}
	if err != nil {
		return fmt.Errorf("a page cannot be decompressed: %w", err)
	}
	return nil
}

// hadoopLZ4 reads blocks that each follow their two sizes. Writers disagree on
// whether the codec named LZ4 means these or one bare block.
func hadoopLZ4(out, in []byte) bool {
	for len(in) >= 8 {
		size, stored := int64(binary.BigEndian.Uint32(in)), int64(binary.BigEndian.Uint32(in[4:]))
		if in = in[8:]; stored > int64(len(in)) || size > int64(len(out)) {
			return false
		}
		if n, err := lz4.UncompressBlock(in[:stored], out[:size]); err != nil || int64(n) != size {
			return false
		}
		in, out = in[stored:], out[size:]
	}
	return len(in) == 0 && len(out) == 0
}
