package columnar

import (
	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
)

// sharedValues is the dictionary of a dictionary-encoded Arrow array. It crosses
// as an array of its own, and only when it has changed.
type sharedValues struct {
	node    *node
	indices *integers
	current valueSet
	// next is what the frame that is being encoded replaces current with, if anything.
	next *valueSet
}

type valueSet struct {
	data arrow.ArrayData
	size int64
	part arrowipc.Part // only at the encoder
}

// measure returns the size of a dictionary if it must be sent, and otherwise zero.
func (s *sharedValues) measure(data arrow.ArrayData) (int64, error) {
	if data == s.current.data {
		return 0, nil
	}
	part, err := arrowipc.Flatten(data, 0, data.Len())
	if err != nil {
		return 0, err
	}
	if s.current.data != nil && part.Equal(s.current.part) {
		s.replace(valueSet{data, s.current.size, part}) // the next batch then needs no comparison
		return 0, nil
	}
	size, err := s.node.measure(part)
	s.next = &valueSet{data, size, part}
	return size, err
}

func (s *sharedValues) encode(w *writer) {
	if w.flag(s.next != nil); s.next == nil {
		return
	}
	w.count(s.next.part.Len)
	s.node.encode(w, s.next.part)
	s.renew(*s.next)
}

func (s *sharedValues) decode(r *reader) {
	if r.flag() {
		before := r.allocated
		data := s.node.decodeValid(r, r.count(maxLength))
		defer data.Release()
		s.renew(valueSet{data: data, size: r.allocated - before})
	} else if s.current.data == nil {
		fail("it has no dictionary")
	}
}

// renew also forgets how often each index was used, as they now mean other values.
func (s *sharedValues) renew(values valueSet) {
	s.replace(values)
	if s.indices.dictionary != nil {
		s.indices.dictionary.clear()
	}
}

func (s *sharedValues) replace(values valueSet) {
	if values.data != nil {
		values.data.Retain()
	}
	if s.current.data != nil {
		s.current.data.Release()
	}
	s.current, s.next = values, nil
}
