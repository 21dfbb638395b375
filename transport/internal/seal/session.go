// Package seal encrypts and authenticates a connection's datagrams. A Noise
// handshake with a pre-shared key agrees on fresh secrets, and AES-GCM seals
// each datagram. It does no I/O and reads no clock.
package seal

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"strconv"
	"sync/atomic"

	"github.com/braid-fabric/braid/transport/internal/wire"
)

// ErrRejected is returned for a packet that is forged, damaged, replayed or under another key.
var ErrRejected = errors.New("packet failed authentication")

var be = binary.BigEndian

const (
	// EnvelopeSize is what precedes the header: the connection's ID and a counter.
	EnvelopeSize = 8
	tagSize      = 16
	// Overhead is what sealing adds to a packet.
	Overhead = EnvelopeSize + tagSize
	// The nonce is the envelope and the header's first word. The counter makes it
	// unique under each key, and GCM authenticates it along with the rest.
	nonceSize = 12
	// IDMask covers the bits of a connection ID.
	IDMask      = 1<<30 - 1
	trafficBits = 3 << 30
	// One key seals 2^epochBits packets, which keeps AES-GCM within the bounds
	// that QUIC sets for it (RFC 9001, section 6.6).
	epochBits = 23
)

type secret [32]byte

func (s secret) derive(label string, size int) []byte {
	return must(hkdf.Expand(sha256.New, s[:], label, size))
}

// must is for calls that fail only on a wrong length, where the length is fixed.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newGCM(key []byte) cipher.AEAD { return must(cipher.NewGCM(must(aes.NewCipher(key)))) }

type epochKey struct {
	epoch int64
	cipher.AEAD
}

func (s secret) key(epoch int64) *epochKey {
	return &epochKey{epoch, newGCM(s.derive("braid traffic "+strconv.FormatInt(epoch, 10), 16))}
}

// A Session holds one connection's keys. Seal may be called concurrently, and
// Open by one goroutine at a time.
type Session struct {
	sendSecret secret
	sendKey    atomic.Pointer[epochKey]
	sealed     atomic.Int64

	openSecret secret
	// openKeys holds the keys of two adjacent epochs, by parity.
	openKeys [2]*epochKey
	window   replayWindow
}

func newSession(send, open secret) *Session {
	s := &Session{sendSecret: send, openSecret: open}
	s.sendKey.Store(send.key(0))
	return s
}

// A Batch holds counters for some datagrams. Taking them together saves an atomic
// addition for each, which would wait for the whole of the last to be stored.
type Batch struct {
	session   *Session
	next, end int64
}

// Batch reserves the counters for n datagrams.
func (s *Session) Batch(n int) Batch {
	end := s.sealed.Add(int64(n))
	return Batch{s, end - int64(n), end}
}

// Seal appends a datagram to dst. The header is authenticated, and the body encrypted too.
func (s *Session) Seal(dst []byte, format wire.Format, header wire.Header, body []byte) []byte {
	batch := s.Batch(1)
	return batch.Seal(dst, format, header, body)
}

// Seal is [Session.Seal] with the batch's next counter, or a fresh one if they are spent.
func (b *Batch) Seal(dst []byte, format wire.Format, header wire.Header, body []byte) []byte {
	if b.next == b.end {
		*b = b.session.Batch(1)
	}
	s, counter := b.session, b.next
	b.next++
	key := s.sendKey.Load()
	if epoch := counter >> epochBits; key.epoch != epoch {
		key = s.sendSecret.key(epoch)
		s.sendKey.Store(key)
	}
	start := len(dst)
	dst = be.AppendUint32(be.AppendUint32(dst, trafficBits|header.Dest), uint32(counter))
	dst = format.Append(dst, header)
	return key.Seal(dst, dst[start:start+nonceSize], body, dst[start+nonceSize:])
}

// Dest returns the ID of the connection to which a sealed datagram belongs, or
// false if it is of another kind.
func Dest(datagram []byte) (uint32, bool) {
	if len(datagram) < Overhead+4 || be.Uint32(datagram)&trafficBits != trafficBits {
		return 0, false
	}
	return be.Uint32(datagram) & IDMask, true
}

// Peek returns the header of a datagram that Dest accepts, not yet authenticated, and the size of its body.
func Peek(datagram []byte, format wire.Format) (wire.Header, int, error) {
	header, size, err := format.Parse(datagram[EnvelopeSize : len(datagram)-tagSize])
	return header, len(datagram) - Overhead - size, err
}

// Open checks a datagram and decrypts its body into body, whose length Peek gave.
// It reports whether the datagram is the latest that the peer is known to have sent.
func (s *Session) Open(body, datagram []byte) (latest bool, err error) {
	counter := wire.Expand(be.Uint32(datagram[4:]), 32, s.window.next)
	if !s.window.admits(counter) {
		return false, ErrRejected
	}
	epoch := counter >> epochBits
	key := s.openKeys[epoch&1]
	if key == nil || key.epoch != epoch {
		key = s.openSecret.key(epoch)
	}
	split := len(datagram) - tagSize - len(body)
	if _, err := key.Open(body[:0], datagram[:nonceSize], datagram[split:], datagram[nonceSize:split]); err != nil {
		return false, ErrRejected
	}
	s.openKeys[epoch&1] = key
	return s.window.record(counter), nil
}

// Body returns where a datagram's encrypted body lies, for Open to decrypt it in place.
func Body(datagram []byte, size int) []byte { return datagram[len(datagram)-tagSize-size:][:size] }
