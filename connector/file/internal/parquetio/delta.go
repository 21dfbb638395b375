package parquetio

// DELTA_BINARY_PACKED holds integers as the differences between them, in blocks.
// A block has its least difference, and groups that pack the excess over that.

import (
	"encoding/binary"
	"errors"
	"math/bits"

	"github.com/parquet-go/bitpack"

	"github.com/braid-fabric/braid/connector/file/internal/limit"
)

var errDelta = errors.New("a page of deltas is damaged")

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

func appendDeltas[T int32 | int64](out []byte, values []T) []byte {
	const blockSize, groups, groupSize = 128, 4, 32
	out = binary.AppendUvarint(binary.AppendUvarint(binary.AppendUvarint(out, blockSize), groups), uint64(len(values)))
	if len(values) == 0 {
		return append(out, 0)
	}
	out = binary.AppendVarint(out, int64(values[0]))
	unsigned := uint64(1)<<(8*widthOf[T]()) - 1
	for ; len(values) > 1; values = values[min(blockSize, len(values)-1):] {
		var block [blockSize]T
		differences, least := block[:min(blockSize, len(values)-1)], values[1]-values[0]
		for i := range differences {
			differences[i] = values[i+1] - values[i] // It may wrap around, and so will the reader's sum.
			least = min(least, differences[i])
		}
		var used [groups]T
		for i := range differences {
			differences[i] -= least
			used[i/groupSize] |= differences[i]
		}
		out = binary.AppendVarint(out, int64(least))
		var widths [groups]byte
		for g := range widths {
			widths[g] = byte(bits.Len64(uint64(used[g]) & unsigned))
		}
		out = append(out, widths[:]...)
		for g, width := range widths {
			if end := len(out) + groupSize/8*int(width); width > 0 {
				bitpack.Pack(extend(&out, end-len(out)+padding), block[g*groupSize:][:groupSize], uint(width))
				out = out[:end]
			}
		}
	}
	return out
}
