package groupcc

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

// A Grant is what the receiver allows one source.
type Grant struct {
	// Rate is the limit for all of the source's connections together. Zero means none.
	Rate cc.Rate
	// Reason says what set the rate.
	Reason Reason
	// Credit is how many bytes the source may have in flight or waiting for the
	// operator. It is zero without [Config.Memory], and at the sender.
	Credit int64
}

// A Reason says why a grant is what it is.
type Reason uint8

// The reasons. Their numbers are part of the grant message.
const (
	// ReasonNone means that no grant is in force: none has come, or the last has expired.
	ReasonNone Reason = iota
	// ReasonOff means that group control is off.
	ReasonOff
	// ReasonUncontended means that the source is alone, or that the shared link is not full.
	ReasonUncontended
	// ReasonShare means that the source uses its whole share of a full link.
	ReasonShare
	// ReasonUnused means that the source sends less than it may, and the rest is lent to the others.
	ReasonUnused
	// ReasonBacklog means that the operator takes the source's data no faster than this.
	ReasonBacklog
	// ReasonPolicy means that the policy set a limit.
	ReasonPolicy
	// ReasonPinned means that the program set the rate.
	ReasonPinned
)

// String returns one word, such as "share" or "backlog".
func (r Reason) String() string {
	names := [...]string{"none", "off", "uncontended", "share", "unused", "backlog", "policy", "pinned"}
	if int(r) < len(names) {
		return names[r]
	}
	return fmt.Sprintf("reason(%d)", uint8(r))
}

// MarshalText returns the same word as String.
func (r Reason) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads what MarshalText writes.
func (r *Reason) UnmarshalText(text []byte) error {
	for n := range math.MaxUint8 + 1 {
		if Reason(n).String() == string(text) {
			*r = Reason(n)
			return nil
		}
	}
	return fmt.Errorf("unknown reason for a grant: %q", text)
}

// ErrMessage reports a control message that is not a grant of a known version.
var ErrMessage = errors.New("not a grant message")

// A grant message is 24 bytes, big-endian. Readers ignore any that follow.
//
//	'G' | version | reason | 0 | lifetime in ms (4) | number (8) | bits per second (8)
const (
	messageTag     = 'G'
	messageVersion = 1
	messageSize    = 24

	// maxLifetime bounds how long one message can hold a sender back.
	maxLifetime = 30 * time.Second
)

type message struct {
	number   uint64
	rate     cc.Rate
	reason   Reason
	lifetime time.Duration
}

func (m message) encode() []byte {
	b := append(make([]byte, 0, messageSize), messageTag, messageVersion, byte(m.reason), 0)
	b = binary.BigEndian.AppendUint32(b, uint32(m.lifetime.Milliseconds()))
	b = binary.BigEndian.AppendUint64(b, m.number)
	return binary.BigEndian.AppendUint64(b, uint64(math.Ceil(min(float64(m.rate), 1<<62))))
}

func decode(b []byte) (message, error) {
	switch {
	case len(b) < 2 || b[0] != messageTag:
		return message{}, ErrMessage
	case b[1] != messageVersion:
		return message{}, fmt.Errorf("%w: it has version %d, and this build reads version %d", ErrMessage, b[1], messageVersion)
	case len(b) < messageSize:
		return message{}, fmt.Errorf("%w: it has %d bytes of %d", ErrMessage, len(b), messageSize)
	}
	return message{
		reason:   Reason(b[2]),
		lifetime: min(time.Duration(binary.BigEndian.Uint32(b[4:]))*time.Millisecond, maxLifetime),
		number:   binary.BigEndian.Uint64(b[8:]),
		rate:     cc.Rate(binary.BigEndian.Uint64(b[16:])),
	}, nil
}
