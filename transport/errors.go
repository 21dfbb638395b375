package transport

import (
	"errors"

	"github.com/braid-fabric/braid/transport/internal/core"
)

// Errors to test for with [errors.Is]. Besides these, calls return
// [net.ErrClosed], [os.ErrDeadlineExceeded], [errors.ErrUnsupported] and a
// context's error.
var (
	// ErrNoAnswer means that a dial drew no valid reply. A peer with another key never replies.
	ErrNoAnswer = errors.New("no answer")
	// ErrRefused means that the peer turned a dial down.
	ErrRefused = errors.New("connection refused")
	// ErrBadKey means that a text is not a key.
	ErrBadKey = errors.New("not a Braid key")

	// ErrPeerTimeout means that nothing came from the peer for [Config.Timeout].
	ErrPeerTimeout = core.ErrPeerTimeout
	// ErrReset means that the peer aborted the connection, or has restarted.
	ErrReset = core.ErrReset
	// ErrPeerClosed means that the peer closed in good order, and takes no more data.
	ErrPeerClosed = core.ErrPeerClosed
	// ErrUndelivered means that Close gave up on a peer that had stopped reading.
	ErrUndelivered = core.ErrUndelivered
	// ErrTooLarge means that a message or control packet is over its limit.
	ErrTooLarge = core.ErrTooLarge
)
