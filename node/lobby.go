package node

// A message of gossip can be authenticated only when all of it has come. Until then its connection
// waits in the lobby, which has room for so many connections and bytes. Nobody queues for that
// room. When it runs out, the host that takes most of it loses a connection.

import (
	"bytes"
	"cmp"
	"context"
	"crypto/cipher"
	"encoding/binary"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
)

const (
	maxGuests     = 256
	maxGuestBytes = 24 << 20
	// maxMessage is memberlist's own limit.
	maxMessage = 20 << 20
	firstRead  = 4 << 10
	chunkSize  = 32 << 10
	// maxKnownHosts bounds the table. What it forgets is learned again.
	maxKnownHosts = 8192
)

// chunks are reused, so that a flood of unfinished messages makes no garbage.
var chunks = sync.Pool{New: func() any { return new([chunkSize]byte) }}

// A guest is a connection whose first message has not been passed on yet.
type guest struct {
	host  netip.Prefix
	held  int
	evict context.CancelFunc
}

type lobby struct {
	checking sync.Mutex
	// scratch has the buffer of authentic, which the collector takes back when it is out of use.
	scratch sync.Pool

	mu     sync.Mutex
	guests []*guest // oldest first
	// known has the hosts from which an authentic message has come.
	known map[netip.Prefix]bool
}

// hostOf counts an IPv6 network as one host, since any host there can use all of its addresses.
func hostOf(addr netip.Addr) netip.Prefix {
	host, _ := addr.Prefix(min(addr.BitLen(), 64))
	return host
}

func (l *lobby) enter(from netip.Addr, evict context.CancelFunc) *guest {
	l.mu.Lock()
	defer l.mu.Unlock()
	g := &guest{host: hostOf(from), evict: evict}
	l.guests = append(l.guests, g)
	l.makeRoom(maxGuests, func(*guest) int { return 1 })
	return g
}

// reserve sets how many bytes a guest holds, and reports false if it has been evicted.
func (l *lobby) reserve(g *guest, size int) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	g.held = size
	l.makeRoom(maxGuestBytes, func(g *guest) int { return g.held })
	return slices.Contains(l.guests, g)
}

func (l *lobby) leave(g *guest) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.remove(g)
}

func (l *lobby) remove(g *guest) {
	l.guests = slices.DeleteFunc(l.guests, func(other *guest) bool { return other == g })
}

func (l *lobby) trust(g *guest) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.known == nil || len(l.known) >= maxKnownHosts {
		l.known = map[netip.Prefix]bool{}
	}
	l.known[g.host] = true
}

// makeRoom evicts guests until they cost no more than limit. Half of that is kept for known hosts.
func (l *lobby) makeRoom(limit int, cost func(*guest) int) {
	for {
		total := 0
		for _, g := range l.guests {
			total += cost(g)
		}
		if total <= limit {
			return
		}
		byHost, strangers, strangersCost := map[netip.Prefix]int{}, []*guest(nil), 0
		for _, g := range l.guests {
			if byHost[g.host] += cost(g); !l.known[g.host] {
				strangers, strangersCost = append(strangers, g), strangersCost+cost(g)
			}
		}
		among := l.guests
		if strangersCost > limit/2 {
			among = strangers
		}
		// Of equals this is the oldest.
		victim := slices.MaxFunc(among, func(a, b *guest) int { return cmp.Or(byHost[a.host]-byHost[b.host], cost(a)-cost(b)) })
		victim.evict()
		l.remove(victim)
	}
}

// read returns a guest's first message, if that is sealed with one of the keys. Otherwise it returns
// only its start, which is enough for memberlist to tell the peer what is wrong. Without keys that is all there is to do.
func (l *lobby) read(g *guest, conn net.Conn, keys keyring) (message []byte, err error) {
	message = make([]byte, firstRead)
	n, err := io.ReadAtLeast(conn, message, streamHeader)
	size := int64(streamHeader) + int64(binary.BigEndian.Uint32(message[1:]))
	if message = message[:n]; err != nil || len(keys) == 0 || message[0] != sealedMessage || size > streamHeader+maxMessage {
		return message, err
	}
	// Memory follows the bytes that have come, and not the length that was claimed.
	parts := [][]byte{message[:min(n, int(size))]}
	for held := len(message); held < int(size); held += chunkSize {
		if !l.reserve(g, held+chunkSize) {
			return nil, net.ErrClosed
		}
		chunk := chunks.Get().(*[chunkSize]byte)
		defer chunks.Put(chunk)
		part := chunk[:min(chunkSize, int(size)-held)]
		if _, err := io.ReadFull(conn, part); err != nil {
			return nil, err
		}
		parts = append(parts, part)
	}
	if !l.authentic(parts, keys) {
		return unreadableMessage(), nil
	}
	l.trust(g)
	return slices.Concat(parts...), nil
}

// authentic reports whether a key opens a message. It tries one message at a time, in one buffer.
func (l *lobby) authentic(parts [][]byte, keys keyring) bool {
	l.checking.Lock()
	defer l.checking.Unlock()
	whole, _ := l.scratch.Get().(*bytes.Buffer)
	whole = cmp.Or(whole, new(bytes.Buffer))
	defer l.scratch.Put(whole)
	return slices.ContainsFunc(keys, func(key cipher.AEAD) bool {
		whole.Reset()
		whole.Grow(len(parts[0]) + (len(parts)-1)*chunkSize)
		for _, part := range parts {
			whole.Write(part)
		}
		header, rest := whole.Next(streamHeader), whole.Bytes()
		sealed := rest[min(len(rest), 1):] // A version comes first.
		_, err := key.Open(sealed[:0], nil, sealed, header)
		return err == nil
	})
}

// unreadableMessage is a short one that no key opens.
func unreadableMessage() []byte {
	const size = 64
	return append([]byte{sealedMessage, 0, 0, 0, size}, make([]byte, size)...)
}
