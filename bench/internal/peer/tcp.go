package peer

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"io"
	"math/big"
	"net"
	"time"
)

// tcp is the kernel's TCP in the clear, with the named congestion controller.
type tcp struct{ controller string }

// DialTCP connects with the named congestion controller.
func DialTCP(ctx context.Context, addr, controller string) (net.Conn, error) {
	dialer := net.Dialer{Control: congestionControl(controller)}
	return dialer.DialContext(ctx, "tcp", addr)
}

func (tcp) listen(_ context.Context, addr string, accept func(net.Addr, io.Reader)) (net.Addr, error) {
	l, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, err
	}
	go acceptAll(l, accept)
	return l.Addr(), nil
}

func (t tcp) dial(ctx context.Context, addr string) (io.Writer, error) {
	return DialTCP(ctx, addr, t.controller)
}

// tlsOverTCP is Go's TLS 1.3. It runs over CUBIC, since BBR's pacing only slows loopback.
type tlsOverTCP struct{}

func (tlsOverTCP) listen(_ context.Context, addr string, accept func(net.Addr, io.Reader)) (net.Addr, error) {
	config, err := TLSConfig()
	if err != nil {
		return nil, err
	}
	l, err := tls.Listen("tcp", addr, config)
	if err != nil {
		return nil, err
	}
	go acceptAll(l, accept)
	return l.Addr(), nil
}

func (tlsOverTCP) dial(ctx context.Context, addr string) (io.Writer, error) {
	config, err := TLSConfig()
	if err != nil {
		return nil, err
	}
	conn, err := DialTCP(ctx, addr, "cubic")
	if err != nil {
		return nil, err
	}
	return tls.Client(conn, config), nil
}

// TLSConfig serves both ends, which derive the same certificate from the shared key.
func TLSConfig() (*tls.Config, error) {
	key, err := Key()
	if err != nil {
		return nil, err
	}
	seed := key.Derive("bench tls")
	private := ed25519.NewKeyFromSeed(seed[:])
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), DNSNames: []string{"bench"},
		NotBefore: time.Unix(0, 0), NotAfter: time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC),
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	if err != nil {
		return nil, err
	}
	root, err := x509.ParseCertificate(der)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	roots.AddCert(root)
	return &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: private}},
		RootCAs:      roots, ServerName: "bench", NextProtos: []string{"bench"},
		MinVersion: tls.VersionTLS13, DynamicRecordSizingDisabled: true,
	}, nil
}
