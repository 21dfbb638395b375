package transport

import (
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/core"
	"github.com/braid-fabric/braid/transport/internal/seal"
	"github.com/braid-fabric/braid/transport/internal/udpio"
	"github.com/braid-fabric/braid/transport/internal/wire"
)

// network is the name in a [net.OpError].
const network = "udt"

// MaxControl is the largest body that [Conn.SendControl] takes.
const MaxControl = core.MaxControl

// A Conn is one connection. It is a [net.Conn], and is safe for concurrent use.
type Conn struct {
	endpoint *Endpoint
	id       uint32
	// local and peer are the two halves of the handshake.
	local, peer wire.Handshake
	format      wire.Format
	session     *seal.Session // nil without keys
	rights      Rights        // the peer's
	start       cc.Time
	steering    *steering // nil if only UDP can be used

	// worker belongs to the endpoint's reader, and jobs counts the runs queued there.
	worker chan job
	jobs   atomic.Int32

	// readMu and writeMu keep whole calls from interleaving. They come before mu.
	readMu, writeMu sync.Mutex

	mu               sync.Mutex
	core             *core.Conn
	path             udpio.Path
	challenge        *challenge
	confirm          *confirmation
	rejected         int64
	reading, writing gate
	handler          func(body []byte)
	controls         [][]byte
	// closed is set by Close and Abort, ended once the core has ended and said so,
	// and gone once the pump has stopped.
	closed, ended, gone bool
	// private says that the endpoint ends with this connection.
	private bool

	wake  chan struct{}
	timer *time.Timer
	// wakeAt is what the timer is set for, and zero while somebody is sending: the
	// pump or, if pushing is set, a writer. overslept says that the pump woke meanwhile.
	wakeAt             cc.Time
	pushing, overslept bool
}

// Close delivers what has been written, and then ends the connection. It returns
// nil only if the peer's transport has acknowledged every byte. It gives up on a
// peer that takes nothing for [Config.Timeout]. At the write deadline it returns
// an error and leaves delivery to go on. Unread data is discarded.
func (c *Conn) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return c.fail("close", net.ErrClosed)
	}
	now := c.endpoint.now()
	c.markClosed()
	c.core.Close(now)
	c.settle(now)
	for !c.ended {
		if ended, _ := c.core.Closed(); !ended && c.writing.expired {
			return c.fail("close", os.ErrDeadlineExceeded)
		}
		c.writing.Wait()
	}
	_, err := c.core.Closed()
	return c.fail("close", err)
}

// CloseWrite tells the peer that nothing follows what has been written. Reading
// goes on. A plain UDT4 peer has no half-close, which gives [errors.ErrUnsupported].
func (c *Conn) CloseWrite() error {
	return c.change("close", c.core.CloseWrite)
}

// Abort ends the connection at once, also while Close waits. Data not yet
// delivered is lost, and the peer gets [ErrReset].
func (c *Conn) Abort() { c.abort(false) }

// abort sends the close itself. With last set, there is no time to repeat it later.
func (c *Conn) abort(last bool) {
	out := c.endpoint.outbox()
	c.mu.Lock()
	now := c.endpoint.now()
	c.markClosed()
	c.core.Abort(now)
	if last {
		c.core.Farewell()
	}
	c.pollControl(now, out)
	c.settle(now)
	path := c.path
	c.mu.Unlock()
	c.endpoint.send(out, path)
}

func (c *Conn) markClosed() {
	c.closed = true
	c.reading.Broadcast()
	c.writing.Broadcast()
}

// change applies f to the core of an open connection.
func (c *Conn) change(op string, f func() error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return c.fail(op, net.ErrClosed)
	}
	err := f()
	c.settle(c.endpoint.now())
	return c.fail(op, err)
}

// fail adds the addresses to an error. The caller holds mu.
func (c *Conn) fail(op string, err error) error {
	switch {
	case err == nil || errors.Is(err, io.EOF):
		return err
	case errors.Is(err, core.ErrAborted) || errors.Is(err, core.ErrWriteClosed):
		err = net.ErrClosed
	}
	return &net.OpError{Op: op, Net: network, Addr: net.UDPAddrFromAddrPort(c.path.Remote), Err: err}
}

// LocalAddr returns the endpoint's address.
func (c *Conn) LocalAddr() net.Addr { return c.endpoint.Addr() }

// RemoteAddr returns the peer's address, a *[net.UDPAddr]. On a sealed connection it can change.
func (c *Conn) RemoteAddr() net.Addr {
	c.mu.Lock()
	defer c.mu.Unlock()
	return net.UDPAddrFromAddrPort(c.path.Remote)
}

// SetRateLimit caps the sending rate below what the controller allows. It counts
// whole packets and retransmissions. Zero lifts the cap.
func (c *Conn) SetRateLimit(limit cc.Rate) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.core.SetRateLimit(limit)
	c.settle(c.endpoint.now())
}

// SetReceiveWindow bounds the bytes that may wait unread, from the next round
// trip on. Zero restores [Config.Memory] as the bound.
func (c *Conn) SetReceiveWindow(bytes int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.core.SetReceiveWindow(bytes)
	c.settle(c.endpoint.now())
}

// SendControl sends up to [MaxControl] bytes to the peer's control handler, ahead
// of any queued data. They may be lost, duplicated or reordered. It needs a Braid peer.
func (c *Conn) SendControl(body []byte) error {
	return c.change("write", func() error { return c.core.SendControl(body) })
}

// HandleControl sets the function that receives the peer's control packets. Those
// that come while there is none are dropped. The handler may keep the body. It
// runs where packets are received, so it must not block.
func (c *Conn) HandleControl(handler func(body []byte)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.handler = handler; handler == nil {
		c.controls = nil
	}
}

// Stats returns the totals and instant values. It is cheap, and works after Close.
func (c *Conn) Stats() Stats {
	c.mu.Lock()
	s, rejected := c.core.Stats(), c.rejected
	c.mu.Unlock()
	s.Invalid += rejected
	return exportStats(s, c.endpoint.now().Sub(c.start))
}
