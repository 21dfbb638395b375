package columnar

import (
	"math"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/bitutil"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/arrow/take"
)

// maxLength is the most values in an array.
const maxLength = math.MaxInt32

// node packs one array of a column, and through its children the nested ones.
type node struct {
	typ      arrow.DataType
	nullable bool // the type has a validity bitmap
	validity bitmapLayout
	layouts  []layout
	children []*node
	shared   *sharedValues // nil unless the array is dictionary-encoded

	// A whole column may have a role. If it follows, it has a leader, and if it
	// leads, keys for its rows.
	role   role
	leader *node
	keys   []uint16
}

// A layout packs one or more of the buffers that an Arrow type has.
type layout interface {
	// size returns at least as many bytes as decode will allocate.
	size(p arrowipc.Part) int
	encode(w *writer, p arrowipc.Part)
	// decode allocates and fills the buffers for n values.
	decode(r *reader, n int, validity bitmap)
}

// measure returns the bytes that a part will take unpacked, and finds out which
// Arrow dictionaries must be sent with it.
func (n *node) measure(p arrowipc.Part) (size int64, err error) {
	if p.Len > maxLength {
		return 0, ErrTooLarge
	}
	if n.shared != nil {
		if size, err = n.shared.measure(p.Dictionary); err != nil {
			return 0, err
		}
	}
	size += int64(len(p.Validity))
	for _, l := range n.layouts {
		size += int64(l.size(p))
	}
	for i, child := range n.children {
		childSize, err := child.measure(p.Children[i])
		if err != nil {
			return 0, err
		}
		size += childSize
	}
	return size, nil
}

func (n *node) encode(w *writer, p arrowipc.Part) {
	if n.shared != nil {
		n.shared.encode(w)
	}
	if n.nullable {
		w.flag(p.Validity != nil)
		n.validity.encodeBits(w, p.Validity)
	}
	n.takeKeys(p.Validity)
	for _, l := range n.layouts {
		l.encode(w, p)
	}
	n.giveKeys(p.Len, p.Validity)
	for i, child := range n.children {
		w.count(p.Children[i].Len)
		child.encode(w, p.Children[i])
	}
}

// decodeValid is decode, and checks that the array can be read safely.
func (n *node) decodeValid(r *reader, length int) arrow.ArrayData {
	data := n.decode(r, length)
	if err := arrowipc.ValidateArray(data); err != nil {
		fail("%w", err)
	}
	return data
}

func (n *node) decode(r *reader, length int) arrow.ArrayData {
	if n.shared != nil {
		n.shared.decode(r)
	}
	buffers, nulls := n.decodeBuffers(r, length)
	children := make([]arrow.ArrayData, len(n.children))
	for i, child := range n.children {
		children[i] = child.decode(r, r.count(maxLength))
		defer children[i].Release()
	}
	data := array.NewData(n.typ, length, buffers, children, nulls, 0)
	for _, buffer := range buffers {
		if buffer != nil {
			buffer.Release()
		}
	}
	if n.shared != nil {
		data.SetDictionary(n.shared.current.data)
	}
	return data
}

func (n *node) decodeBuffers(r *reader, length int) (buffers []*memory.Buffer, nulls int) {
	r.buffers = make([]*memory.Buffer, 0, 3)
	var validity bitmap
	if n.nullable && r.flag() {
		validity = n.validity.decodeBits(r, length)
		nulls = length - bitutil.CountSetBits(validity, 0, length)
	} else {
		r.buffers = append(r.buffers, nil)
	}
	if take.Storage(n.typ).ID() == arrow.NULL {
		nulls = length
	}
	n.takeKeys(validity)
	for _, l := range n.layouts {
		l.decode(r, length, validity)
	}
	n.giveKeys(length, validity)
	return r.buffers, nulls
}
