package chaos

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/braid-fabric/braid/internal/rig/badlink"
	"github.com/braid-fabric/braid/job"
)

// A plant is the processes of a job with state, kept running as systemd would keep them.
type plant struct {
	braid, dir string
	seeds      []netip.AddrPort
	links      []*badlink.Link
	members    []*member
	// history has the last processes that were started, for the report of a failure.
	history []*process
}

// A member is a source, a relay or a sink, through all its runs.
type member struct {
	name string
	args []string
	// piped, if it is set, feeds standard input.
	piped *instrument
	// process is nil while the member is down.
	process *process
	feed    *feed
	// diskFull says that this run may fail for lack of space.
	diskFull bool
}

func newPlant(braid string) (*plant, error) {
	dir, err := os.MkdirTemp("", "braid-chaos-")
	if err != nil {
		return nil, err
	}
	return &plant{braid: braid, dir: dir}, writeKey(dir)
}

func (p *plant) path(name string) string { return filepath.Join(p.dir, name) }

func (p *plant) add(name string, args ...string) *member {
	m := &member{name: name, args: args}
	p.members = append(p.members, m)
	return m
}

// addListener adds a member that others dial, through a link, with a folder of its name for its outputs.
func (p *plant) addListener(name string, args ...string) (*member, error) {
	addr, link, err := newPorts(uint64(len(p.links)))
	if err != nil {
		return nil, err
	}
	p.seeds, p.links = append(p.seeds, addr), append(p.links, link)
	return p.add(name, slices.Concat(args, []string{"--bind", addr.String(), "--advertise", link.Advertise()})...), os.Mkdir(p.path(name), 0o700)
}

func (p *plant) inspect(m *member) (job.Checkpoint, error) {
	return job.State{Dir: p.path(m.name + ".state")}.Inspect()
}

// savedRows returns how many rows a source has made safe.
func (p *plant) savedRows(m *member) (int64, error) {
	saved, err := p.inspect(m)
	if errors.Is(err, os.ErrNotExist) || (err == nil && len(saved.Sources) == 0) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	return saved.Sources[0].Rows, nil
}

func (p *plant) hasSaved(m *member) bool {
	rows, _ := p.savedRows(m)
	return rows > 0
}

func (p *plant) start(ctx context.Context, m *member) error {
	argv := slices.Concat([]string{p.braid}, m.args, []string{"--name", m.name, "--state", m.name + ".state", "--key-file", "key"})
	for _, seed := range p.seeds {
		argv = append(argv, "--seed", seed.String())
	}
	if m.diskFull {
		argv = withFullDisk(argv)
	}
	var stdin io.Reader
	if m.piped != nil { // A kill loses what was read and not yet safe, so the instrument goes back to there.
		from, err := p.savedRows(m)
		if err == nil {
			m.feed, err = m.piped.pipe(ctx, from)
		}
		if err != nil {
			return err
		}
		stdin = m.feed.reader
	}
	process := &process{name: m.name, args: m.args}
	if err := process.start(ctx, p.dir, stdin, argv); err != nil {
		return err
	}
	const remembered = 40
	m.process, p.history = process, append(p.history[max(0, len(p.history)-remembered):], process)
	return nil
}

// stop ends a member's run with SIGKILL or SIGTERM, and checks how it took that.
func (p *plant) stop(ctx context.Context, m *member, signal syscall.Signal) error {
	process := m.process
	if process == nil {
		return nil
	}
	_ = process.cmd.Process.Signal(signal) // It may have ended by itself.
	select {
	case <-process.done:
	case <-ctx.Done():
		return fmt.Errorf("%s did not end at the signal %q", m.name, signal)
	}
	err := m.verdict(true)
	if m.feed != nil {
		read := m.feed.close()
		saved, readErr := p.savedRows(m)
		if err = errors.Join(err, readErr); err == nil && (saved > read || (saved < read && process.code() == 0)) {
			err = fmt.Errorf("%s took %d rows from its pipe, and has saved %d (%s)", m.name, read, saved, process.cmd.ProcessState)
		}
	}
	m.process, m.feed, m.diskFull = nil, nil, false
	return err
}

// restart stops members, and starts them again after a while.
func (p *plant) restart(ctx context.Context, signal syscall.Signal, down time.Duration, members ...*member) error {
	for _, m := range members {
		if err := p.stop(ctx, m, signal); err != nil {
			return err
		}
	}
	wait(ctx, down)
	for _, m := range members {
		if err := p.start(ctx, m); err != nil {
			return err
		}
	}
	return nil
}

// verdict judges a run that has ended. Even SIGTERM kills a process that has only just started.
func (m *member) verdict(signalled bool) error {
	switch code := m.process.code(); {
	case code == 0, code < 0 && signalled:
	case code == 1 && m.diskFull && strings.Contains(m.process.stderr.String(), syscall.EFBIG.Error()):
	default:
		return fmt.Errorf("%s failed: %s", m.name, lastLine(m.process))
	}
	return nil
}

// running counts the members that have not ended. It is an error if one has failed.
func (p *plant) running() (n int, err error) {
	for _, m := range p.members {
		if m.process == nil || !m.process.ended() {
			n++
		} else if err := m.verdict(false); err != nil {
			return 0, err
		}
	}
	return n, nil
}

// take reads the published files of a member that start with a prefix, and removes them as a user might.
func (p *plant) take(ctx context.Context, m *member, prefix string) (lines []string, err error) {
	// A listing can miss a file that is published meanwhile, but none before the last of an earlier listing.
	pattern := filepath.Join(p.dir, m.name, prefix+"*")
	first, _ := filepath.Glob(pattern)
	files, _ := filepath.Glob(pattern)
	for _, file := range files {
		if len(first) == 0 || file > first[len(first)-1] {
			break
		}
		text, err := exec.CommandContext(ctx, p.braid, "cat", file).Output()
		if exit, ok := errors.AsType[*exec.ExitError](err); ok {
			return nil, fmt.Errorf("%s cannot be read: %w: %s", file, err, exit.Stderr)
		} else if err == nil {
			err = os.Remove(file)
		}
		if err != nil {
			return nil, err
		}
		lines = append(lines, withoutHeader(text)...)
	}
	return lines, nil
}

// close ends all processes and removes the folder. To an error it adds what they said.
func (p *plant) close(err error) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	for _, m := range p.members {
		_ = p.stop(ctx, m, syscall.SIGKILL)
	}
	for _, link := range p.links {
		link.Close()
	}
	for _, process := range p.history {
		if err != nil && process.ended() {
			err = errors.Join(err, errors.New(process.String()))
		}
	}
	return errors.Join(err, os.RemoveAll(p.dir))
}
