//go:build !windows

package listing

import (
	"io/fs"
	"os"
	"syscall"
)

// Open opens a file for reading. Others may still rename it or remove it.
func Open(path string) (*os.File, error) { return os.Open(path) }

// Stat follows symbolic links.
func Stat(path string) (Stamp, error) { return stampOf(os.Stat(path)) }

// StatOpen is Stat for an open file.
func StatOpen(file *os.File) (Stamp, error) { return stampOf(file.Stat()) }

func stampOf(info fs.FileInfo, err error) (Stamp, error) {
	if err != nil {
		return Stamp{}, err
	}
	raw := info.Sys().(*syscall.Stat_t)
	return newStamp(info, ID{uint64(raw.Dev), raw.Ino}, raw.Nlink == 0), nil //nolint:unconvert // Dev is narrower on some systems.
}
