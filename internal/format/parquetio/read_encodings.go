package parquetio

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/parquet-go/bitpack"
	"github.com/parquet-go/parquet-go/format"

	"github.com/braid-fabric/braid/internal/format/limit"
)

var errDelta = errors.New("a page of deltas is damaged")

// toPlain appends the PLAIN form of up to most values that are in a rarer
// encoding. Width is that of the physical type, and padding must follow values.
func toPlain(out, values []byte, e format.Encoding, width, most int) ([]byte, error) {
	switch {
	case len(values) == 0:
		return out, nil
	case e == format.ByteStreamSplit && width > 0:
		count := len(values) / width
		joined := extend(&out, count*width)
		for place := range width {
			for i, b := range values[place*count:][:count] {
				joined[i*width+place] = b
			}
		}
		return out, nil
	case e == format.DeltaBinaryPacked && (width == 4 || width == 8):
		numbers, _, err := deltas(values, most)
		for _, n := range numbers {
			out = binary.LittleEndian.AppendUint64(out, uint64(n))[:len(out)+width]
		}
		return out, err
	case e == format.DeltaLengthByteArray || e == format.DeltaByteArray:
		return deltaBytesToPlain(out, values, e, width, most)
	}
	return nil, fmt.Errorf("%w: encoding %d (%s) for this type", ErrUnsupported, e, e)
}

func deltaBytesToPlain(out, values []byte, e format.Encoding, width, most int) ([]byte, error) {
	numbers, values, err := deltas(values, most)
	// Each string is a prefix of the one before, and a suffix of its own.
	prefixes, suffixes := []int64(nil), numbers
	if e == format.DeltaByteArray && err == nil {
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
		if prefix < 0 || prefix > len(last) || suffix < 0 || suffix > len(values) || (width > 0 && prefix+suffix != width) {
			return nil, errDelta
		} else if len(out)+prefix+suffix > limit.Page {
			return nil, errVastPage()
		}
		if width == 0 {
			out = binary.LittleEndian.AppendUint32(out, uint32(prefix+suffix))
		}
		start := len(out)
		out = append(append(out, last[:prefix]...), values[:suffix]...)
		last, values = out[start:], values[suffix:]
	}
	return out, err
}

// deltas decodes DELTA_BINARY_PACKED, and returns the bytes that follow it.
func deltas(data []byte, most int) (values []int64, rest []byte, err error) {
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
			group := extend(&values, n)
			if clear(group); width > 0 {
				bitpack.Unpack(group, data, uint(width))
			}
			for i, delta := range group {
				value += least + delta
				group[i] = value
			}
			data = data[min(len(data), groupSize*int(width)/8):]
		}
	}
	return values, data, nil
}
