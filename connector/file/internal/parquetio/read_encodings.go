package parquetio

import (
	"encoding/binary"
	"fmt"

	"github.com/parquet-go/parquet-go/format"

	"github.com/braid-fabric/braid/connector/file/internal/limit"
)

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
