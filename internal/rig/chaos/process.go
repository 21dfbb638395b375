package chaos

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os/exec"
	"slices"
	"strings"
)

// A process is one run of braid.
type process struct {
	name   string
	args   []string
	cmd    *exec.Cmd
	done   chan struct{}
	stderr bytes.Buffer // to be read once done
	killed bool
}

func (r *run) start(ctx context.Context, name string, args ...string) (*process, error) {
	p := &process{name: name, args: args}
	argv := slices.Concat([]string{r.braid}, args, []string{"--name", name, "--key-file", "key", "--timeout", r.timeout.String()})
	for _, seed := range r.seeds {
		argv = append(argv, "--seed", seed.String())
	}
	if f := r.plan.faults[len(r.plan.faults)-1]; f.kind == fillDisk && name == sinkName(f.victim%r.plan.partitions) {
		argv, r.culprit, r.struck = withFullDisk(argv), name, append(r.struck, fillDisk)
	}
	if err := p.start(ctx, r.dir, nil, argv); err != nil {
		return nil, err
	}
	r.all = append(r.all, p)
	return p, nil
}

func (p *process) start(ctx context.Context, dir string, stdin io.Reader, argv []string) error {
	p.cmd, p.done = exec.CommandContext(ctx, argv[0], argv[1:]...), make(chan struct{})
	p.cmd.Dir, p.cmd.Stdin, p.cmd.Stderr = dir, stdin, &p.stderr
	if err := p.cmd.Start(); err != nil {
		return err
	}
	go func() {
		defer close(p.done)
		_ = p.cmd.Wait()
	}()
	return nil
}

func (p *process) kill() {
	p.killed = true
	_ = p.cmd.Process.Kill()
	<-p.done
}

func (p *process) ended() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

func (p *process) code() int { return p.cmd.ProcessState.ExitCode() }

func (p *process) String() string {
	return fmt.Sprintf("%s (%s): %s\n%s", p.name, strings.Join(p.args, " "), p.cmd.ProcessState, p.stderr.String())
}

// FreePorts returns a gossip address whose ports are free, and below those that
// the system hands out, so that they stay free until a sink binds them.
func FreePorts() (addr netip.AddrPort, err error) {
	for range 64 {
		addr = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), uint16(10_000+2*rand.IntN(11_000)))
		var probe net.Listener
		if probe, err = net.Listen("tcp", addr.String()); err == nil {
			return addr, probe.Close()
		}
	}
	return addr, err
}
