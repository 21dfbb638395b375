package transport

import (
	"fmt"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/transport/cc"
	"github.com/braid-fabric/braid/transport/internal/core"
)

const (
	defaultBacklog = 1024
	// A 9,000-byte jumbo frame less the IPv4 and UDP headers.
	maxDatagram = 8972
	minDatagram = core.MinMTU - 28
	minMemory   = 64 << 10
)

// Config configures an [Endpoint]. The zero value is plain UDT4 with defaults
// that suit any link.
type Config struct {
	// Keys seal every connection. A peer that holds any one of them is accepted,
	// so a key is rotated by listing the new one beside the old. With no keys the
	// endpoint speaks plain UDT4, which anyone on the path can read and forge.
	Keys []Key
	// Controller makes each connection's congestion controller. The default is [cc.DAIMD].
	Controller cc.Factory
	// Protocol is what carries the packets. The default is [UDP]. With [TCP] or [Auto] an
	// endpoint also listens on TCP, and Auto goes on without that if the port is taken.
	Protocol Protocol
	// Messages selects message mode in place of byte streams. Both ends must agree.
	Messages bool
	// Timeout is the silence after which a dial fails or a peer counts as dead.
	// A longer one rides out longer outages. Zero means 30 s, and negative never.
	Timeout time.Duration
	// MaxDatagram caps the UDP payload in bytes. Zero lets path MTU discovery go
	// as far as jumbo frames (8,972).
	MaxDatagram int
	// Memory bounds the bytes that one connection buffers in each direction, and
	// so its rate to Memory per round trip. Buffers grow only as far as the path
	// needs. Zero means 512 MiB.
	Memory int64
	// Backlog bounds the connections that wait for Accept. Beyond it, diallers
	// get no answer and try again. Zero means 1,024.
	Backlog int
	// Logger receives warnings and, at debug level, connection events. It may be nil.
	Logger *zap.Logger
}

// resolve checks c and fills in its defaults.
func (c Config) resolve() (Config, error) {
	switch {
	case slices.Contains(c.Keys, Key{}):
		return c, fmt.Errorf("%w: Config.Keys holds a zero Key; use NewKey or ParseKey", ErrBadKey)
	case c.MaxDatagram != 0 && c.MaxDatagram < minDatagram:
		return c, fmt.Errorf("a largest datagram of %d bytes is too small: the least is %d", c.MaxDatagram, minDatagram)
	case c.Memory != 0 && c.Memory < minMemory:
		return c, fmt.Errorf("a memory limit of %d bytes is too small: the least is %d", c.Memory, minMemory)
	case c.Backlog < 0:
		return c, fmt.Errorf("a backlog of %d is negative", c.Backlog)
	}
	if c.Timeout == 0 {
		c.Timeout = core.DefaultTimeout
	}
	if c.MaxDatagram == 0 || c.MaxDatagram > maxDatagram {
		c.MaxDatagram = maxDatagram
	}
	if c.Memory == 0 {
		c.Memory = core.DefaultMemory
	}
	if c.Backlog == 0 {
		c.Backlog = defaultBacklog
	}
	if c.Controller == nil {
		c.Controller = cc.DAIMD
	}
	if c.Logger == nil {
		c.Logger = zap.NewNop()
	}
	var err error
	c.Protocol, err = c.Protocol.resolve()
	return c, err
}

// A DialOption adjusts one connection.
type DialOption func(*Config)

// WithController gives the connection another controller than the endpoint's.
func WithController(factory cc.Factory) DialOption {
	return func(c *Config) {
		if factory != nil {
			c.Controller = factory
		}
	}
}
