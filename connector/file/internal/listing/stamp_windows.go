package listing

import (
	"io/fs"
	"os"

	"golang.org/x/sys/windows"
)

// Open opens a file for reading. Unlike os.Open, it lets the file's writer rename it or remove it.
func Open(path string) (*os.File, error) { return open(path, windows.GENERIC_READ) }

func open(path string, access uint32) (*os.File, error) {
	const shared = windows.FILE_SHARE_READ | windows.FILE_SHARE_WRITE | windows.FILE_SHARE_DELETE
	name, err := windows.UTF16PtrFromString(path)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	handle, err := windows.CreateFile(name, access, shared, nil, windows.OPEN_EXISTING, windows.FILE_FLAG_BACKUP_SEMANTICS, 0)
	if err != nil {
		return nil, &fs.PathError{Op: "open", Path: path, Err: err}
	}
	return os.NewFile(uintptr(handle), path), nil
}

// Stat follows symbolic links. Only a handle gives a file's number, and its size while it is written.
func Stat(path string) (Stamp, error) {
	info, err := os.Stat(path)
	if err != nil {
		return Stamp{}, err
	}
	if !info.Mode().IsRegular() && !info.IsDir() {
		return newStamp(info, ID{}, false), nil
	}
	file, err := open(path, windows.FILE_READ_ATTRIBUTES)
	if err != nil {
		return Stamp{}, err
	}
	defer file.Close()
	return StatOpen(file)
}

// StatOpen is Stat for an open file.
func StatOpen(file *os.File) (Stamp, error) {
	info, err := file.Stat()
	if err != nil {
		return Stamp{}, err
	}
	var raw windows.ByHandleFileInformation
	if windows.GetFileInformationByHandle(windows.Handle(file.Fd()), &raw) != nil { // A pipe or a console.
		return newStamp(info, ID{}, false), nil
	}
	id := ID{uint64(raw.VolumeSerialNumber), uint64(raw.FileIndexHigh)<<32 | uint64(raw.FileIndexLow)}
	return newStamp(info, id, raw.NumberOfLinks == 0), nil
}
