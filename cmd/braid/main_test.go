package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
)

// TestMain lets the test binary stand in for braid, with its default address on a free port.
func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){
		"braid": func() {
			if addr := os.Getenv("SINK"); addr != "" {
				defaultAddress = addr
			}
			main()
		},
	})
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata/script",
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			for _, name := range []string{"SINK", "ADDR1", "ADDR2"} {
				env.Setenv(name, freeAddress(t))
			}
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"exits": exits, "serves": serves},
	})
}

// exits CODE ARG... runs braid and checks its exit code.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	code := 0
	if exit, ok := ts.Exec("braid", args[1:]...).(*exec.ExitError); ok { //nolint:errorlint // Exec does not wrap it.
		code = exit.ExitCode()
	}
	if fmt.Sprint(code) != args[0] {
		ts.Fatalf("exit code %d, want %s", code, args[0])
	}
}

// serves URL TEXT waits until the answer has the text.
func serves(ts *testscript.TestScript, _ bool, args []string) {
	if !eventually(func() bool { _, body := fetch(args[0]); return strings.Contains(body, args[1]) }) {
		ts.Fatalf("%s never said %q", args[0], args[1])
	}
}

func fetch(url string) (int, string) {
	response, err := http.Get(url)
	if err != nil {
		return 0, ""
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return response.StatusCode, string(body)
}

const patience = 2 * time.Minute

// eventually polls, since another process's files and ports give no event to wait on.
func eventually(holds func() bool) bool {
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if holds() {
			return true
		}
	}
	return false
}

// freeAddress returns a loopback port that is free for TCP and UDP, as is the next for UDP.
// It lies below the range from which the system picks, so that no other socket is handed it meanwhile.
func freeAddress(t testing.TB) string {
	t.Helper()
	const first, count = 12000, 4000
	for range count {
		port := first + 2*((os.Getpid()*97+int(portsTaken.Add(1)))%count)
		addr := fmt.Sprint("127.0.0.1:", port)
		tcp, err := net.Listen("tcp", addr)
		if err != nil {
			continue
		}
		tcp.Close()
		if udpFree(addr) && udpFree(fmt.Sprint("127.0.0.1:", port+1)) {
			return addr
		}
	}
	t.Fatal("no free port")
	return ""
}

var portsTaken atomic.Int32

func udpFree(addr string) bool {
	conn, err := net.ListenPacket("udp", addr)
	return err == nil && conn.Close() == nil
}

// A site runs braid processes in one folder, around one default address.
type site struct {
	t         *testing.T
	dir, sink string
}

func newSite(t *testing.T) *site { return &site{t: t, dir: t.TempDir(), sink: freeAddress(t)} }

type process struct {
	*exec.Cmd
	t      *testing.T
	stderr strings.Builder
}

func (s *site) command(name string, args ...string) *process {
	ctx, cancel := context.WithTimeout(s.t.Context(), patience)
	s.t.Cleanup(cancel)
	p := &process{Cmd: exec.CommandContext(ctx, name, args...), t: s.t}
	p.Dir, p.Env, p.Stderr, p.WaitDelay = s.dir, append(os.Environ(), "SINK="+s.sink), &p.stderr, time.Second
	return p
}

func (s *site) braid(args ...string) *process { return s.command("braid", args...) }

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (p *process) start() *process {
	p.t.Helper()
	if err := p.Start(); err != nil {
		p.t.Fatal(err)
	}
	return p
}

// expect waits for the process, and checks its exit code and that stderr has each text.
func (p *process) expect(code int, texts ...string) {
	p.t.Helper()
	_ = p.Wait()
	if got := p.ProcessState.ExitCode(); got != code {
		p.t.Fatalf("%v: exit code %d, want %d\n%s", p.Args, got, code, &p.stderr)
	}
	for _, text := range texts {
		if !strings.Contains(p.stderr.String(), text) {
			p.t.Errorf("%v: stderr lacks %q:\n%s", p.Args, text, &p.stderr)
		}
	}
}
