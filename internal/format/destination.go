package format

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"

	"golang.org/x/term"

	"github.com/braid-fabric/braid/internal/suggest"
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

// commit makes the output durable, and gives it its name.
func (d *destination) commit() error {
	if d.file == nil {
		return nil
	}
	var err error
	if info, statErr := d.file.Stat(); statErr == nil && info.Mode().IsRegular() {
		err = d.file.Sync()
	}
	if d.owned {
		err = errors.Join(err, d.file.Close())
	}
	if d.final == "" || err != nil {
		return err
	}
	if err := os.Rename(d.file.Name(), d.final); err != nil {
		return err
	}
	folder, _ := filepath.Split(d.final)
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

// CheckOutput reports, before any work is done, an output that cannot be written
// or that is one of the inputs.
func CheckOutput(path string, inputs []string, options WriteOptions) error {
	if _, err := options.resolve(path); err != nil {
		return err
	}
	name := outputName(path)
	for _, input := range inputs {
		if options.Overwrites(path, input) {
			return usagef("the output %s is also an input; write to another file", name)
		}
	}
	info, err := os.Stat(path)
	switch {
	case isStandard(path) || isDescriptor(path):
		return nil
	case (err == nil && info.IsDir()) || os.IsPathSeparator(path[len(path)-1]):
		return usagef("the output %s is a folder; name a file in it", name)
	case err == nil && !info.Mode().IsRegular():
		return nil
	}
	d, err := openDestination(path, nil)
	if err != nil {
		return outputError(path, err)
	}
	d.abort()
	return nil
}

// Overwrites reports whether an output at path is the same regular file as other,
// or would be once it is made. "-" is stdout for path, and stdin for other.
func (o WriteOptions) Overwrites(path, other string) bool {
	info, err := statOr(path, o.Stdout, os.Stdout)
	if err != nil {
		absolute, _ := filepath.Abs(path)
		otherAbsolute, _ := filepath.Abs(other)
		return !isStandard(path) && absolute == otherAbsolute
	}
	otherInfo, err := statOr(other, nil, os.Stdin)
	return err == nil && info.Mode().IsRegular() && os.SameFile(info, otherInfo)
}

// statOr describes a path, or for "-" the stream that it stands for.
func statOr(path string, given io.Writer, standard *os.File) (fs.FileInfo, error) {
	if !isStandard(path) {
		return os.Stat(path)
	}
	if given != nil {
		standard, _ = given.(*os.File)
	}
	return standard.Stat()
}

func outputName(path string) string {
	if isStandard(path) {
		return "stdout"
	}
	return suggest.Printable(path)
}

func outputError(path string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("cannot write %s: its folder is missing: %w", outputName(path), withoutPath(err))
	}
	return fmt.Errorf("cannot write %s: %w", outputName(path), withoutPath(err))
}
