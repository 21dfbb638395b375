package transport

import (
	"bytes"
	"errors"
	"io"
	"time"

	"github.com/braid-fabric/braid/transport/internal/core"
)

// Write queues p, and waits only while the send buffer is full. [Conn.Close]
// says whether it arrived. In message mode p is one reliable, ordered message.
func (c *Conn) Write(p []byte) (int, error) {
	n, err := c.WriteBuffers(p)
	return int(n), err
}

// WriteBuffers is Write for the buffers laid end to end. Unlike separate writes,
// it sends no short packet after a small buffer.
func (c *Conn) WriteBuffers(buffers ...[]byte) (int64, error) {
	if c.local.Messages {
		message := bytes.Join(buffers, nil)
		if err := c.WriteMessage(message, MessageOptions{}); err != nil {
			return 0, err
		}
		return int64(len(message)), nil
	}
	c.writeMu.Lock()
	defer c.writeMu.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	defer c.push()
	var total int64
	for _, p := range buffers {
		for chunks := 1; len(p) >= core.ChunkSize; chunks++ {
			// A whole chunk is filled without the lock, which the pump and the reader need.
			n, err := c.copyChunk(p)
			if err != nil {
				return total, err
			}
			p, total = p[n:], total+int64(n)
			// A writer that does its own sending first gathers enough for a full system call.
			if chunks%runsPerSend == 0 || !c.endpoint.crowded {
				c.push()
			}
		}
		err := c.offer(func() (bool, error) {
			n, err := c.core.Write(p)
			p, total = p[n:], total+int64(n)
			return len(p) == 0, err
		})
		if err != nil {
			return total, err
		}
	}
	return total, nil
}

// offer calls try until it is done or fails, waiting for room in between. The caller holds mu.
func (c *Conn) offer(try func() (done bool, err error)) error {
	for {
		done, err := false, c.barred(&c.writing)
		if err == nil {
			done, err = try()
		}
		if done && err == nil {
			return nil
		}
		if err != nil {
			c.settle(c.endpoint.now())
			return c.fail("write", err)
		}
		// push releases the lock, so a wake-up may have been missed.
		if c.push(); c.barred(&c.writing) == nil && !c.core.WakeWriter() {
			c.writing.wait()
		}
	}
}

// copyChunk writes the start of p, which is at least a chunk long. The caller holds mu.
func (c *Conn) copyChunk(p []byte) (int, error) {
	if err := c.barred(&c.writing); err != nil {
		return 0, c.fail("write", err)
	}
	// What is queued is first made up to whole packets.
	if short := c.core.Shortfall(); short > 0 {
		if n, err := c.core.Write(p[:short]); n > 0 || err != nil {
			return n, c.fail("write", err)
		}
	}
	size := c.chunkFill()
	c.mu.Unlock()
	chunk := core.NewChunk()
	copy(chunk.Bytes[:size], p)
	c.mu.Lock()
	return size, c.giveChunk(chunk, size)
}

// giveChunk hands over a chunk that holds n bytes. The caller holds mu, and calls push afterwards.
func (c *Conn) giveChunk(chunk *core.Chunk, n int) error {
	if err := c.offer(func() (bool, error) { return c.core.WriteChunk(chunk, n) }); err != nil {
		chunk.Free()
		return err
	}
	return nil
}

// chunkFill returns how much of a chunk makes one GSO send of full packets.
func (c *Conn) chunkFill() int { return c.segments() * c.core.Payload() }

// ReadFrom sends r until it ends, reading straight into the send buffer while
// earlier data is in flight. With a file, it is UDT's sendfile. In message mode
// each read makes one message.
func (c *Conn) ReadFrom(r io.Reader) (total int64, err error) {
	for {
		c.mu.Lock()
		size := c.chunkFill()
		if c.local.Messages {
			size = min(size, c.core.MaxMessage())
		}
		c.mu.Unlock()

		chunk := core.NewChunk()
		n, readErr := r.Read(chunk.Bytes[:size])
		if n >= size/2 && !c.local.Messages {
			c.writeMu.Lock()
			c.mu.Lock()
			if err = c.giveChunk(chunk, n); err != nil {
				n = 0
			}
			c.push()
			c.mu.Unlock()
			c.writeMu.Unlock()
		} else {
			// A short read is copied, so that it does not hold a whole chunk.
			if n > 0 {
				n, err = c.Write(chunk.Bytes[:n])
			}
			chunk.Free()
		}
		total += int64(n)
		if err != nil || errors.Is(readErr, io.EOF) {
			return total, err
		}
		if readErr != nil {
			return total, readErr
		}
	}
}

// MessageOptions say how hard to try with one message. The zero value is reliable and ordered.
type MessageOptions struct {
	// TTL is the time from the write after which the message is no longer sent or
	// repaired, and the receiver skips it. Zero means never.
	TTL time.Duration
	// Unordered lets the message be read as soon as it is whole, ahead of earlier ones.
	Unordered bool
}

// WriteMessage queues one message, which arrives whole or not at all. It needs
// [Config.Messages]. A message must fit half of the peer's first window, which
// by default allows 1.5 MiB; beyond that the error is [ErrTooLarge].
func (c *Conn) WriteMessage(p []byte, opts MessageOptions) error {
	if !c.local.Messages {
		return errStream
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	err := c.offer(func() (bool, error) { return c.core.WriteMessage(c.endpoint.now(), p, opts.TTL, !opts.Unordered) })
	c.settle(c.endpoint.now())
	return err
}
