package peer

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"io"
	"net"
)

// bareUDP is not a protocol but the limit for any over UDP: datagrams of 1,472
// bytes, sent with GSO and received with GRO, with no acknowledgement and no
// pacing, and if sealed each with AES-GCM. Only what arrives is counted.
type bareUDP struct{ sealed bool }

const (
	datagramSize = 1472
	perBatch     = 44 // the most that fit in 64 KiB
	nonceSize    = 12
)

type udpFlow struct {
	conn  *net.UDPConn
	aead  cipher.AEAD
	batch []byte
	nonce uint64
}

func (b bareUDP) flow(conn *net.UDPConn) (*udpFlow, error) {
	f := &udpFlow{conn: conn, batch: make([]byte, 1<<16)}
	if err := errors.Join(offload(conn, datagramSize), conn.SetReadBuffer(16<<20), conn.SetWriteBuffer(16<<20)); err != nil || !b.sealed {
		return f, err
	}
	key, err := Key()
	if err != nil {
		return nil, err
	}
	secret := key.Derive("bench udp")
	block, err := aes.NewCipher(secret[:16])
	if err != nil {
		return nil, err
	}
	f.aead, err = cipher.NewGCM(block)
	return f, err
}

func (b bareUDP) listen(_ context.Context, addr string, accept func(net.Addr, io.Reader)) (net.Addr, error) {
	conn, err := net.ListenPacket("udp", addr)
	if err != nil {
		return nil, err
	}
	flow, err := b.flow(conn.(*net.UDPConn))
	if err != nil {
		return nil, err
	}
	accept(conn.LocalAddr(), flow)
	return conn.LocalAddr(), nil
}

func (b bareUDP) dial(_ context.Context, addr string) (io.Writer, error) {
	conn, err := net.Dial("udp", addr)
	if err != nil {
		return nil, err
	}
	return b.flow(conn.(*net.UDPConn))
}

// Write sends one batch, made from the start of p.
func (f *udpFlow) Write(p []byte) (int, error) {
	if f.aead == nil {
		return f.conn.Write(p[:perBatch*datagramSize])
	}
	payload := datagramSize - nonceSize - f.aead.Overhead()
	for i := range perBatch {
		datagram := f.batch[i*datagramSize:]
		f.nonce++
		binary.BigEndian.PutUint64(datagram, f.nonce)
		f.aead.Seal(datagram[nonceSize:nonceSize], datagram[:nonceSize], p[i*payload:][:payload], nil)
	}
	_, err := f.conn.Write(f.batch[:perBatch*datagramSize])
	return perBatch * payload, err
}

// Read receives one batch, for which p must have room.
func (f *udpFlow) Read(p []byte) (int, error) {
	if f.aead == nil {
		return f.conn.Read(p)
	}
	n, err := f.conn.Read(f.batch)
	opened := p[:0]
	for batch := f.batch[:n]; err == nil && len(batch) >= datagramSize; batch = batch[datagramSize:] {
		opened, err = f.aead.Open(opened, batch[:nonceSize], batch[nonceSize:datagramSize], nil)
	}
	return len(opened), err
}
