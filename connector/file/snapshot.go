package file

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file/internal/listing"
)

var _ connector.Snapshotter = Source{}

// Snapshot returns a source of just the files that there are now. Its version is made from
// the settings, and from each file's name, size and time. It reads no file.
func (s Source) Snapshot(ctx context.Context) (connector.Snapshotter, string, error) {
	settings, err := s.parse()
	switch {
	case err != nil:
		return nil, "", err
	case s.Follow || slices.Contains(s.Paths, "-"):
		return nil, "", usagef("stdin and files that are followed cannot be read again for each sink; use 'braid send', or serve a folder into which they are written")
	case s.BadRows != nil:
		return nil, "", usagef("`bad-rows` cannot be used for files that are read again for each sink; convert them once with 'braid cat', and serve the result")
	}
	r := &reader{table: newTable(settings), ctx: ctx}
	if _, err := r.list(); err != nil {
		return nil, "", err
	}
	version := sha256.New()
	fmt.Fprintf(version, "1 %q", s.Describe())
	for _, m := range r.members {
		if m.stamp == (listing.Stamp{}) || s.fixed != nil {
			m.stamp, err = listing.Stat(m.path)
		}
		if err == nil && !m.stamp.Kind.IsRegular() {
			err = errors.New("it is no regular file, and so cannot be read again for each sink")
		}
		if err != nil {
			return nil, "", m.fail(err)
		}
		fmt.Fprintf(version, " %q %d %d", m.path, m.stamp.Size, m.stamp.Modified)
	}
	s.fixed = r.members
	return s, fmt.Sprintf("%x", version.Sum(nil)), nil
}

// fixedMembers returns the files of a snapshot, for one reader to use.
func (s Source) fixedMembers() []*member {
	members := make([]*member, len(s.fixed))
	for i, m := range s.fixed {
		members[i] = new(*m)
	}
	return members
}
