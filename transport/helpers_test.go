package transport

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// patience is generous, since a busy machine may hold a test up for seconds.
const patience = time.Minute

func testContext(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func sealed() Config { return Config{Keys: []Key{NewKey()}} }

// bothWires runs a test with a key and without.
func bothWires(t *testing.T, test func(t *testing.T, cfg Config)) {
	t.Run("sealed", func(t *testing.T) { test(t, sealed()) })
	t.Run("plain", func(t *testing.T) { test(t, Config{}) })
}

// everyWire also runs it over TCP.
func everyWire(t *testing.T, test func(t *testing.T, cfg Config)) {
	bothWires(t, test)
	t.Run("tcp", func(t *testing.T) { test(t, sealedOverTCP()) })
}

func sealedOverTCP() Config { return Config{Keys: []Key{NewKey()}, Protocol: TCP} }

func openAt(t testing.TB, addr string, cfg Config) *Endpoint {
	t.Helper()
	e := must(Listen(addr, cfg))(t)
	t.Cleanup(func() { e.Close() })
	return e
}

func open(t testing.TB, cfg Config) *Endpoint { return openAt(t, "127.0.0.1:0", cfg) }

// connect dials addr, which leads to the listener.
func connect(t testing.TB, dialler, listener *Endpoint, addr string) (client, server *Conn) {
	t.Helper()
	client = must(dialler.Dial(testContext(t), addr))(t)
	server = must(listener.AcceptContext(testContext(t)))(t)
	for _, c := range []*Conn{client, server} {
		_ = c.SetDeadline(time.Now().Add(patience))
	}
	return client, server
}

func pair(t testing.TB, cfg Config) (client, server *Conn) {
	t.Helper()
	listener := open(t, cfg)
	return connect(t, open(t, cfg), listener, listener.Addr().String())
}

func noise(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size), byte(size >> 8)}).Read(b)
	return b
}

// carry sends so many bytes and checks what arrives. It may be called from any goroutine.
func carry(t testing.TB, from, to *Conn, size int) {
	t.Helper()
	sent, got := noise(size), make([]byte, size)
	written := make(chan error, 1)
	go func() {
		_, err := from.Write(sent)
		written <- err
	}()
	_, readErr := io.ReadFull(to, got)
	if err := <-written; err != nil || readErr != nil || !bytes.Equal(got, sent) {
		t.Errorf("carrying %d bytes: write %v, read %v, equal %v", size, err, readErr, bytes.Equal(got, sent))
	}
}

// eventually waits for a state that no call reports.
func eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	for end := time.Now().Add(patience); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(end) {
			t.Fatalf("still waiting for %s", what)
		}
	}
}
