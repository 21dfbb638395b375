package transport

import (
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"strings"

	"github.com/braid-fabric/braid/transport/internal/seal"
)

const (
	keyFamily = "braid-key-"
	keyPrefix = keyFamily + "1:"
	// Releases that know no restricted keys say that this is a later version.
	restrictedPrefix = keyFamily + "2:"
)

// A Key is a cluster key, which the ends of a sealed connection share, or a restricted
// key that [Key.Restrict] made from one. It prints as a placeholder; only MarshalText reveals it.
type Key struct {
	secret [32]byte
	// These are set only in a restricted key.
	rights     Rights
	restricted seal.Key
}

var errDamaged = fmt.Errorf("%w: it is cut short or damaged", ErrBadKey)

// NewKey returns a random key.
func NewKey() Key {
	var k Key
	rand.Read(k.secret[:])
	return k
}

// ParseKey reads the form that [Key.MarshalText] writes, ignoring space around
// it. Its errors match [ErrBadKey] and never quote the text.
func ParseKey(text string) (Key, error) {
	text = strings.TrimSpace(text)
	if encoded, ok := strings.CutPrefix(text, restrictedPrefix); ok {
		return parseRestricted(encoded)
	}
	encoded, ok := strings.CutPrefix(text, keyPrefix)
	if !ok && strings.HasPrefix(text, keyFamily) {
		return Key{}, fmt.Errorf("%w: it is of a version that this build does not know", ErrBadKey)
	}
	if !ok {
		return Key{}, fmt.Errorf("%w: it should start with %q", ErrBadKey, keyPrefix)
	}
	var k Key
	secret, err := base64.RawURLEncoding.Strict().DecodeString(encoded)
	if err != nil || len(secret) != len(k.secret) {
		return Key{}, errDamaged
	}
	copy(k.secret[:], secret)
	if k == (Key{}) {
		return Key{}, fmt.Errorf("%w: it is all zeros", ErrBadKey)
	}
	return k, nil
}

// MarshalText returns the key as one line of text, without a line break.
func (k Key) MarshalText() ([]byte, error) {
	if k.rights != (Rights{}) {
		return k.marshalRestricted(), nil
	}
	return base64.RawURLEncoding.AppendEncode([]byte(keyPrefix), k.secret[:]), nil
}

// UnmarshalText is [ParseKey].
func (k *Key) UnmarshalText(text []byte) (err error) {
	*k, err = ParseKey(string(text))
	return err
}

// Derive returns a key for the purpose that label names. It reveals nothing of
// k, nor of the keys for other labels.
func (k Key) Derive(label string) [32]byte {
	derived, err := hkdf.Key(sha256.New, k.secret[:], []byte(keyPrefix), label, 32)
	if err != nil {
		panic(err) // HKDF refuses only lengths, and these are fixed.
	}
	return [32]byte(derived)
}

// sealing returns what the handshake needs of the key.
func (k Key) sealing() seal.Key {
	if k.rights != (Rights{}) {
		return k.restricted
	}
	return seal.Key{Handshake: k.Derive("transport handshake"), Reset: k.Derive("transport reset"), Issuer: k.Derive("transport issuer")}
}

// String returns a placeholder.
func (Key) String() string { return "[secret key]" }

// GoString returns a placeholder.
func (k Key) GoString() string { return k.String() }

// Format prints the placeholder for every verb, so that %x and %d leak nothing either.
func (k Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, k.String()) }
