// Package wire encodes and parses UDT4 packets and Braid's extensions to them.
// It keeps no state. docs/protocol.md describes every layout.
package wire

import (
	"encoding/binary"
	"errors"
)

// ErrMalformed is returned for a packet that is too short or contradicts itself.
var ErrMalformed = errors.New("malformed packet")

var be = binary.BigEndian

// A Type is a control packet's type in the high 15 bits and its extended type in the low 16.
type Type uint32

// UDT4's control packets.
const (
	TypeHandshake    Type = 0 << 16
	TypeKeepAlive    Type = 1 << 16
	TypeAck          Type = 2 << 16
	TypeNak          Type = 3 << 16
	TypeDelayWarning Type = 4 << 16
	TypeShutdown     Type = 5 << 16
	TypeAck2         Type = 6 << 16
	TypeDrop         Type = 7 << 16
	TypePeerError    Type = 8 << 16
	// TypeUser is the user-defined packet. With extended type 0 it joins two controllers.
	TypeUser Type = 0x7FFF << 16
)

// Braid's extensions, which are user-defined packets.
const (
	TypeReport Type = TypeUser + 0xB501 + iota
	TypeFin
	TypeFragment
	TypePing
	TypePong
	TypeClose
	TypeClosed
	TypeApplication
	TypeChallenge
	TypeResponse
	TypeProbe
	TypeEcho
	TypeMove
	TypeAskTunnel
	TypeOfferUDP
)

const controlBit = 1 << 31

// A Header is the four words that start every UDT4 packet.
type Header struct {
	// Word0 is a data packet's sequence number, or the top bit and a control packet's type.
	Word0 uint32
	// Info is a data packet's [Message] word. For a control packet it depends on the type.
	Info uint32
	// Timestamp is in microseconds. Between Braid peers its low bits are the [Copy].
	Timestamp uint32
	// Dest is the receiver's socket ID.
	Dest uint32
}

// Control returns the header of a control packet.
func Control(t Type, info uint32) Header { return Header{Word0: controlBit | uint32(t), Info: info} }

// IsControl tells a control packet from a data packet.
func (h Header) IsControl() bool { return h.Word0&controlBit != 0 }

// Type returns a control packet's type. Only user-defined packets have an extended type.
func (h Header) Type() Type {
	t := Type(h.Word0 &^ controlBit)
	if t < TypeUser {
		t &^= 0xFFFF
	}
	return t
}

// Copy says which transmission of a data packet this is.
func (h Header) Copy() Copy { return Copy(h.Timestamp) & CopyMask }

// A Copy counts the earlier transmissions of a packet, modulo 8. Echoed in a
// [Report], it makes round trips of retransmitted packets unambiguous.
type Copy uint8

// CopyMask covers the bits of a Copy.
const CopyMask = 7

// A Message is the second word of a data packet.
type Message uint32

// The parts of a Message.
const (
	First       Message = 1 << 31
	Last        Message = 1 << 30
	InOrder     Message = 1 << 29
	MessageMask Message = InOrder - 1
)

// Number returns the message number without the flags.
func (m Message) Number() Message { return m & MessageMask }

// A Format is a way to lay out a Header.
type Format uint8

const (
	// Full is UDT4's 16 bytes.
	Full Format = iota
	// CompactStream is for sealed streams, whose envelope names the connection:
	// one word for data and two for control.
	CompactStream
	// CompactMessage is for sealed messages: always two words.
	CompactMessage
)

// FullSize is the size of a header in the Full format.
const FullSize = 16

const compactSeqBits = 28

// SeqBits returns how many bits of a data packet's sequence number f carries.
func (f Format) SeqBits() uint {
	if f == Full {
		return SeqBits
	}
	return compactSeqBits
}

// Size returns the size of a control or data header.
func (f Format) Size(control bool) int {
	switch {
	case f == Full:
		return FullSize
	case control || f == CompactMessage:
		return 8
	}
	return 4
}

// Append appends h to b.
func (f Format) Append(b []byte, h Header) []byte {
	if f == Full {
		b = be.AppendUint64(b, uint64(h.Word0)<<32|uint64(h.Info))
		return be.AppendUint64(b, uint64(h.Timestamp)<<32|uint64(h.Dest))
	}
	if !h.IsControl() {
		h.Word0 = h.Word0&(1<<compactSeqBits-1) | uint32(h.Copy())<<compactSeqBits
		if f == CompactStream {
			return be.AppendUint32(b, h.Word0)
		}
	}
	return be.AppendUint64(b, uint64(h.Word0)<<32|uint64(h.Info))
}

// Parse returns the header at the start of b and its size.
func (f Format) Parse(b []byte) (Header, int, error) {
	if len(b) < 4 {
		return Header{}, 0, ErrMalformed
	}
	h := Header{Word0: be.Uint32(b)}
	size := f.Size(h.IsControl())
	if len(b) < size {
		return Header{}, 0, ErrMalformed
	}
	if size > 4 {
		h.Info = be.Uint32(b[4:])
	}
	if f == Full {
		h.Timestamp, h.Dest = be.Uint32(b[8:]), be.Uint32(b[12:])
	} else if !h.IsControl() {
		h.Timestamp = h.Word0 >> compactSeqBits
		h.Word0 &= 1<<compactSeqBits - 1
	}
	return h, size, nil
}

// Sequence numbers have 31 bits on the wire.
const (
	SeqBits = 31
	SeqMask = 1<<SeqBits - 1
)

// Expand returns the number nearest to near whose low bits are those of low.
func Expand(low uint32, bits uint, near int64) int64 {
	shift := 64 - bits
	return near + (int64(low)-near)<<shift>>shift
}
