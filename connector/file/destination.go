package file

import (
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/term"
)

// destination is where output goes. A regular file is written under a hidden
// name beside its final one; anything else is written as it is.
type destination struct {
	io.Writer
	file    *os.File // if it is one
	owned   bool
	final   string // empty unless file has a temporary name
	written int64
	// flushing counts the bytes that are on their way to the disk.
	flushing int64
}

func (d *destination) Write(p []byte) (int, error) {
	n, err := d.Writer.Write(p)
	d.written += int64(n)
	// The disk works while the rest is made, so that the sync at the end is short.
	const step = 4 << 20
	if whole := d.written &^ (step - 1); d.final != "" && whole > d.flushing {
		startWriteback(d.file, d.flushing, whole-d.flushing)
		d.flushing = whole
	}
	return n, err
}

func (d *destination) isTerminal() bool {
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

// isDescriptor reports whether path names a file that this process has open,
// which must be written to and not replaced.
func isDescriptor(path string) bool {
	return path == "/dev/stdout" || path == "/dev/stderr" || strings.HasPrefix(path, "/dev/fd/") || strings.HasPrefix(path, "/proc/self/fd/")
}

func openDestination(path string, stdout io.Writer) (*destination, error) {
	if isStandard(path) || path == "/dev/stdout" {
		if stdout == nil {
			stdout = os.Stdout
		}
		file, _ := stdout.(*os.File)
		return &destination{Writer: stdout, file: file}, nil
	}
	info, err := os.Stat(path)
	if err == nil && (!info.Mode().IsRegular() || isDescriptor(path)) {
		file, err := os.OpenFile(path, os.O_WRONLY|os.O_APPEND, 0)
		return &destination{Writer: file, file: file, owned: true}, err
	}
	final, err := resolve(path)
	if err != nil {
		return nil, err
	}
	file, err := createBeside(final, info)
	return &destination{Writer: file, file: file, owned: true, final: final}, err
}

// resolve follows symbolic links, also to a file that is not there yet.
func resolve(path string) (string, error) {
	for range 40 {
		target, err := os.Readlink(path)
		if err != nil {
			return path, nil // it is no link
		}
		if !filepath.IsAbs(target) {
			folder, _ := filepath.Split(path)
			target = folder + target // not cleaned, as the folder may be a link too
		}
		path = target
	}
	return "", errors.New("too many levels of symbolic links")
}

// createBeside makes a hidden file that can replace final, which may exist as old.
func createBeside(final string, old fs.FileInfo) (*os.File, error) {
	folder, name := filepath.Split(final)
	name = folder + "." + strings.ToValidUTF8(name[:min(len(name), 200)], "") + "." + rand.Text()[:8] + ".partial"
	mode := fs.FileMode(0o666)
	if old != nil {
		mode = old.Mode().Perm()
	}
	file, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err == nil && old != nil {
		_ = file.Chmod(mode) // undo the umask, where the file system has modes
	}
	return file, err
}

// prepare makes what was written durable.
func (d *destination) prepare() (err error) {
	if d.file == nil {
		return nil
	}
	if info, statErr := d.file.Stat(); statErr == nil && info.Mode().IsRegular() {
		err = d.file.Sync()
	}
	if d.owned {
		err = errors.Join(err, d.file.Close())
	}
	return err
}

// publish gives the file its final name, in place of any file that has it.
func (d *destination) publish() error { return rename(d.file.Name(), d.final) }

// publishNew gives the file a name, or returns fs.ErrExist if that is taken.
func (d *destination) publishNew(name string) error {
	// Unlike a rename, a link fails if the name is taken. Where the file system
	// has no links, an empty file holds the name until the rename replaces it.
	err := os.Link(d.file.Name(), name)
	if err == nil {
		folder, _ := filepath.Split(name)
		_ = os.Remove(d.file.Name()) // At worst a hidden second name stays.
		return syncFolder(folder + ".")
	} else if errors.Is(err, fs.ErrExist) {
		return err
	}
	holder, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	return errors.Join(holder.Close(), rename(d.file.Name(), name))
}

func rename(from, to string) error {
	if err := os.Rename(from, to); err != nil {
		return err
	}
	folder, _ := filepath.Split(to)
	return syncFolder(folder + ".")
}

func syncFolder(path string) error {
	if runtime.GOOS == "windows" { // which cannot, and journals the rename
		return nil
	}
	folder, err := os.Open(path)
	if errors.Is(err, fs.ErrPermission) { // a drop box
		return nil
	} else if err != nil {
		return err
	}
	defer folder.Close()
	if err := folder.Sync(); !errors.Is(err, syscall.EINVAL) && !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	return nil
}

func (d *destination) abort() {
	if d.owned {
		_ = d.file.Close()
	}
	if d.final != "" {
		_ = os.Remove(d.file.Name())
	}
}
