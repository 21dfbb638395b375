package netlab

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

// patience bounds every wait, so that a test that hangs shows what its processes said.
const patience = 90 * time.Second

// binary is the braid that Main has built.
var binary string

// Main is a TestMain that builds braid first, unless the variable BRAID names a binary.
func Main(m *testing.M) int {
	if binary = os.Getenv("BRAID"); binary != "" {
		return m.Run()
	}
	dir, err := os.MkdirTemp("", "netlab")
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	defer os.RemoveAll(dir)
	binary = filepath.Join(dir, "braid")
	if out, err := exec.Command("go", "build", "-o", binary, "github.com/braid-fabric/braid/cmd/braid").CombinedOutput(); err != nil {
		fmt.Fprintf(os.Stderr, "building braid: %v\n%s", err, out)
		return 1
	}
	return m.Run()
}

// A Process runs on a host. It is killed when the test ends, and what it said is logged if that failed.
type Process struct {
	// Stdin stays open until it is closed.
	Stdin io.WriteCloser

	t      testing.TB
	title  string
	cmd    *exec.Cmd
	output transcript
	done   chan struct{}
}

// Braid starts braid with arguments that are divided at spaces.
func (h *Host) Braid(format string, args ...any) *Process {
	h.lab.t.Helper()
	return h.Start(append([]string{binary}, strings.Fields(fmt.Sprintf(format, args...))...)...)
}

// Start starts any program.
func (h *Host) Start(argv ...string) *Process {
	t := h.lab.t
	t.Helper()
	p := &Process{t: t, title: h.name + ": " + strings.Join(argv, " "), cmd: h.command(argv...), done: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Stderr, p.cmd.WaitDelay = &p.output, &p.output, time.Second
	var err error
	if p.Stdin, err = p.cmd.StdinPipe(); err == nil {
		err = p.cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	go func() {
		defer close(p.done)
		_ = p.cmd.Wait() // Wait gives the exit code.
	}()
	t.Cleanup(func() {
		if <-p.done; t.Failed() {
			text := p.Output()
			t.Logf("%s (%s)\n%s", p.title, p.cmd.ProcessState, text[max(len(text)-8<<10, 0):])
		}
	})
	return p
}

// Pid returns the process's ID.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Signal sends a signal, and does not wait.
func (p *Process) Signal(signal os.Signal) { _ = p.cmd.Process.Signal(signal) }

// Kill kills the process, and waits for its end.
func (p *Process) Kill() {
	p.Signal(os.Kill)
	<-p.done
}

// Wait waits for the process to end, and returns its exit code.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.done:
	case <-time.After(patience):
		p.t.Fatalf("%s has not ended", p.title)
	}
	return p.cmd.ProcessState.ExitCode()
}

// Succeeds waits for the process to end with exit code 0, and returns its output.
func (p *Process) Succeeds() string {
	p.t.Helper()
	if code := p.Wait(); code != 0 {
		p.t.Fatalf("%s ended with %d", p.title, code)
	}
	return p.Output()
}

// Fails waits for the process to fail, having said each of the texts, and returns its output.
func (p *Process) Fails(texts ...string) string {
	p.t.Helper()
	if p.Wait() == 0 {
		p.t.Fatalf("%s has succeeded", p.title)
	}
	for _, text := range texts {
		p.Says(text)
	}
	return p.Output()
}

// Says waits until the process has written a text.
func (p *Process) Says(text string) {
	p.t.Helper()
	expiry := time.After(patience)
	for ended := false; ; {
		output, grown := p.output.read()
		if strings.Contains(output, text) {
			return
		} else if ended {
			p.t.Fatalf("%s has not said %q", p.title, text)
		}
		select {
		case <-grown:
		case <-p.done:
			ended = true
		case <-expiry:
			ended = true
		}
	}
}

// Output returns what the process has written so far, to stdout and stderr.
func (p *Process) Output() string {
	text, _ := p.output.read()
	return text
}

// A transcript is a text that can be read while it grows.
type transcript struct {
	mu    sync.Mutex
	text  strings.Builder
	grown chan struct{}
}

func (t *transcript) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.grown != nil {
		close(t.grown)
		t.grown = nil
	}
	return t.text.Write(p)
}

func (t *transcript) read() (text string, grown <-chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.grown == nil {
		t.grown = make(chan struct{})
	}
	return t.text.String(), t.grown
}
