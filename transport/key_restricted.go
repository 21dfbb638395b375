package transport

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/braid-fabric/braid/transport/internal/seal"
)

// Rights are all that a restricted key may do. The zero value stands for a cluster
// key, or for no key. The transport authenticates rights, and its user enforces them.
type Rights struct {
	// Name is the only name under which the key's holder may act, and the one by which it is revoked.
	Name string
	// Send is the stream that it may send, or else Read is the served stream that it may read.
	Send, Read string
}

func (r Rights) check() error {
	switch {
	case (r.Send == "") == (r.Read == ""):
		return errors.New("a restricted key is for one stream, and needs either `send` or `read`")
	case r.Name == "":
		return errors.New("a restricted key needs `name`, the name of its holder")
	case strings.TrimSpace(r.Name) != r.Name || strings.Contains(r.Name, "#"):
		return fmt.Errorf("the name %q has a # in it or a space at one end, so a list of revoked names could not hold it", r.Name)
	}
	for _, name := range []string{r.Name, r.Send, r.Read} {
		if len(name) > seal.MaxName {
			return fmt.Errorf("a name has at most %d bytes", seal.MaxName)
		}
		if !utf8.ValidString(name) || strings.ContainsFunc(name, func(c rune) bool { return !unicode.IsPrint(c) }) {
			return fmt.Errorf("the name %q has a character that cannot be printed", name)
		}
	}
	return nil
}

// Restrict makes a restricted key from a cluster key. The new key can only dial, and
// only an endpoint that holds k and has called [Endpoint.Screen]. It reveals nothing of k.
func (k Key) Restrict(rights Rights) (Key, error) {
	switch {
	case k == Key{}:
		return Key{}, fmt.Errorf("%w: it is empty; use NewKey or ParseKey", ErrBadKey)
	case k.rights != Rights{}:
		return Key{}, errors.New("a restricted key cannot make other keys; use the cluster key")
	}
	if err := rights.check(); err != nil {
		return Key{}, err
	}
	return restrictedKey(rights, k.sealing().Restrict(seal.Rights(rights))), nil
}

func restrictedKey(rights Rights, sealing seal.Key) Key {
	return Key{secret: sealing.Handshake, rights: rights, restricted: sealing}
}

// Rights returns those of a restricted key, and the zero value for a cluster key.
func (k Key) Rights() Rights { return k.rights }

// marshalRestricted writes three keys, the rights, the ticket and a checksum. These
// rights only inform the holder: a listener goes by the ticket.
func (k Key) marshalRestricted() []byte {
	s := k.restricted
	b := slices.Concat(s.Handshake[:], s.Reset[:], s.Listener[:], seal.Rights(k.rights).Append(nil), []byte(s.Ticket))
	b = binary.BigEndian.AppendUint32(b, crc32.ChecksumIEEE(b))
	return base64.RawURLEncoding.AppendEncode([]byte(restrictedPrefix), b)
}

func parseRestricted(encoded string) (Key, error) {
	const keysSize = 3 * 32
	b, err := base64.RawURLEncoding.Strict().DecodeString(encoded)
	end := len(b) - crc32.Size
	if err != nil || end < keysSize || binary.BigEndian.Uint32(b[end:]) != crc32.ChecksumIEEE(b[:end]) {
		return Key{}, errDamaged
	}
	rights, ticket, ok := seal.CutRights(b[keysSize:end])
	sealing := seal.Key{Handshake: [32]byte(b), Reset: [32]byte(b[32:]), Listener: [32]byte(b[64:]), Ticket: string(ticket)}
	if !ok || Rights(rights).check() != nil || !sealing.Usable() {
		return Key{}, errDamaged
	}
	return restrictedKey(Rights(rights), sealing), nil
}
