package wire

// A Request is the step of a handshake.
type Request int32

// The steps. A dialler sends Induce, and then Conclude with the cookie that it
// got. In a rendezvous both send Meet, then Conclude, and answer that with Met.
const (
	Induce   Request = 1
	Meet     Request = 0
	Conclude Request = -1
	Met      Request = -2
	Reject   Request = 1002
)

// A Mark shows that a handshake comes from Braid. It travels in a header word
// that UDT4 ignores. A UDT4 listener echoes that word, hence two marks.
type Mark uint8

// The marks.
const (
	MarkDialler  Mark = 0xB5
	MarkListener Mark = 0xB6
)

const (
	udtVersion = 4
	// extensionVersion is that of Braid's user-defined packets.
	extensionVersion = 1
	socketStream     = 1
	socketMessage    = 2
	// HandshakeSize is the size of a whole handshake packet.
	HandshakeSize = FullSize + 48
)

// A Handshake is a whole handshake packet.
type Handshake struct {
	Dest uint32
	// Mark is zero unless the sender has this version of the extensions.
	Mark Mark
	// Instance changes when the sender's endpoint restarts.
	Instance uint16

	Messages bool
	Seq      uint32
	// MTU is UDT's MSS: the largest packet with its IP and UDP headers.
	MTU      uint32
	Window   uint32
	Request  Request
	SocketID uint32
	Cookie   uint32
	// PeerIP is the receiver's address. IPv4 takes the first four bytes.
	PeerIP [16]byte
}

// Append appends the packet to b.
func (h Handshake) Append(b []byte) []byte {
	header := Control(TypeHandshake, 0)
	header.Dest = h.Dest
	if h.Mark != 0 {
		header.Info = uint32(h.Mark)<<24 | extensionVersion<<16 | uint32(h.Instance)
	}
	socket := uint32(socketStream)
	if h.Messages {
		socket = socketMessage
	}
	b = appendWords(Full.Append(b, header), udtVersion, socket, h.Seq, h.MTU, h.Window, uint32(h.Request), h.SocketID, h.Cookie)
	ip := swapWords(h.PeerIP)
	return append(b, ip[:]...)
}

// ParseHandshake reads a whole handshake packet.
func ParseHandshake(b []byte) (Handshake, error) {
	header, _, err := Full.Parse(b)
	if err != nil || len(b) != HandshakeSize || !header.IsControl() || header.Type() != TypeHandshake {
		return Handshake{}, ErrMalformed
	}
	word := func(i int) uint32 { return be.Uint32(b[FullSize+4*i:]) }
	if word(0) != udtVersion || word(1) != socketStream && word(1) != socketMessage || word(2) > SeqMask {
		return Handshake{}, ErrMalformed
	}
	h := Handshake{
		Dest:     header.Dest,
		Messages: word(1) == socketMessage,
		Seq:      word(2),
		MTU:      word(3),
		Window:   word(4),
		Request:  Request(word(5)),
		SocketID: word(6),
		Cookie:   word(7),
		PeerIP:   swapWords([16]byte(b[HandshakeSize-16:])),
	}
	mark := Mark(header.Info >> 24)
	if (mark == MarkDialler || mark == MarkListener) && uint8(header.Info>>16) == extensionVersion {
		h.Mark, h.Instance = mark, uint16(header.Info)
	}
	return h, nil
}

// swapWords converts an address to and from the order in which libudt sends it:
// it takes the bytes for little-endian words.
func swapWords(ip [16]byte) (swapped [16]byte) {
	for i, b := range ip {
		swapped[i^3] = b
	}
	return swapped
}
