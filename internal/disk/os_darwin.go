package disk

import "golang.org/x/sys/unix"

func renameExclusive(from, to string) error { return unix.RenamexNp(from, to, unix.RENAME_EXCL) }

func free(dir string) (uint64, error) {
	var status unix.Statfs_t
	err := unix.Statfs(dir, &status)
	return status.Bavail * uint64(status.Bsize), err
}
