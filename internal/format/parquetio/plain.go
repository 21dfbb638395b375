package parquetio

import (
	"encoding/binary"
	"errors"

	"github.com/apache/arrow/go/v15/parquet"
	"github.com/apache/arrow/go/v15/parquet/schema"

	"github.com/braid-fabric/braid/internal/format/limit"
)

const byteStreamSplit parquet.Encoding = 9

// rewritten reports whether a page is turned plain before Arrow sees it. Arrow
// v15 lacks split byte streams, and fails on deltas that are read in parts.
func rewritten(e parquet.Encoding) bool {
	return e == byteStreamSplit || e == parquet.Encodings.DeltaBinaryPacked ||
		e == parquet.Encodings.DeltaLengthByteArray || e == parquet.Encodings.DeltaByteArray
}

var errDelta = errors.New("a page of deltas is damaged")

func errVastPage() error {
	return limit.Errorf("a page is larger than %d MiB once decompressed", limit.Page>>20)
}

// appendPlain appends the plain form of up to most values.
func appendPlain(out, values []byte, e parquet.Encoding, column *schema.Column, most int32) ([]byte, error) {
	physical, width := column.PhysicalType(), column.TypeLength()
	if physical != parquet.Types.FixedLenByteArray {
		width = physical.ByteSize()
	}
	if len(values) == 0 {
		return out, nil
	}
	if e == byteStreamSplit {
		count := len(values) / width
		for i := range count {
			for b := range width {
				out = append(out, values[b*count+i])
			}
		}
		return out, nil
	}
	numbers, values, err := deltas(values, most)
	if e == parquet.Encodings.DeltaBinaryPacked {
		for _, n := range numbers {
			out = binary.LittleEndian.AppendUint64(out, uint64(n))[:len(out)+width]
		}
		return out, err
	}
	// Each string is a prefix of the one before, and a suffix of its own.
	prefixes, suffixes := []int64(nil), numbers
	if e == parquet.Encodings.DeltaByteArray && err == nil {
		prefixes = numbers
		if suffixes, values, err = deltas(values, most); len(suffixes) != len(prefixes) {
			return nil, errDelta
		}
	}
	var last []byte
	for i, n := range suffixes {
		prefix, suffix := 0, int(int32(n))
		if prefixes != nil {
			prefix = int(int32(prefixes[i]))
		}
		if prefix < 0 || prefix > len(last) || suffix < 0 || suffix > len(values) {
			return nil, errDelta
		} else if len(out)+prefix+suffix > limit.Page {
			return nil, errVastPage()
		}
		if physical == parquet.Types.ByteArray {
			out = binary.LittleEndian.AppendUint32(out, uint32(prefix+suffix))
		}
		start := len(out)
		out = append(append(out, last[:prefix]...), values[:suffix]...)
		last, values = out[start:], values[suffix:]
	}
	return out, err
}

// deltas decodes DELTA_BINARY_PACKED, and returns the bytes that follow it.
func deltas(data []byte, most int32) (values []int64, rest []byte, err error) {
	unsigned := func() uint64 {
		v, n := binary.Uvarint(data)
		if n <= 0 {
			err = errDelta
			return 0
		}
		data = data[n:]
		return v
	}
	signed := func() int64 {
		v := unsigned()
		return int64(v>>1) ^ -int64(v&1)
	}
	blockSize, groups, count, value := unsigned(), unsigned(), unsigned(), signed()
	switch {
	case err != nil || groups == 0 || blockSize == 0 || blockSize > limit.Page || groups > blockSize || blockSize%(8*groups) != 0 || count > uint64(most):
		return nil, nil, errDelta
	case count > limit.Page/8:
		return nil, nil, errVastPage()
	case count > 0:
		values = append(values, value)
	}
	groupSize := int(blockSize / groups)
	for len(values) < int(count) {
		least := signed()
		if err != nil || len(data) < int(groups) {
			return nil, nil, errDelta
		}
		widths := data[:groups]
		data = data[groups:]
		for _, width := range widths {
			n := min(groupSize, int(count)-len(values))
			if n == 0 {
				break
			} else if width > 64 || n*int(width) > 8*len(data) {
				return nil, nil, errDelta
			}
			for i := range n {
				value += least + int64(bitsAt(data, i*int(width), int(width)))
				values = append(values, value)
			}
			data = data[min(len(data), groupSize*int(width)/8):]
		}
	}
	return values, data, nil
}

// bitsAt returns width bits of data, least significant first.
func bitsAt(data []byte, at, width int) (v uint64) {
	for got := 0; got < width; got += 8 - (at+got)&7 {
		v |= uint64(data[(at+got)>>3]>>((at+got)&7)) << got
	}
	return v & (1<<width - 1)
}
