package columnar

import (
	"math/bits"
	"slices"
)

// bins divides numbers into at most 256 ranges, which are narrow near a centre
// and widen away from it, as the steps between floats do. A number is then its
// bin's symbol, which an entropy coder packs, and its place in the bin as plain bits.
type bins struct {
	centre int64
	// precision is the logarithm of the number of bins for each doubling of the
	// distance from the centre.
	precision uint
}

const (
	maxSymbols = 256
	// exact is the precision at which each number below maxSymbols has its own bin.
	exact = 7
)

// chooseBins returns bins for offsets from zero to span.
func chooseBins(offsets []int64, span int64) bins {
	if span < maxSymbols && int(span) < len(offsets)/8 {
		return bins{precision: exact}
	}
	// Finer bins fit the distribution better, but their table is larger.
	b := bins{centre: densest(offsets), precision: uint(min(max(bits.Len(uint(len(offsets)))-8, 1), 4))}
	for b.symbolAtCentre()+b.outward(span-b.centre) >= maxSymbols {
		b.precision--
	}
	return b
}

// densest estimates the mode, as the middle of the shortest range that holds a
// quarter of a sample.
func densest(offsets []int64) int64 {
	const size, quarter = 32, 8
	var sample [size]int64
	for i := range sample {
		sample[i] = offsets[i*len(offsets)/size]
	}
	slices.Sort(sample[:])
	best := 0
	for i := range size - quarter {
		if sample[i+quarter]-sample[i] < sample[best+quarter]-sample[best] {
			best = i
		}
	}
	return sample[best+quarter/2]
}

// plainBits returns how many bits give the place in the bin at a distance.
func (b bins) plainBits(distance int64) uint {
	return uint(bits.Len64(uint64(distance)>>(b.precision&7)|1) - 1)
}

// outward returns the number of the bin at a distance, counted from the centre.
func (b bins) outward(distance int64) int64 {
	plain := b.plainBits(distance)
	return int64(plain<<(b.precision&7)) + distance>>(plain&63)
}

// symbolAtCentre is also the number of bins below the centre.
func (b bins) symbolAtCentre() int64 {
	if b.centre == 0 {
		return 0
	}
	return b.outward(b.centre-1) + 1
}

// locate returns an offset's bin, which is negative below the centre, and its
// number of plain bits. The two sides mirror each other by the ones' complement.
func (b bins) locate(offset int64) (bin int64, plain uint) {
	side := (offset - b.centre) >> 63
	distance := (offset - b.centre) ^ side
	plain = b.plainBits(distance)
	return (int64(plain<<(b.precision&7)) + distance>>(plain&63)) ^ side, plain
}

// bounds returns the least offset in a bin, and its number of plain bits.
func (b bins) bounds(bin int64) (least int64, plain uint) {
	side := bin >> 63
	outward := bin ^ side
	plain = uint(min(max(outward>>b.precision-1, 0), maxWidth))
	return b.centre + (outward-int64(plain<<b.precision)^side)<<plain, plain
}

func (b bins) encode(w *writer, coder *byteCoder, offsets []int64) {
	symbols, places := w.bytes.push(len(offsets)), w.bytes.push(packedBytes(len(offsets), maxWidth)+8)
	defer w.bytes.pop()
	defer w.bytes.pop()
	w.count(int(b.precision))
	if b.precision == exact {
		for i, offset := range offsets {
			symbols[i] = byte(offset)
		}
	} else {
		w.uvarint(uint64(b.centre))
		w.sized(places[:b.split(symbols, places, offsets)])
	}
	coder.encode(w, symbols)
}

// split fills symbols and places, and returns the bytes of places that it used.
func (b bins) split(symbols, places []byte, offsets []int64) int {
	var cursor bitCursor
	atCentre := b.symbolAtCentre()
	symbols = symbols[:len(offsets)]
	for i, offset := range offsets {
		bin, plain := b.locate(offset)
		symbols[i] = byte(atCentre + bin)
		cursor = cursor.put(places, uint64(offset-b.centre)&(1<<(plain&63)-1), plain)
	}
	return cursor.bytes()
}

func decodeBins(r *reader, coder *byteCoder, offsets []int64) {
	symbols := r.bytes.push(len(offsets))
	defer r.bytes.pop()
	b := bins{precision: uint(r.count(exact))}
	if b.precision == exact {
		coder.decode(r, symbols)
		gather(offsets, symbols, nil)
		return
	}
	b.centre = int64(r.uvarint() & (1<<maxWidth - 1))
	places := padded(r, r.sized())
	defer r.bytes.pop()
	coder.decode(r, symbols)
	b.join(offsets, symbols, places)
}

// join undoes split.
func (b bins) join(offsets []int64, symbols, places []byte) {
	var table [maxSymbols]struct {
		least, mask int64
		plain       uint
	}
	atCentre := b.symbolAtCentre()
	for symbol := range table {
		entry := &table[symbol]
		entry.least, entry.plain = b.bounds(int64(symbol) - atCentre)
		entry.mask = 1<<entry.plain - 1
	}
	var at uint
	offsets = offsets[:len(symbols)]
	for i, symbol := range symbols {
		if int(at>>3) > len(places)-8 {
			fail("its plain bits are cut short")
		}
		entry := &table[symbol]
		offsets[i] = entry.least + int64(bitsAt(places, at))&entry.mask
		at += entry.plain
	}
}
