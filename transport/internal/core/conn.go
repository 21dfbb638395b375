// Package core is one established UDT connection, with no I/O, clock or lock.
//
// A driver passes in packets with Handle and the application's bytes with Write.
// After any such call, and when Deadline comes, it calls PollControl until that
// returns false and PollData until that returns 0, and sends what they yield.
package core

import (
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

// A Conn is one end of a connection.
type Conn struct{}

func New(now cc.Time, cfg Config) *Conn { return &Conn{} }

// Handle takes one packet. It keeps no reference to the body.
func (c *Conn) Handle(now cc.Time, p Packet) {}

// PollControl runs the timers and returns the next control packet, whose body is appended to scratch[:0].
func (c *Conn) PollControl(now cc.Time, scratch []byte) (Packet, bool) { return Packet{}, false }

// PollData fills out with what may be sent now. Bodies are valid until the next PollData.
func (c *Conn) PollData(now cc.Time, out []Packet) int { return 0 }

// Deadline is when to poll next. It may lie in the past.
func (c *Conn) Deadline() cc.Time { return Never }

// Size returns a packet's size on the wire.
func (c *Conn) Size(p Packet) int { return 0 }

// Write takes as much of p as there is room for.
func (c *Conn) Write(p []byte) (int, error) { return 0, nil }

// Writable returns how many bytes Write would take.
func (c *Conn) Writable() int { return 0 }

// Read returns 0, nil when nothing waits, and io.EOF after the peer's CloseWrite.
func (c *Conn) Read(p []byte) (int, error) { return 0, nil }

// Discard is Read without the copy.
func (c *Conn) Discard(n int) (int, error) { return 0, nil }

func (c *Conn) WriteMessage(now cc.Time, p []byte, ttl time.Duration, inOrder bool) (bool, error) {
	return false, nil
}
func (c *Conn) ReadMessage(dst []byte) ([]byte, bool, error) { return nil, false, nil }
func (c *Conn) CloseWrite() error                            { return nil }
func (c *Conn) Close(now cc.Time)                            {}
func (c *Conn) Abort(now cc.Time)                            {}

// Closed reports whether the connection has ended, and why if it failed.
func (c *Conn) Closed() (bool, error)         { return false, nil }
func (c *Conn) SendControl(body []byte) error { return nil }
func (c *Conn) SetRateLimit(limit cc.Rate)    {}
func (c *Conn) SetReceiveWindow(bytes int64)  {}
func (c *Conn) Stats() Stats                  { return Stats{} }
