package stream

import (
	"encoding/binary"
	"fmt"
	"io"
	"strings"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

// kind says what a frame is. docs/stream-protocol.md describes each.
type kind uint8

const (
	// From the source. Batches, marks and the end are ordered, and take credit.
	kindHello kind = iota + 1
	kindBatch
	kindMark
	kindEnd
	kindWaits
	kindPong
	kindFail
	kindHeard

	// From the sink.
	kindWelcome
	kindStatus
	kindPing
	kindCommit
	kindRefuse
	kindAbort
	kindGone
	kindArrivals // only with the feature columnar/1
	kindConfirm  // only with durable/1

	// From the source, with durable/1 and idle/1. A barrier and an idle note are
	// ordered, and have only a short header.
	kindLeave
	kindBarrier
	kindIdle
)

// codec says how a payload is compressed.
type codec uint8

const (
	codecNone codec = iota
	codecLZ4
	codecZstd
	// codecColumnar is for batches, which then have a short header, and for marks.
	codecColumnar
)

func (k kind) bare() bool       { return k == kindBarrier || k == kindIdle }
func (k kind) ordered() bool    { return k == kindBatch || k == kindMark || k == kindEnd || k.bare() }
func (k kind) fromSource() bool { return k <= kindHeard || k >= kindLeave }

// Limits that both ends enforce.
const (
	maxConnections = 64
	maxFrame       = 1 << 30  // only a single row or a dictionary comes near it
	maxCompressed  = 16 << 20 // before compression; larger frames go as they are
	maxMark        = 64 << 20
	maxGreeting    = arrowipc.MaxMetadata + 64<<10
	maxReason      = 4 << 10
	maxName        = 1 << 10
	maxOffset      = 1 << 62
)

const (
	headerSize   = 32
	flagMore     = 1
	statusSize   = 32
	waitsSize    = 24
	arrivalsSize = 16
	// frameCost is the credit that a frame takes on top of its payload, so that
	// tiny frames are bounded too.
	frameCost = 256
)

// header precedes every payload.
type header struct {
	kind   kind
	codec  codec
	more   bool  // another ordered frame follows at once, so the reader need not be woken yet
	length int64 // of the payload on the wire
	size   int64 // of the payload once decompressed
	rows   int64
	// offset is the credit taken by all earlier ordered frames. It orders the
	// frames, and is what the sink acknowledges.
	offset int64
	// value is a mark's place in the input, the end's row count, a ping's number, how
	// far a barrier advances, or the rows that are confirmed.
	value int64
}

// cost is the credit that a frame takes, which is what the sink holds of it until
// it is read. So a packed stream needs no more credit than the path holds.
func (h header) cost() int64 {
	if h.codec == codecColumnar {
		return h.length + frameCost
	}
	return h.plainCost()
}

func (h header) plainCost() int64 { return h.size + frameCost }
func (h header) end() int64       { return h.offset + h.cost() }

func (h header) append(b []byte) []byte {
	var flags byte
	if h.more {
		flags = flagMore
	}
	b = append(b, byte(h.kind), byte(h.codec), flags, 0)
	for _, v := range [...]int64{h.length, h.size, h.rows} {
		b = binary.LittleEndian.AppendUint32(b, uint32(v))
	}
	return binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(b, uint64(h.offset)), uint64(h.value))
}

// appendFrame appends a whole frame that is not ordered.
func appendFrame(b []byte, k kind, value int64, payload []byte) []byte {
	n := int64(len(payload))
	return append(header{kind: k, length: n, size: n, value: value}.append(b), payload...)
}

func violation(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrProtocol, fmt.Sprintf(format, args...))
}

// readHeader reads a header, and checks it before anything is allocated for it.
func readHeader(r io.Reader, fromSource bool) (header, error) {
	var b [headerSize]byte
	if _, err := io.ReadFull(r, b[:]); err != nil {
		return header{}, err
	}
	word := func(at int) int64 { return int64(binary.LittleEndian.Uint32(b[at:])) }
	long := func(at int) int64 { return int64(binary.LittleEndian.Uint64(b[at:])) }
	h := header{kind(b[0]), codec(b[1]), b[2]&flagMore != 0, word(4), word(8), word(12), long(16), long(24)}
	switch {
	case h.kind < kindHello || h.kind > kindLeave || h.kind.fromSource() != fromSource:
		return h, violation("unexpected frame of kind %d", h.kind)
	case h.size > h.kind.maxSize():
		return h, violation("a frame of kind %d declares %d bytes, and the limit is %d", h.kind, h.size, h.kind.maxSize())
	case !h.fitsCodec():
		return h, violation("a frame of %d bytes cannot hold %d with codec %d", h.length, h.size, h.codec)
	}
	return h, h.checkPosition()
}

func (h header) fitsCodec() bool {
	switch h.codec {
	case codecNone:
		return h.length == h.size
	case codecLZ4, codecZstd:
		return h.kind == kindBatch && h.size <= maxCompressed && h.length < h.size
	}
	return h.codec == codecColumnar && h.kind == kindMark && h.length <= maxMark
}

func (h header) checkPosition() error {
	switch {
	case h.rows > arrowipc.MaxCutRows || h.rows > 0 && h.kind != kindBatch:
		return violation("a frame declares %d rows", h.rows)
	case h.offset < 0 || h.offset > maxOffset || h.value < 0:
		return violation("a frame's position is out of range")
	}
	return nil
}

func (k kind) maxSize() int64 {
	switch k {
	case kindBatch:
		return maxFrame
	case kindMark:
		return maxMark
	case kindHello, kindWelcome:
		return maxGreeting
	case kindFail, kindRefuse, kindAbort, kindGone:
		return maxReason
	case kindStatus:
		return statusSize
	case kindWaits:
		return waitsSize
	case kindArrivals:
		return arrivalsSize
	}
	return 0
}

// readPayload reads a frame that is not ordered. It allocates as bytes arrive.
func readPayload(r io.Reader, h header) ([]byte, error) {
	payload, err := io.ReadAll(io.LimitReader(r, h.length))
	if err == nil && int64(len(payload)) < h.length {
		err = io.ErrUnexpectedEOF
	}
	return payload, err
}

// appendReason appends a frame that tells the peer why the stream is over.
func appendReason(b []byte, k kind, cause error) []byte {
	text := cause.Error()
	return appendFrame(b, k, 0, []byte(strings.ToValidUTF8(text[:min(len(text), maxReason)], "")))
}

func parseReason(payload []byte) string { return suggest.Printable(string(payload)) }

// status is the sink's acknowledgement and credit. Received and limit only grow,
// so statuses may overtake one another.
type status struct {
	received int64 // every frame below this offset has arrived
	limit    int64 // a frame may start below this offset
	window   int64
	carried  int64 // the cost of all frames that arrived on this connection
}

func (s status) append(b []byte) []byte {
	return appendNumbers(b, kindStatus, s.received, s.limit, s.window, s.carried)
}

func parseStatus(payload []byte) (s status, err error) {
	err = parseNumbers(payload, &s.received, &s.limit, &s.window, &s.carried)
	return s, err
}

func appendNumbers[T ~int64](b []byte, k kind, numbers ...T) []byte {
	size := int64(8 * len(numbers))
	b = header{kind: k, length: size, size: size}.append(b)
	for _, v := range numbers {
		b = binary.LittleEndian.AppendUint64(b, uint64(v))
	}
	return b
}

func parseNumbers[T ~int64](payload []byte, numbers ...*T) error {
	if len(payload) != 8*len(numbers) {
		return violation("a frame has %d bytes where it needs %d", len(payload), 8*len(numbers))
	}
	for i, number := range numbers {
		v := binary.LittleEndian.Uint64(payload[8*i:])
		if v > maxOffset {
			return violation("a number is out of range")
		}
		*number = T(v)
	}
	return nil
}
