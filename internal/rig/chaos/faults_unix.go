//go:build unix

package chaos

import "syscall"

func (p *process) pause()  { _ = p.cmd.Process.Signal(syscall.SIGSTOP) }
func (p *process) resume() { _ = p.cmd.Process.Signal(syscall.SIGCONT) }

// withFullDisk returns a command whose writes to a file fail after a few kilobytes.
func withFullDisk(argv []string) []string {
	return append([]string{"sh", "-c", `ulimit -f 32 && exec "$@"`, "sh"}, argv...)
}
