// Package transport is reliable UDP.
package transport

import (
	"context"
	"errors"
	"io"
	"net"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

var errPending = errors.New("transport: not implemented yet")

// MaxControl is the largest body that SendControl takes.
const MaxControl = 480

type Endpoint struct{}
type Conn struct{}
type MessageOptions struct {
	TTL       time.Duration
	Unordered bool
}

func Listen(addr string, cfg Config) (*Endpoint, error) { _, _ = cfg.resolve(); return nil, errPending }

// Dial opens an endpoint of its own, which ends with the connection.
func Dial(ctx context.Context, addr string, cfg Config) (*Conn, error) { return nil, errPending }

func (e *Endpoint) Accept() (net.Conn, error)                        { return nil, errPending }
func (e *Endpoint) AcceptContext(ctx context.Context) (*Conn, error) { return nil, errPending }
func (e *Endpoint) Dial(ctx context.Context, addr string, opts ...DialOption) (*Conn, error) {
	return nil, errPending
}
func (e *Endpoint) Rendezvous(ctx context.Context, addr string, opts ...DialOption) (*Conn, error) {
	return nil, errPending
}

// Addr is a *net.UDPAddr.
func (e *Endpoint) Addr() net.Addr { return nil }

// Close aborts every connection.
func (e *Endpoint) Close() error { return nil }

func (c *Conn) Read(p []byte) (int, error)          { return 0, errPending }
func (c *Conn) Write(p []byte) (int, error)         { return 0, errPending }
func (c *Conn) ReadFrom(r io.Reader) (int64, error) { return 0, errPending }
func (c *Conn) WriteTo(w io.Writer) (int64, error)  { return 0, errPending }

// WriteBuffers writes the buffers as one run of bytes, with no short packet between them.
func (c *Conn) WriteBuffers(buffers ...[]byte) (int64, error)    { return 0, errPending }
func (c *Conn) WriteMessage(p []byte, opts MessageOptions) error { return errPending }
func (c *Conn) ReadMessage() ([]byte, error)                     { return nil, errPending }
func (c *Conn) CloseWrite() error                                { return errPending }
func (c *Conn) Close() error                                     { return errPending }
func (c *Conn) Abort()                                           {}
func (c *Conn) LocalAddr() net.Addr                              { return nil }
func (c *Conn) RemoteAddr() net.Addr                             { return nil }
func (c *Conn) SetDeadline(t time.Time) error                    { return nil }
func (c *Conn) SetReadDeadline(t time.Time) error                { return nil }
func (c *Conn) SetWriteDeadline(t time.Time) error               { return nil }
func (c *Conn) Stats() Stats                                     { return Stats{} }
func (c *Conn) SetRateLimit(limit cc.Rate)                       {}
func (c *Conn) SetReceiveWindow(bytes int64)                     {}
func (c *Conn) SendControl(body []byte) error                    { return errPending }

// HandleControl's handler runs on the endpoint's reader, with no lock held. It must not block.
func (c *Conn) HandleControl(handler func(body []byte)) {}
