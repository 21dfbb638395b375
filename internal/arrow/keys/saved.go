package keys

import (
	"encoding/binary"
	"errors"
	"slices"
)

// The first byte of a saved key. Snapshots of operators hold saved keys, and rows
// that were divided by Hashes, so a change to either needs a new version of those.
const (
	savedNull = 1 << iota
	savedLong
	savedComposite
)

// Save returns the bytes of a column that is empty, or that Set has given one key.
func (c *Column) Save() []byte {
	if c.Len() == 0 {
		return nil
	}
	var form byte
	if c.IsNull(0) {
		form |= savedNull
	}
	if c.HasLong() {
		form |= savedLong
	}
	if c.composite {
		form |= savedComposite
	}
	return append(binary.LittleEndian.AppendUint64([]byte{form}, uint64(c.Words[0])), c.Long(0)...)
}

// Load makes c the column that Save was called on.
func (c *Column) Load(saved []byte) error {
	if *c = (Column{}); len(saved) == 0 {
		return nil
	}
	if len(saved) < 9 {
		return errors.New("a key is too short")
	}
	form := saved[0]
	c.Words, c.composite = []int64{int64(binary.LittleEndian.Uint64(saved[1:]))}, form&savedComposite != 0
	if form&savedNull != 0 {
		c.Null = []bool{true}
	}
	if form&savedLong != 0 {
		c.long = slices.Clone(saved[9:])
		c.ends = []int32{0, int32(len(c.long))}
	}
	return nil
}
