package transport

import (
	"errors"
	"fmt"
	"io"

	"github.com/braid-fabric/braid/transport/internal/core"
)

// lockedCopy is the longest copy for which it is not worth releasing the lock.
const lockedCopy = 4 << 10

// Read reads from the stream. It returns [io.EOF] once the peer has closed and
// everything has been read, and any other error only after the data that came
// before it. In message mode it reads one message; if p is too small, it returns
// [io.ErrShortBuffer] and keeps the message.
func (c *Conn) Read(p []byte) (int, error) {
	if c.local.Messages {
		message, err := c.readMessage(p[:0], len(p))
		return len(message), err
	}
	c.readMu.Lock()
	defer c.readMu.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(p) == 0 {
		return 0, c.fail("read", c.barred(&c.reading))
	}
	lease, err := c.borrow(len(p))
	n := 0
	for len(lease.Bytes) > 0 {
		if len(lease.Bytes) <= lockedCopy {
			n += copy(p[n:], lease.Bytes)
		} else {
			c.mu.Unlock()
			n += copy(p[n:], lease.Bytes)
			c.mu.Lock()
		}
		c.core.Return(lease)
		if c.closed {
			break // Close discards, so the next run might not follow this one
		}
		lease, _ = c.core.Borrow(len(p) - n)
	}
	c.settle(c.endpoint.now())
	return n, err
}

// borrow waits for up to limit bytes. The caller holds mu.
func (c *Conn) borrow(limit int) (core.Lease, error) {
	for {
		if err := c.barred(&c.reading); err != nil {
			return core.Lease{}, c.fail("read", err)
		}
		if lease, err := c.core.Borrow(limit); len(lease.Bytes) > 0 || err != nil {
			return lease, c.fail("read", err)
		}
		c.reading.wait()
	}
}

// WriteTo writes the stream to w until it ends, straight from the receive
// buffer. With a file, it is UDT's recvfile.
func (c *Conn) WriteTo(w io.Writer) (total int64, err error) {
	for err == nil {
		var n int
		n, err = c.writeNext(w)
		total += int64(n)
	}
	if errors.Is(err, errDrained) {
		return total, nil
	}
	return total, err
}

// errDrained tells the stream's end from a writer that fails with io.EOF.
var errDrained = errors.New("end of stream")

func (c *Conn) writeNext(w io.Writer) (n int, err error) {
	var lease core.Lease
	if c.local.Messages {
		lease.Bytes, err = c.ReadMessage()
	} else {
		c.readMu.Lock()
		c.mu.Lock()
		lease, err = c.borrow(core.ChunkSize)
		c.settle(c.endpoint.now())
		c.mu.Unlock()
		c.readMu.Unlock()
	}
	if errors.Is(err, io.EOF) {
		return 0, errDrained
	}
	if err != nil {
		return 0, err
	}
	if n, err = w.Write(lease.Bytes); err == nil && n < len(lease.Bytes) {
		err = io.ErrShortWrite
	}
	c.mu.Lock()
	c.core.Return(lease)
	c.mu.Unlock()
	return n, err
}

// ReadMessage returns the next whole message, or [io.EOF] after the last. It
// needs [Config.Messages].
func (c *Conn) ReadMessage() ([]byte, error) {
	if !c.local.Messages {
		return nil, errStream
	}
	return c.readMessage(nil, -1)
}

var errStream = fmt.Errorf("messages need Config.Messages, and this connection is a stream: %w", errors.ErrUnsupported)

// readMessage appends a message to dst. A negative limit means none.
func (c *Conn) readMessage(dst []byte, limit int) ([]byte, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for {
		if err := c.barred(&c.reading); err != nil {
			return nil, c.fail("read", err)
		}
		if size, ok := c.core.MessageSize(); ok && limit >= 0 && size > limit {
			return nil, c.fail("read", fmt.Errorf("%w: the message has %d bytes", io.ErrShortBuffer, size))
		}
		if message, ok, err := c.core.ReadMessage(dst); ok || err != nil {
			c.settle(c.endpoint.now())
			return message, c.fail("read", err)
		}
		c.reading.wait()
	}
}
