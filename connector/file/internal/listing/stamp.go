package listing

import (
	"io/fs"
	"time"
)

// An ID tells a file from all others that exist at the same time, under whatever name.
// It is zero on a file system that has no such numbers.
type ID struct{ Device, Number uint64 }

// A Stamp is what can be known of a file without reading it.
type Stamp struct {
	ID       ID
	Size     int64
	Modified int64 // In nanoseconds since 1970.
	Kind     fs.FileMode
	// Removed says that an open file has no name any more.
	Removed bool
}

// Same reports whether two stamps are of one file, which was not written in between.
func (s Stamp) Same(other Stamp) bool {
	return s.ID == other.ID && s.Alike(other)
}

// Alike is Same for a file system whose IDs may change.
func (s Stamp) Alike(other Stamp) bool { return s.Size == other.Size && s.Modified == other.Modified }

// Age returns the time since the file was written.
func (s Stamp) Age() time.Duration { return time.Since(time.Unix(0, s.Modified)) }

func newStamp(info fs.FileInfo, id ID, removed bool) Stamp {
	if id.Number == 0 {
		id = ID{}
	}
	return Stamp{id, info.Size(), info.ModTime().UnixNano(), info.Mode().Type(), removed}
}
