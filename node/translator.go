package node

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"net"
	"net/netip"
	"slices"
	"sync"
)

const (
	// memberlist seals a message as a version byte, a nonce and AES-GCM's output.
	// On a stream a type byte and a length come first, and are authenticated.
	streamHeader = 5
	// maxPeerKeys bounds the table. What it forgets is learned again.
	maxPeerKeys = 8192
)

// A keyring opens memberlist's messages.
type keyring []cipher.AEAD

func newKeyring(keys [][32]byte) (ring keyring) {
	for _, key := range keys {
		// Neither call fails for a key of 32 bytes.
		block, _ := aes.NewCipher(key[:])
		aead, _ := cipher.NewGCMWithRandomNonce(block)
		ring = append(ring, aead)
	}
	return ring
}

func (ring keyring) open(key int, message []byte, header int) ([]byte, bool) {
	if len(message) <= header {
		return nil, false
	}
	plain, err := ring[key].Open(nil, nil, message[header+1:], message[:header])
	return plain, err == nil
}

func (ring keyring) identify(message []byte, header int) (key int, ok bool) {
	for key := range ring {
		if _, ok := ring.open(key, message, header); ok {
			return key, true
		}
	}
	return 0, false
}

// A translator lets nodes talk that share any one key. memberlist opens messages
// with every key of its ring but seals with the first alone, which a peer that
// has only the old or only the new key cannot read. So the translator notes
// which key each peer uses, and seals what goes there again with that one.
//
// With fewer than two keys it is nil, and changes nothing.
type translator struct {
	keys keyring

	mu    sync.Mutex
	peers map[netip.AddrPort]int
}

func newTranslator(keys keyring) *translator {
	if len(keys) < 2 {
		return nil
	}
	return &translator{keys: keys, peers: map[netip.AddrPort]int{}}
}

func (t *translator) reseal(key int, message []byte, header int) []byte {
	if key == 0 {
		return message
	}
	plain, ok := t.keys.open(0, message, header)
	if !ok {
		return message
	}
	return t.keys[key].Seal(slices.Clone(message[:header+1]), nil, plain, message[:header])
}

func (t *translator) keyOf(peer netip.AddrPort) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.peers[peer]
}

func (t *translator) learn(peer netip.AddrPort, key int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.peers) >= maxPeerKeys {
		clear(t.peers)
	}
	t.peers[peer] = key
}

func (t *translator) heardPacket(from netip.AddrPort, packet []byte) {
	if t == nil {
		return
	}
	if key, ok := t.keys.identify(packet, 0); ok {
		t.learn(from, key)
	}
}

func (t *translator) packetFor(to netip.AddrPort, packet []byte) []byte {
	if t == nil {
		return packet
	}
	return t.reseal(t.keyOf(to), packet, 0)
}

func (t *translator) accepted(conn net.Conn) net.Conn { return t.dialled(conn, netip.AddrPort{}) }

func (t *translator) dialled(conn net.Conn, peer netip.AddrPort) net.Conn {
	if t == nil {
		return conn
	}
	return &translatedConn{Conn: conn, translator: t, peer: peer, key: t.keyOf(peer)}
}

// A translatedConn carries one request and one reply, each written whole.
type translatedConn struct {
	net.Conn
	translator *translator
	peer       netip.AddrPort // valid if this end dialled
	key        int
	heard      []byte
}

func (c *translatedConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	// memberlist reads no further than its own limit on a message.
	c.heard = append(c.heard, p[:n]...)
	if len(c.heard) < streamHeader || uint32(len(c.heard)-streamHeader) != binary.BigEndian.Uint32(c.heard[1:]) {
		return n, err
	}
	key, ok := c.translator.keys.identify(c.heard, streamHeader)
	if ok {
		c.key = key
	} else {
		// The peer could not read this key. The next attempt tries another.
		key = (c.key + 1) % len(c.translator.keys)
	}
	if c.peer.IsValid() {
		c.translator.learn(c.peer, key)
	}
	c.heard = nil
	return n, err
}

func (c *translatedConn) Write(p []byte) (int, error) {
	return c.Conn.Write(c.translator.reseal(c.key, p, streamHeader))
}
