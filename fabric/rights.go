package fabric

import (
	"errors"
	"fmt"
	"net"
	"slices"

	"github.com/braid-fabric/braid/stream"
	"github.com/braid-fabric/braid/transport"
)

// Rights are all that a restricted key may do: under one name, send one stream or read
// one served stream. The method Restrict of a cluster [Key] makes such a key.
type Rights = transport.Rights

// ErrRevoked means that a restricted key's name is in the [Config.Revoked] of a sink or server.
var ErrRevoked = transport.ErrRevoked

// purpose says what a restricted key is for.
func purpose(r Rights) string {
	if r.Send != "" {
		return fmt.Sprintf("send stream %s as %s", r.Send, r.Name)
	}
	return fmt.Sprintf("read stream %s as %s", r.Read, r.Name)
}

// permits returns an error unless a key with these rights may do what is wanted.
func permits(rights, wanted Rights) error {
	if rights == (Rights{}) || rights == wanted {
		return nil
	}
	if wanted.Send == "" && wanted.Read == "" {
		return fmt.Errorf("the key can only %s", purpose(rights))
	}
	return fmt.Errorf("the key can only %s, and cannot %s", purpose(rights), purpose(wanted))
}

// rights returns those of the node's own keys.
func (c Config) rights() Rights {
	if len(c.Keys) == 0 {
		return Rights{}
	}
	return c.Keys[0].Rights()
}

// resolveRights checks the settings against the keys, and takes the name from a restricted key.
// That only spares users a wait or a puzzle: what enforces the rights is the peer's authorize.
func (c Config) resolveRights() (Config, error) {
	rights := c.rights()
	switch {
	case slices.ContainsFunc(c.Keys, func(k Key) bool { return k.Rights() != rights }):
		return c, fmt.Errorf("%w: the keys do not all have the same rights; keep each restricted key in a file of its own", ErrConfig)
	case c.Revoked != "" && (len(c.Keys) == 0 || rights != Rights{}):
		return c, fmt.Errorf("%w: `revoked` needs the cluster key, in `key-file`", ErrConfig)
	case rights == Rights{}:
		return c, nil
	case len(c.To) == 0 || c.Bind != "" || len(c.Seeds) > 0:
		return c, fmt.Errorf("%w: the key can only %s, and cannot join the gossip; give `to`, and neither `seed` nor `bind`", ErrConfig, purpose(rights))
	case c.Name != "" && c.Name != rights.Name:
		return c, fmt.Errorf("%w: the key can only %s, so `name` cannot be %s", ErrConfig, purpose(rights), c.Name)
	}
	c.Name = rights.Name
	return c, nil
}

// permitsCall refuses at once a call of this node's that its peer would refuse.
func (f *Fabric) permitsCall(c callRequest) error {
	wanted := Rights{Name: f.Name(), Send: c.Stream}
	if c.Want != nil {
		wanted.Send, wanted.Read = "", c.Stream
	}
	if err := permits(f.config.rights(), wanted); err != nil {
		return refused{err}
	}
	return nil
}

// guarded returns settings for a listener that holds each source to its key.
func (f *Fabric) guarded(config stream.Config) stream.Config {
	config.Authorizer = sourceGuard{f}
	return config
}

type sourceGuard struct{ fabric *Fabric }

func (g sourceGuard) Authorize(conn net.Conn, offer stream.Offer) error {
	return g.fabric.authorizeSend(conn, offer.Stream, offer.Source)
}

// authorizeSend is asked about every hello, and about every call from a source that dials.
func (f *Fabric) authorizeSend(conn net.Conn, stream, source string) error {
	return f.authorize(conn, Rights{Name: source, Send: stream})
}

// authorizeRead is asked about every call from a reader that dials.
func (f *Fabric) authorizeRead(conn net.Conn, stream, reader string) error {
	return f.authorize(conn, Rights{Name: reader, Read: stream})
}

// authorize is the one place where a peer is held to its key.
func (f *Fabric) authorize(conn net.Conn, wanted Rights) error {
	sealed, ok := conn.(*transport.Conn)
	if !ok {
		return fmt.Errorf("the rights of a %T are not known", conn)
	}
	rights := sealed.PeerRights()
	if rights == (Rights{}) {
		f.revocations.noteMember(wanted.Name)
		return nil
	}
	if err := permits(rights, wanted); err != nil {
		return err
	}
	// A name that has only just been listed must not slip in before the next look.
	f.revocations.look()
	err := f.revocations.admit(rights)
	if errors.Is(err, ErrRevoked) {
		return gone{err} // A job that takes any sources goes on.
	}
	if err != nil {
		sealed.Abort() // A refusal would be final, and this may pass.
	}
	return err
}

// revokedError is ErrRevoked as the key's holder gets it. It is a refusal, so nothing dials again.
type revokedError struct{ name string }

func (e revokedError) Error() string {
	return fmt.Sprintf("refused: the key of %s has been revoked there; ask for a new key, or to be taken off the list", e.name)
}

func (revokedError) Unwrap() []error { return []error{ErrRevoked, stream.ErrRefused} }

// endIfRevoked fails a stream that this node reads, if its key is revoked before all the rows
// have come. The stream would otherwise wait for a connection, and then blame the network.
func (f *Fabric) endIfRevoked(receiver *stream.Receiver) {
	for {
		changed := f.changed.Next()
		if err := f.hopeless(receiver.Offer().Stream); errors.Is(err, ErrRevoked) && !receiver.Stats().Ended {
			receiver.Abort(err)
		}
		select {
		case <-changed:
		case <-receiver.Done():
			return
		case <-f.ctx.Done():
			return
		}
	}
}

// explainDial makes the error of a dial final if this node's key is revoked.
func (f *Fabric) explainDial(err error) error {
	if errors.Is(err, ErrRevoked) {
		return revokedError{f.config.Name}
	}
	return err
}
