package node

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/hashicorp/memberlist"
	"go.uber.org/zap"

	"github.com/braid-fabric/braid/internal/net/route"
)

// maxName bounds the names of nodes and streams, in bytes.
const maxName = 128

// The ways in which a node fails.
var (
	// ErrConfig marks a setting or name that can never work.
	ErrConfig = route.ErrConfig
	// ErrNoSeed means that no seed has answered.
	ErrNoSeed = errors.New("no seed answers")
	// ErrKey means that the seeds answered, but share no key with this node.
	ErrKey = errors.New("the cluster keys do not match")
)

// Config configures a [Node].
type Config struct {
	// Name is what others call the node. The default is the host's name and a random suffix.
	Name string
	// Bind is the HOST:PORT for gossip. The default is a free port on the
	// address that reaches the first seed, or with no seeds on loopback.
	Bind string
	// Port, unless it is 0, is the one to take if Bind is empty and it is free.
	Port uint16
	// Advertise is the HOST or HOST:PORT at which others reach Bind, if it differs.
	Advertise string
	// Seeds are the HOST:PORT of any members. They are tried for as long as the node is open.
	Seeds []string
	// StandIn makes the node also answer at its first seed, an IP:PORT of this host, whenever that is free.
	StandIn bool
	// Portless makes a node that opens no port and contacts nobody, whatever the fields
	// above say. It is its only member.
	Portless bool
	// Keys seal gossip. Nodes that share any one of them understand each other.
	Keys [][32]byte
	// Insecure lets a node without keys go beyond loopback.
	Insecure bool
	// Timeout bounds how long [Open] waits for a seed's name to resolve and have
	// a route, and [Observe] for an answer. Unless positive, there is no bound.
	Timeout time.Duration
	// ListenData, if set, opens the data port before the node is announced. Where
	// the port was left free, an error makes Open try another pair.
	ListenData func(addr netip.AddrPort) error
	// Logger may be nil.
	Logger *zap.Logger
}

// confined reports whether the node must keep to loopback.
func (c Config) confined() bool { return len(c.Keys) == 0 && !c.Insecure }

// keyring returns nil if there are no keys.
func (c Config) keyring() (ring *memberlist.Keyring) {
	var keys [][]byte
	for _, key := range c.Keys {
		keys = append(keys, key[:])
	}
	if len(keys) > 0 {
		ring, _ = memberlist.NewKeyring(keys, keys[0]) // It refuses only keys of the wrong size.
	}
	return ring
}

func (c Config) resolve() (Config, error) {
	if c.Name == "" {
		c.Name = defaultName()
	}
	if c.Logger == nil {
		c.Logger = zap.NewNop()
	}
	for _, seed := range c.Seeds {
		if err := route.CheckPeer("seed", seed); err != nil {
			return c, err
		}
	}
	if c.StandIn {
		if _, err := netip.ParseAddrPort(slices.Concat(c.Seeds, []string{""})[0]); err != nil {
			return c, fmt.Errorf("%w: to stand in for a seed, a node needs one that is IP:PORT", ErrConfig)
		}
	}
	return c, checkName("node", c.Name)
}

func defaultName() string {
	host, _ := os.Hostname()
	host, _, _ = strings.Cut(host, ".")
	if checkName("host", host) != nil || len(host) > 63 {
		host = "node"
	}
	// Thirty bits make a clash among a thousand nodes of one host unlikely.
	return host + "-" + strings.ToLower(rand.Text()[:6])
}

// checkName admits names that are safe to print.
func checkName(kind, name string) error {
	switch {
	case name == "":
		return fmt.Errorf("%w: a %s needs a name", ErrConfig, kind)
	case len(name) > maxName:
		return fmt.Errorf("%w: a %s's name has at most %d bytes", ErrConfig, kind, maxName)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, func(r rune) bool { return !unicode.IsPrint(r) }):
		return fmt.Errorf("%w: the %s name %q has a character that cannot be printed", ErrConfig, kind, name)
	}
	return nil
}
