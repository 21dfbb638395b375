package wire

import "iter"

// An Ack is the body of UDT4's ACK. The header's Info is the ACK's own number.
type Ack struct {
	// Next is the first sequence number that has not arrived.
	Next uint32
	// Light is set when the body holds nothing but Next.
	Light bool
	// RTT and RTTVariance are in microseconds.
	RTT, RTTVariance uint32
	// Window is the room from Next on, in packets.
	Window uint32
	// ArrivalRate and Capacity are in packets a second, or zero.
	ArrivalRate, Capacity uint32
}

const ackSize = 24

// Append appends the full form of a to b.
func (a Ack) Append(b []byte) []byte {
	return appendWords(b, a.Next, a.RTT, a.RTTVariance, a.Window, a.ArrivalRate, a.Capacity)
}

// ParseAck reads any of the three lengths of an ACK.
func ParseAck(b []byte) (Ack, error) {
	if len(b) != 4 && len(b) != 16 && len(b) != ackSize || be.Uint32(b) > SeqMask {
		return Ack{}, ErrMalformed
	}
	a := Ack{Next: be.Uint32(b), Light: len(b) == 4}
	if len(b) >= 16 {
		a.RTT, a.RTTVariance, a.Window = be.Uint32(b[4:]), be.Uint32(b[8:]), be.Uint32(b[12:])
	}
	if len(b) == ackSize {
		a.ArrivalRate, a.Capacity = be.Uint32(b[16:]), be.Uint32(b[20:])
	}
	return a, nil
}

// A Report is Braid's selective ACK: an Ack, an echo of the latest arrival, and
// blocks of the receiver's bitmap.
type Report struct {
	Ack
	// Echoes says whether the next four fields describe an arrival.
	Echoes bool
	Seq    uint32
	Copy   Copy
	// Delay is the time from that arrival to this report, in microseconds.
	Delay uint32
	// ArrivedAt is in nanoseconds on the receiver's clock.
	ArrivedAt int64
	// Duplicates counts all duplicates so far, modulo 65,536.
	Duplicates uint16

	blocks []byte
}

const (
	reportSize = ackSize + 20
	blockSize  = 12
	// MaxBlocks is as many as fit the smallest packet.
	MaxBlocks = 36
)

// Append appends r to b. Blocks follow by [AppendBlock].
func (r Report) Append(b []byte) []byte {
	flags := uint32(r.Copy)<<16 | uint32(r.Duplicates)
	if r.Echoes {
		flags |= 1 << 31
	}
	b = appendWords(r.Ack.Append(b), flags, r.Seq, r.Delay)
	return be.AppendUint64(b, uint64(r.ArrivedAt))
}

// AppendBlock appends the news that packet first+i has arrived, for each set bit i.
func AppendBlock(b []byte, first uint32, bits uint64) []byte {
	return be.AppendUint64(be.AppendUint32(b, first), bits)
}

// ParseReport reads a report, which goes on referring to b.
func ParseReport(b []byte) (Report, error) {
	if len(b) < reportSize || (len(b)-reportSize)%blockSize != 0 || len(b) > reportSize+MaxBlocks*blockSize {
		return Report{}, ErrMalformed
	}
	ack, err := ParseAck(b[:ackSize])
	flags := be.Uint32(b[ackSize:])
	return Report{
		Ack:        ack,
		Echoes:     flags>>31 != 0,
		Copy:       Copy(flags>>16) & CopyMask,
		Duplicates: uint16(flags),
		Seq:        be.Uint32(b[ackSize+4:]),
		Delay:      be.Uint32(b[ackSize+8:]),
		ArrivedAt:  int64(be.Uint64(b[ackSize+12:])),
		blocks:     b[reportSize:],
	}, err
}

// Blocks yields the arguments of each AppendBlock of a parsed report.
func (r *Report) Blocks() iter.Seq2[uint32, uint64] {
	return func(yield func(uint32, uint64) bool) {
		for b := r.blocks; len(b) > 0; b = b[blockSize:] {
			if !yield(be.Uint32(b), be.Uint64(b[4:])) {
				return
			}
		}
	}
}

// Ack2 is what Braid puts in the body of an ACK2, where UDT4 has padding.
type Ack2 struct {
	// Stride is how many packets one report may cover, or zero for the usual number.
	Stride uint32
	// Delay is the time since the ACK arrived, in microseconds.
	Delay uint32
}

// Append appends a to b.
func (a Ack2) Append(b []byte) []byte { return appendWords(b, a.Stride, a.Delay) }

// ParseAck2 reads mere padding as zeros.
func ParseAck2(b []byte) Ack2 {
	if len(b) < 8 {
		return Ack2{}
	}
	return Ack2{Stride: be.Uint32(b), Delay: be.Uint32(b[4:])}
}

// AppendRange appends an inclusive range of lost packets to a NAK's body.
func AppendRange(b []byte, first, last uint32) []byte {
	if first == last {
		return be.AppendUint32(b, first)
	}
	return appendWords(b, first|1<<31, last)
}

// ParseRange reads the first range of a NAK's body, and returns the rest.
func ParseRange(b []byte) (first, last uint32, rest []byte, err error) {
	if len(b) < 4 {
		return 0, 0, nil, ErrMalformed
	}
	if first = be.Uint32(b); first <= SeqMask {
		return first, first, b[4:], nil
	}
	if len(b) < 8 || be.Uint32(b[4:]) > SeqMask {
		return 0, 0, nil, ErrMalformed
	}
	return first & SeqMask, be.Uint32(b[4:]), b[8:], nil
}

func appendWords(b []byte, words ...uint32) []byte {
	for _, w := range words {
		b = be.AppendUint32(b, w)
	}
	return b
}
