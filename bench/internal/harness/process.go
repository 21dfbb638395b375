package harness

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"
)

// Command is exec.CommandContext for a process that, with its children, does
// not outlive ctx.
func Command(ctx context.Context, argv ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.WaitDelay = time.Second
	killTogether(cmd)
	return cmd
}

// A Process is a running child whose standard error is kept.
type Process struct {
	cmd    *exec.Cmd
	cancel context.CancelFunc
	port   chan string
	done   chan struct{}
	stderr bytes.Buffer
	err    error
}

// Start starts a child, with env added to its environment. Stdout may be nil.
func Start(ctx context.Context, stdout io.Writer, env []string, argv ...string) (*Process, error) {
	ctx, cancel := context.WithCancel(ctx)
	p := &Process{cmd: Command(ctx, argv...), cancel: cancel, port: make(chan string, 1), done: make(chan struct{})}
	p.cmd.Stdout, p.cmd.Env = stdout, append(os.Environ(), env...)
	stderr, err := p.cmd.StderrPipe()
	if err == nil {
		err = p.cmd.Start()
	}
	if err != nil {
		cancel()
		return nil, err
	}
	go func() {
		defer close(p.done)
		defer cancel()
		for lines := bufio.NewScanner(io.TeeReader(stderr, &p.stderr)); lines.Scan(); {
			if port, ok := strings.CutPrefix(lines.Text(), "port "); ok && len(p.port) == 0 {
				p.port <- port
			}
		}
		if err := p.cmd.Wait(); err != nil && ctx.Err() == nil {
			p.err = fmt.Errorf("%s: %w: %s", strings.Join(argv, " "), err, bytes.TrimSpace(p.stderr.Bytes()))
		} else if err != nil {
			p.err = ctx.Err()
		}
	}()
	return p, nil
}

// Port waits for the child to print "port N" on standard error, and returns N.
func (p *Process) Port() (string, error) {
	select {
	case port := <-p.port:
		return port, nil
	case <-p.done:
		return "", errors.Join(errors.New("it ended before it listened"), p.err)
	}
}

// PID returns the child's process ID.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Done is closed once the child has ended.
func (p *Process) Done() <-chan struct{} { return p.done }

// Wait waits for the child to end. An error holds what it printed on standard error.
func (p *Process) Wait() error {
	<-p.done
	return p.err
}

// Stop ends the child, and returns an error only if it had already failed.
func (p *Process) Stop() error {
	p.cancel()
	if err := p.Wait(); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

// CPU returns the user and system time of a child that has ended.
func (p *Process) CPU() time.Duration {
	return p.cmd.ProcessState.UserTime() + p.cmd.ProcessState.SystemTime()
}

// Root returns the folder of Braid's source.
func Root(ctx context.Context) (string, error) {
	dir, err := exec.CommandContext(ctx, "go", "list", "-m", "-f", "{{.Dir}}", "github.com/braid-fabric/braid").Output()
	if err != nil {
		return "", fmt.Errorf("find Braid's source (run this as `go run -C bench .`): %w", err)
	}
	return strings.TrimSpace(string(dir)), nil
}

// Braid returns the braid command that BRAID_BIN names, or else builds one in dir.
func Braid(ctx context.Context, dir string) (string, error) {
	if path := os.Getenv("BRAID_BIN"); path != "" {
		return path, nil
	}
	root, err := Root(ctx)
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, "braid")
	if out, err := exec.CommandContext(ctx, "go", "build", "-C", root, "-o", path, "./cmd/braid").CombinedOutput(); err != nil {
		return "", fmt.Errorf("build braid: %w: %s", err, out)
	}
	return path, nil
}
