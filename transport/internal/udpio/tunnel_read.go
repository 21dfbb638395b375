package udpio

import (
	"encoding/binary"
	"errors"
	"strings"
)

const (
	// A stranger has a buffer that holds any handshake, and may send strangerBytes in all.
	strangerBuffer = 2 << 10
	strangerBytes  = 32 << 10
	// An adopted tunnel's buffer doubles whenever a read fills it, and halves after
	// sparseReads in a row that used little of it.
	largestBuffer = 256 << 10
	sparseReads   = 64
)

var (
	errNoTunnel = errors.New("the peer does not speak Braid over TCP")
	errStranger = errors.New("the peer has sent too much without authenticating")
)

// A tunnelReader cuts a TCP stream into datagrams.
type tunnelReader struct {
	// buffer[from:to] has been read and not yet handed on.
	buffer   []byte
	from, to int
	// expected is the part of the preface that has yet to come.
	expected string
	// left counts the bytes that remain of the current run, whose datagrams have segment bytes.
	left, segment int

	total, sparse int
	messages      []Message
}

// Serve passes what arrives to handle, until the tunnel ends, and returns why it did.
// The messages are valid only during the call.
func (t *Tunnel) Serve(handle func([]Message)) error {
	defer t.notify()
	defer t.Close()
	r := &t.in
	r.buffer = make([]byte, strangerBuffer)
	for {
		n, err := t.conn.Read(r.buffer[r.to:])
		if err != nil {
			return err
		}
		r.to += n
		messages, err := r.parse(t.path)
		if err != nil {
			return err
		}
		handle(messages)
		if err := r.makeRoom(t.isStranger()); err != nil {
			return err
		}
	}
}

// parse returns the whole datagrams in the buffer. It does not wait for the rest of
// their run, which could take seconds on a slow link.
func (r *tunnelReader) parse(path Path) ([]Message, error) {
	n := min(len(r.expected), r.to-r.from)
	if !strings.HasPrefix(r.expected, string(r.buffer[r.from:r.from+n])) {
		return nil, errNoTunnel
	}
	r.expected, r.from, r.messages = r.expected[n:], r.from+n, r.messages[:0]
	for {
		data := r.buffer[r.from:r.to]
		if r.left == 0 {
			if len(data) < runHeaderSize {
				return r.messages, nil
			}
			r.segment, r.left = int(binary.BigEndian.Uint16(data)), int(binary.BigEndian.Uint16(data[2:]))
			if r.segment == 0 || r.left < r.segment {
				return nil, errNoTunnel
			}
			r.from += runHeaderSize
			continue
		}
		size := r.left
		if len(data) < size {
			size = len(data) - len(data)%r.segment
		}
		if size == 0 {
			return r.messages, nil
		}
		r.messages = append(r.messages, Message{Data: data[:size], Segment: r.segment, Path: path})
		r.from, r.left = r.from+size, r.left-size
	}
}

// makeRoom moves the start of the next datagram to the front of a buffer of the right size.
func (r *tunnelReader) makeRoom(stranger bool) error {
	rest, size := r.buffer[r.from:r.to], len(r.buffer)
	if r.sparse++; r.to > size/4 {
		r.sparse = 0
	}
	switch {
	case stranger:
		if r.total += r.from; r.total > strangerBytes || len(rest) == size {
			return errStranger
		}
	case r.to == size && size < largestBuffer:
		r.buffer = make([]byte, 2*size)
	case r.sparse >= sparseReads && size > strangerBuffer:
		r.buffer, r.sparse = make([]byte, size/2), 0
	}
	r.from, r.to = 0, copy(r.buffer, rest)
	return nil
}
