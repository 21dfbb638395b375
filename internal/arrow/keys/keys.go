// Package keys turns key columns of any comparable Arrow type into one form
// that operators compare, hash and partition without looking at types.
package keys

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/zeebo/xxh3"

	"github.com/braid-fabric/braid/internal/arrow/take"
)

var (
	// ErrType marks a type that cannot be a key, or two that cannot be compared.
	ErrType = errors.New("unsuitable key type")
	// ErrRange marks a value that the common type of its comparison cannot hold.
	ErrRange = errors.New("value out of range")
)

// A RangeError is an ErrRange at a row of a batch.
type RangeError struct {
	Field, Row int
	// Domain says what the value had to fit.
	Domain string
}

func (e *RangeError) Error() string { return fmt.Sprintf("%v for %s", ErrRange, e.Domain) }
func (e *RangeError) Unwrap() error { return ErrRange }

// A Column holds the keys of a batch. It may share memory with the batch.
// Columns of one Codec compare as their values do, with NaN after every
// number and null after that.
type Column struct {
	// Words order the keys. They settle it alone unless they are equal and
	// the key is long or null.
	Words []int64
	// Null marks the keys with a null in them. It is nil if there are none.
	Null []bool

	ends      []int32 // Long keys in full: key i is long[ends[i]:ends[i+1]].
	long      []byte
	composite bool // The long form orders the nulls too.

	sharesWords, sharesLong bool // With the batch.
}

// Len returns the number of keys.
func (c *Column) Len() int { return len(c.Words) }

// Short reports whether the words alone tell the keys apart.
func (c *Column) Short() bool { return c.ends == nil && c.Null == nil }

// HasLong reports whether the keys have long forms.
func (c *Column) HasLong() bool { return c.ends != nil }

// IsNull reports whether key i has a null in it.
func (c *Column) IsNull(i int) bool { return c.Null != nil && c.Null[i] }

// Size returns the bytes that the column takes beyond its batch.
func (c *Column) Size() int64 {
	size := len(c.Null)
	if !c.sharesWords {
		size += 8 * len(c.Words)
	}
	if !c.sharesLong {
		size += 4*len(c.ends) + cap(c.long)
	}
	return int64(size)
}

// Long returns key i in full, or nil if the words are all there is to the keys.
// Keys without nulls are equal if their long forms are.
func (c *Column) Long(i int) []byte {
	if c.ends == nil {
		return nil
	}
	return c.long[c.ends[i]:c.ends[i+1]]
}

// Fetch sets out to the long keys of up to take.Stride scattered rows, and brings
// them into the cache. Where a key is takes one miss to learn, and what it is another.
func Fetch(out [][]byte, columns []*Column, rows []int32) {
	var (
		bounds      [take.Stride][2]int32
		boundsAt    [take.Stride]*[2]int32
		unused      [take.Stride]byte
		first, last [take.Stride]*byte
	)
	for i, c := range columns {
		boundsAt[i] = (*[2]int32)(c.ends[rows[i]:])
	}
	take.Load(bounds[:len(columns)], &boundsAt)
	n := 0
	for i, c := range columns {
		if out[i] = c.long[bounds[i][0]:bounds[i][1]]; len(out[i]) > 0 {
			first[n], last[n] = &out[i][0], &out[i][len(out[i])-1]
			n++
		}
	}
	take.Load(unused[:n], &first)
	take.Load(unused[:n], &last)
}

// Compare orders key i of a and key j of b.
func Compare(a *Column, i int, b *Column, j int) int {
	if x, y := a.Words[i], b.Words[j]; x != y {
		if x < y {
			return -1
		}
		return 1
	}
	if !a.composite && (a.Null != nil || b.Null != nil) {
		switch x, y := a.IsNull(i), b.IsNull(j); {
		case x && y:
			return 0
		case x:
			return 1
		case y:
			return -1
		}
	}
	if a.ends == nil {
		return 0
	}
	x, y := a.long[a.ends[i]:a.ends[i+1]], b.long[b.ends[j]:b.ends[j+1]]
	if len(x) >= 16 && len(y) >= 16 { // The words have shown the first eight bytes equal.
		if x, y := binary.BigEndian.Uint64(x[8:]), binary.BigEndian.Uint64(y[8:]); x != y {
			return cmp.Compare(x, y)
		}
	}
	return bytes.Compare(x, y)
}

// Set makes c a copy of key i of from, in memory of its own.
func (c *Column) Set(from *Column, i int) {
	c.Words, c.Null, c.composite = append(c.Words[:0], from.Words[i]), nil, from.composite
	if from.IsNull(i) {
		c.Null = []bool{true}
	}
	if from.ends != nil {
		c.long = append(c.long[:0], from.Long(i)...)
		c.ends = append(c.ends[:0], 0, int32(len(c.long)))
	}
}

// Ascending reports whether no key is less than the one before it, and whether
// each is greater.
func (c *Column) Ascending() (ascending, strictly bool) {
	words, short, i := c.Words, c.Short(), 1
	for strictly = true; i < len(words) && (strictly || !short); i++ {
		if words[i-1] < words[i] {
			continue
		}
		order := Compare(c, i-1, c, i)
		if order > 0 {
			return false, false
		}
		strictly = strictly && order < 0
	}
	// After the first tie only a fall matters. Telling ties from rises would be a branch that is hard to predict.
	for ; i < len(words); i++ {
		if words[i-1] > words[i] {
			return false, false
		}
	}
	return true, strictly
}

// Hashes returns a hash of each key, the same in every process. Among Short
// columns, equal hashes mean equal keys.
func (c *Column) Hashes(scratch *Scratch) []uint64 {
	hashes := Make[uint64](scratch, len(c.Words))
	if c.ends == nil {
		for i, word := range c.Words {
			hashes[i] = mix(uint64(word))
		}
		return hashes
	}
	for i := range hashes {
		if hashes[i] = 0; c.composite || !c.IsNull(i) {
			hashes[i] = xxh3.Hash(c.long[c.ends[i]:c.ends[i+1]])
		}
	}
	return hashes
}

// mix is a bijection in which every bit of x moves every bit of the result.
func mix(x uint64) uint64 {
	x = (x ^ x>>32) * 0x9e3779b97f4a7c15
	x = (x ^ x>>29) * 0xbf58476d1ce4e5b9
	return x ^ x>>32
}
