package file

import (
	"errors"
	"io"
	"os"
	"strings"

	"golang.org/x/term"
)

// A direct is a destination that is written as it is: standard output, a pipe or a device.
type direct struct {
	io.Writer
	file  *os.File // If it is one.
	owned bool
}

// isDescriptor reports whether path names a file that this process has open,
// which must be written to and not replaced.
func isDescriptor(path string) bool {
	return path == "/dev/stdout" || path == "/dev/stderr" || strings.HasPrefix(path, "/dev/fd/") || strings.HasPrefix(path, "/proc/self/fd/")
}

func openDirect(path string, stdout io.Writer) (*direct, error) {
	if isStandard(path) || path == "/dev/stdout" {
		if stdout == nil {
			stdout = os.Stdout
		}
		file, _ := stdout.(*os.File)
		return &direct{Writer: stdout, file: file}, nil
	}
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
	return &direct{Writer: file, file: file, owned: true}, err
}

func (d *direct) isTerminal() bool {
	if d.file == nil {
		return false
	}
	// Fd would put the file in blocking mode.
	is := false
	if conn, err := d.file.SyscallConn(); err == nil {
		_ = conn.Control(func(fd uintptr) { is = term.IsTerminal(int(fd)) })
	}
	return is
}

// redirected reports whether the destination is a regular file after all, and its size.
func (d *direct) redirected() (size int64, is bool) {
	if info, err := d.file.Stat(); err == nil && info.Mode().IsRegular() {
		return info.Size(), true
	}
	return 0, false
}

func (d *direct) Sync() error {
	if _, is := d.redirected(); is {
		return d.file.Sync()
	}
	return nil
}

func (d *direct) Finish() error {
	err := d.Sync()
	if d.owned {
		err = errors.Join(err, d.file.Close())
	}
	return err
}

func (d *direct) Close() {
	if d.owned {
		_ = d.file.Close()
	}
}
