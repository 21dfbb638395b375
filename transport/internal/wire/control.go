package wire

// A Drop asks the receiver to stop waiting for the packets of one message,
// whose number is the header's Info.
type Drop struct {
	First, Last uint32
	// Seq and Copy name the transmission for which the request stands in. Only
	// Braid peers send them, as Numbered says.
	Numbered bool
	Seq      uint32
	Copy     Copy
}

// Append appends d to b.
func (d Drop) Append(b []byte) []byte {
	b = appendWords(b, d.First, d.Last)
	if d.Numbered {
		b = appendWords(b, d.Seq, uint32(d.Copy))
	}
	return b
}

// ParseDrop reads a drop request.
func ParseDrop(b []byte) (Drop, error) {
	if len(b) != 8 && len(b) != 16 {
		return Drop{}, ErrMalformed
	}
	d := Drop{First: be.Uint32(b), Last: be.Uint32(b[4:]), Numbered: len(b) == 16}
	if d.Numbered {
		d.Seq, d.Copy = be.Uint32(b[8:]), Copy(b[15])&CopyMask
	}
	return d, nil
}

// FragmentUnit divides every fragment's offset, so that pieces cut for different
// packet sizes still fit together.
const FragmentUnit = 256

// FragmentOverhead is the size of a fragment's body without its data.
const FragmentOverhead = 12

// A Fragment is part of a data packet that no longer fits the path. The
// header's Info is that packet's sequence number.
type Fragment struct {
	Message       Message
	Copy          Copy
	Offset, Total int
	Data          []byte
}

// Append appends f to b.
func (f Fragment) Append(b []byte) []byte {
	b = appendWords(b, uint32(f.Message), uint32(f.Copy), uint32(f.Offset)<<16|uint32(f.Total))
	return append(b, f.Data...)
}

// ParseFragment reads a fragment, whose Data goes on referring to b.
func ParseFragment(b []byte) (Fragment, error) {
	if len(b) <= FragmentOverhead {
		return Fragment{}, ErrMalformed
	}
	f := Fragment{
		Message: Message(be.Uint32(b)),
		Copy:    Copy(b[7]) & CopyMask,
		Offset:  int(be.Uint16(b[8:])),
		Total:   int(be.Uint16(b[10:])),
		Data:    b[FragmentOverhead:],
	}
	end := f.Offset + len(f.Data)
	if f.Offset%FragmentUnit != 0 || end > f.Total || end < f.Total && end%FragmentUnit != 0 {
		return Fragment{}, ErrMalformed
	}
	return f, nil
}

// AppendWord appends a body of one word: a FIN's [Copy] or a close's reason.
func AppendWord(b []byte, word uint32) []byte { return appendWords(b, word) }

// ParseWord reads a body of one word.
func ParseWord(b []byte) (uint32, error) {
	if len(b) != 4 {
		return 0, ErrMalformed
	}
	return be.Uint32(b), nil
}

// The reasons in a close.
const (
	CloseOrderly uint32 = iota
	CloseAbort
)
