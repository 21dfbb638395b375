package node

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
)

// These are the kinds of memberlist's messages that can begin a stream or answer one.
const (
	ackMessage      = 2
	exchangeMessage = 6
	sealedMessage   = 10
	errorMessage    = 13
)

// A trackedConn is closed at shutdown, if not before.
type trackedConn struct {
	net.Conn
	closed func()
}

// track calls closed, once, when the connection is.
func (s *socket) track(conn net.Conn, closed func()) net.Conn {
	untrack := context.AfterFunc(s.ctx, func() { _ = conn.Close() })
	return trackedConn{conn, sync.OnceFunc(func() { untrack(); closed() })}
}

func (c trackedConn) Close() error {
	c.closed()
	return c.Conn.Close()
}

// A rereadConn gives the bytes that the lobby has taken from it.
type rereadConn struct {
	net.Conn
	reader io.Reader
}

func (c rereadConn) Read(p []byte) (int, error) { return c.reader.Read(p) }

// memberlist passes on only the text of an error, of which exchange keeps what follows the last colon.
var (
	errOtherProtocol = errors.New("it answers in another protocol, so that is not a Braid node's gossip port")
	errNoReply       = errors.New("it takes the connection but does not answer, so most likely that is not a Braid node's gossip port")
)

// A dialledConn tells a node's reply from any other program's, which memberlist would take for one that lacks the key.
type dialledConn struct {
	net.Conn
	heard bool
}

func (c *dialledConn) Read(p []byte) (int, error) {
	if c.heard || len(p) < 2 {
		return c.Conn.Read(p)
	}
	c.heard = true
	n, err := io.ReadAtLeast(c.Conn, p, 2)
	switch {
	case err != nil:
		return 0, errNoReply
	case p[0] == sealedMessage && p[1] <= maxMessage>>24: // The first byte of a length.
	case (p[0] == ackMessage || p[0] == exchangeMessage || p[0] == errorMessage) && p[1]&0xf0 == 0x80: // A small map of MessagePack.
	default:
		return 0, errOtherProtocol
	}
	return n, nil
}
