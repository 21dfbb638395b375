package disk

import (
	"errors"

	"golang.org/x/sys/unix"
)

func renameExclusive(from, to string) error {
	err := unix.Renameat2(unix.AT_FDCWD, from, unix.AT_FDCWD, to, unix.RENAME_NOREPLACE)
	if errors.Is(err, unix.EPERM) { // Some sandboxes answer so to a call that they do not know.
		return errors.ErrUnsupported
	}
	return err
}

func free(dir string) (uint64, error) {
	var status unix.Statfs_t
	err := unix.Statfs(dir, &status)
	return status.Bavail * uint64(status.Frsize), err
}
