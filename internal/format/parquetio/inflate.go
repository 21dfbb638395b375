package parquetio

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/apache/arrow/go/v15/parquet/compress"
	"github.com/klauspost/compress/s2"
	"github.com/klauspost/compress/zstd"
	"github.com/pierrec/lz4/v4"
)

const lz4Raw compress.Compression = 7

// inflater decompresses the pages of one file, one at a time.
type inflater struct {
	stored  []byte // scratch for a page as it lies in the file
	zstd    *zstd.Decoder
	longest int64 // of the strings in any dictionary so far
}

var errPageSize = errors.New("it is not the size that its header gives")

// inflate fills out exactly, and never writes beyond it.
func (f *inflater) inflate(codec compress.Compression, out, in []byte) (err error) {
	if len(out) == 0 {
		return nil
	}
	var n int
	switch codec {
	case compress.Codecs.Uncompressed:
		copy(out, in)
		n = len(in)
	case compress.Codecs.Snappy:
		if n, err = s2.DecodedLen(in); n == len(out) {
			_, err = s2.Decode(out, in)
		}
	case compress.Codecs.Zstd:
		if f.zstd == nil {
			if f.zstd, err = zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecodeAllCapLimit(true)); err != nil {
				return err
			}
		}
		var got []byte
		got, err = f.zstd.DecodeAll(in, out[:0])
		n = copy(out, got)
	case compress.Codecs.Lz4:
		if hadoopLZ4(out, in) {
			return nil
		}
		fallthrough
	case lz4Raw:
		n, err = lz4.UncompressBlock(in, out)
	default:
		library, unknown := compress.GetCodec(codec)
		if unknown != nil {
			return fmt.Errorf("%w: it is compressed with %s", ErrUnsupported, codec)
		}
		reader := library.NewReader(bytes.NewReader(in))
		defer reader.Close()
		n, err = io.ReadFull(reader, out)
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
