package fabric

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/groupcc"
	"github.com/braid-fabric/braid/node"
	"github.com/braid-fabric/braid/stream"
	"github.com/braid-fabric/braid/transport"
	"github.com/braid-fabric/braid/transport/cc"
)

const (
	defaultTimeout = time.Minute
	defaultMemory  = 256 << 20
	maxStreams     = 64
	longestSilence = 5 * time.Second
)

// Config configures a node. The zero value is a node on free loopback ports
// that others can use as their seed.
type Config struct {
	// Name is what other nodes call this one. A source resumes after a restart
	// only under the same name. The default is the host's name and a random suffix.
	Name string
	// Bind is the HOST:PORT for gossip, on TCP and UDP; data uses PORT+1.
	// The default is free ports on the address that reaches the first seed.
	Bind string
	// Port, unless it is 0, is the one to take if Bind is empty and it is free. A sink
	// that keeps its port is found again after a restart even if the seeds have gone.
	Port uint16
	// Advertise is the HOST or HOST:PORT at which others reach Bind, if it differs.
	Advertise string
	// Seeds are the HOST:PORT of any members. They may come late and go away.
	Seeds []string
	// To are the Bind addresses of sinks to send to, and of servers to read from. The
	// node dials them, and needs no gossip for that. If it has neither Bind nor Seeds,
	// it opens no port.
	To []string
	// StandIn makes the node also answer at its first seed, an IP:PORT of this host, whenever that
	// is free. Nodes that share a host then find each other there, whichever of them are running.
	StandIn bool
	// Keys seal gossip and data. Nodes that share any one key understand each
	// other. Without a key a node keeps to loopback, unless Insecure is set.
	// With a restricted key it can only dial To, and takes its Name from the key.
	Keys []Key
	// Revoked is the path of a file that has, one on each line, the names whose restricted
	// keys no longer count at this node. It is read again when it changes.
	Revoked string
	// Insecure lets a node without a key use the network, in plain text.
	Insecure bool
	// Timeout is how long to wait for a peer that is missing or silent. Zero
	// means one minute, and a negative value for ever. A peer that is only slow
	// never times out.
	Timeout time.Duration
	// Transport is what carries data. The default is [transport.Auto], which uses TCP on the
	// data port for as long as UDP is blocked or throttled.
	Transport transport.Protocol
	// MaxDatagram caps the UDP payload of data. Zero leaves it to path MTU discovery.
	MaxDatagram int
	// Logger may be nil.
	Logger *zap.Logger

	// Controller is a source's congestion controller. The default is [cc.DAIMD].
	Controller cc.Factory
	// Streams is how many parallel connections a source opens to each sink.
	// More use more cores, and get no larger share. Zero means one.
	Streams int
	// Rate caps all that this node sends. Zero means no cap.
	Rate cc.Rate
	// Compression is what a source applies to its batches. The default is [stream.Auto].
	Compression stream.Compression

	// Memory bounds the bytes in flight to this node or waiting to be read, over
	// all subscriptions. It limits the rate to about Memory per round trip. Zero
	// means 256 MiB.
	Memory int64
	// Policy divides this node's link among its sources. The default follows the
	// progress of subscriptions that are [OrderedBy], and gives others equal shares.
	Policy groupcc.Policy
	// Capacity is the rate that Policy divides. Zero means that it is estimated.
	Capacity cc.Rate
	// Weights gives sources other shares than 1, by the name of the source or
	// else of its stream.
	Weights map[string]float64
}

// resolve checks what the lower layers do not, and fills in defaults.
func (c Config) resolve() (Config, error) {
	switch {
	case c.Streams < 0 || c.Streams > maxStreams:
		return c, fmt.Errorf("%w: %d parallel connections; use 1 to %d", ErrConfig, c.Streams, maxStreams)
	case slices.Contains(c.Keys, Key{}):
		return c, fmt.Errorf("%w: a key is empty; use NewKey or ReadKeyFile", ErrConfig)
	case !slices.Contains([]transport.Protocol{"", transport.Auto, transport.UDP, transport.TCP}, c.Transport):
		return c, fmt.Errorf("%w: `transport` is %q; use auto, udp or tcp", ErrConfig, c.Transport)
	case c.Memory < 0 || c.Rate < 0 || c.Capacity < 0:
		return c, fmt.Errorf("%w: memory, rate and capacity cannot be negative", ErrConfig)
	}
	for name, weight := range c.Weights {
		if !(weight > 0) || math.IsInf(weight, 0) {
			return c, fmt.Errorf("%w: the weight of %q is %v; use a positive number", ErrConfig, name, weight)
		}
	}
	c.Seeds, c.Keys, c.Weights = slices.Clone(c.Seeds), slices.Clone(c.Keys), maps.Clone(c.Weights)
	c.To = slices.Clone(c.To)
	c.Timeout = cmp.Or(c.Timeout, defaultTimeout)
	c.Transport = cmp.Or(c.Transport, transport.Auto)
	c.Memory = cmp.Or(c.Memory, defaultMemory)
	c.Logger = cmp.Or(c.Logger, zap.NewNop())
	return c.resolveRights()
}

// portless reports whether the node only dials.
func (c Config) portless() bool { return len(c.To) > 0 && c.Bind == "" && len(c.Seeds) == 0 }

// confined reports whether the node must keep to loopback.
func (c Config) confined() bool { return len(c.Keys) == 0 && !c.Insecure }

func (c Config) node() node.Config {
	config := node.Config{
		Name: c.Name, Bind: c.Bind, Port: c.Port, Advertise: c.Advertise, Seeds: c.Seeds, StandIn: c.StandIn,
		Portless: c.portless(), Insecure: c.Insecure, Timeout: c.Timeout, Logger: c.Logger,
	}
	for _, key := range c.Keys {
		config.Keys = append(config.Keys, key.Derive("gossip 1"))
	}
	return config
}

// silence is how long a connection lasts without a word from its peer. It gives
// up early so that its stream can dial again, which also finds a changed
// address. The stream is what waits for the whole Timeout.
func (c Config) silence() time.Duration {
	if c.Timeout < 0 {
		return longestSilence
	}
	return min(max(c.Timeout/2, time.Second), longestSilence)
}

func (c Config) transport() transport.Config {
	return transport.Config{
		Protocol: c.Transport, Keys: c.Keys, Controller: c.Controller, Timeout: c.silence(), MaxDatagram: c.MaxDatagram, Logger: c.Logger,
	}
}

func (c Config) stream() stream.Config {
	return stream.Config{Timeout: c.Timeout, Connections: c.Streams, Compression: c.Compression, Logger: c.Logger}
}

// expiry returns a channel that delivers once Timeout has passed, if ever.
func (c Config) expiry() <-chan time.Time {
	if c.Timeout < 0 {
		return nil
	}
	return time.After(c.Timeout)
}
