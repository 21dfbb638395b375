package interop

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/braid-fabric/braid/transport"
)

// driver is the compiled libudt peer, or why there is none.
var driver struct {
	once    sync.Once
	dir     string
	missing bool
	err     error
}

func TestMain(m *testing.M) {
	m.Run()
	_ = os.RemoveAll(driver.dir)
}

func driverPath(t *testing.T) string {
	t.Helper()
	const include = "/usr/include/udt"
	driver.once.Do(func() {
		if _, driver.err = os.Stat(include + "/udt.h"); driver.err == nil {
			_, driver.err = exec.LookPath("g++")
		}
		if driver.missing = driver.err != nil; driver.missing {
			return
		}
		if driver.dir, driver.err = os.MkdirTemp("", "udtpeer"); driver.err != nil {
			return
		}
		out, err := exec.Command("g++", "-std=c++17", "-pthread", "-I"+include,
			"testdata/udtpeer.cpp", "-ludt", "-o", filepath.Join(driver.dir, "udtpeer")).CombinedOutput()
		if err != nil {
			driver.err = fmt.Errorf("%w\n%s", err, out)
		}
	})
	if driver.missing && os.Getenv("BRAID_REQUIRE_LIBUDT") != "1" {
		t.Skipf("needs g++ and libudt-dev: %v", driver.err)
	}
	if driver.err != nil {
		t.Fatalf("building the libudt peer (it needs g++ and libudt-dev): %v", driver.err)
	}
	return filepath.Join(driver.dir, "udtpeer")
}

// A peer is a libudt process. What is written to it is sent, what it receives
// can be read, and Close closes its connection.
type peer struct {
	io.WriteCloser
	io.Reader
	addr netip.AddrPort
}

func startPeer(ctx context.Context, t *testing.T, host netip.Addr, args ...string) *peer {
	t.Helper()
	ctx, stop := context.WithCancel(ctx)
	cmd := exec.CommandContext(ctx, driverPath(t), args...)
	stdin := must(cmd.StdinPipe())(t)
	stdout := must(cmd.StdoutPipe())(t)
	stderr := bufio.NewReader(must(cmd.StderrPipe())(t))
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		stop()
		if said, _ := io.ReadAll(stderr); len(said) > 0 {
			t.Logf("%s", said)
		}
		_ = cmd.Wait() // it was just killed
	})
	var port uint16
	line, _ := stderr.ReadString('\n')
	if _, err := fmt.Sscanf(line, "port %d", &port); err != nil {
		t.Fatalf("the libudt peer did not start: %q", line)
	}
	return &peer{stdin, stdout, netip.AddrPortFrom(host, port)}
}

// A messenger is either end of a connection in message mode.
type messenger interface {
	WriteMessage(p []byte, opts transport.MessageOptions) error
	ReadMessage() ([]byte, error)
}

func (p *peer) WriteMessage(body []byte, opts transport.MessageOptions) error {
	header := [3]int32{int32(len(body)), -1, 1}
	if opts.TTL > 0 {
		header[1] = int32(opts.TTL.Milliseconds())
	}
	if opts.Unordered {
		header[2] = 0
	}
	if err := binary.Write(p, binary.BigEndian, header); err != nil {
		return err
	}
	_, err := p.Write(body)
	return err
}

func (p *peer) ReadMessage() ([]byte, error) {
	var length uint32
	if err := binary.Read(p, binary.BigEndian, &length); err != nil {
		return nil, err
	}
	body := make([]byte, length)
	_, err := io.ReadFull(p, body)
	return body, err
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}
