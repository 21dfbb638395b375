package follow

import (
	"fmt"
	"path/filepath"
	"slices"

	"github.com/braid-fabric/braid/connector/file/internal/listing"
)

// succeed passes a trail whose file was rewritten or removed to a fresh file that has its content.
func (s *scan) succeed(tr *trail) error {
	if tr.isFresh() || (!tr.Lost && !tr.removed) {
		return nil
	}
	// A copy comes before the file of the same name, which is then a new log even if it starts alike.
	for _, sameName := range []bool{false, true} {
		for _, fresh := range s.trails {
			if !fresh.isFresh() || fresh.Lost || fresh.replaced || (fresh.Path == tr.Path) != sameName || (!sameName && !mayBeCopy(fresh, tr)) {
				continue
			}
			if taken, err := s.offer(tr, fresh); taken || err != nil {
				return err
			}
		}
	}
	return nil
}

// mayBeCopy reports whether more than their content relates two files. Alone, that
// would also relate the files of two days on which the same thing happened.
func mayBeCopy(fresh, old *trail) bool {
	return (fresh.Inode != 0 && fresh.stamp().ID == old.stamp().ID && fresh.Modified == old.Modified) ||
		listing.IsRotation(fresh.Path, old.Origin) || listing.IsRotation(fresh.Path, old.Path) ||
		(old.Rewritten && fresh.Modified >= old.Modified && filepath.Dir(fresh.Path) == filepath.Dir(old.Path))
}

// offer reports whether a fresh file has taken over a trail.
func (s *scan) offer(tr, fresh *trail) (bool, error) {
	if ok, err := s.reach(fresh); !ok {
		return false, err
	}
	kinship, err := s.compare(tr, fresh, fresh.Size)
	if err != nil || kinship == unrelated {
		return false, err
	}
	if kinship == continues && fresh.Path == tr.Path {
		if intact, err := s.isIntact(tr, fresh, fresh.Size); err != nil {
			return false, err
		} else if !intact {
			kinship = diverges
		}
	}
	if kinship == diverges {
		if fresh.Path == tr.Path && !fresh.repeats {
			fresh.repeats, s.repeating = true, append(s.repeating, fresh)
		}
		return false, nil
	}
	if kinship == begins {
		if fresh.Path == tr.Path || !tr.Rewritten || tr.Format != "" {
			// It may be a copy that is still being made.
			if until := fresh.changedAt.Add(settle); s.now.Before(until) {
				fresh.heldUntil, tr.lostAt = until, s.now
			}
			return false, nil
		}
		// The log was read further between its copy and its truncation, so the copy has nothing new.
		c := s.content(fresh.file, tr.Hole, fresh.Size)
		size, err := c.size()
		if err != nil {
			return false, fresh.fail(err)
		}
		last, err := c.before(size)
		if err != nil {
			return false, fresh.fail(err)
		}
		sum, err := c.sum(0, 0, size)
		if err != nil {
			return false, fresh.fail(err)
		}
		tr.Offset, tr.Last, tr.Sum = size, markOf(size, last), sum
	}
	s.shut(tr)
	s.shut(fresh)
	tr.Path, tr.listed, tr.adrift = fresh.Path, fresh.listed, false
	tr.Lost, tr.Rewritten, tr.searched = false, false, 0
	s.see(tr, fresh.stamp())
	s.touch(tr)
	fresh.replaced = true
	return true, nil
}

// retire reports whether a trail has come to its end, and closes a file that has long been quiet.
func (s *scan) retire(tr *trail) bool {
	if tr.listed && s.inputs[tr.Input].isSet && tr.Drained && tr.quiet() > linger {
		s.shut(tr)
	}
	done := tr.Drained || (tr.leftover && tr.finished)
	switch {
	case tr.replaced:
	case tr.Lost && (tr.isFresh() || (s.scans > tr.lostInScan+1 && s.now.Sub(tr.lostAt) >= grace)):
		if s.reportLoss(tr); tr.Drained && tr.isRotated() { // If it turns up again, it has nothing new.
			s.Since = max(s.Since, tr.Modified)
		}
	case tr.Lost || tr.listed || !done || s.now.Sub(tr.changedAt) <= linger:
		return false
	case tr.adrift || tr.quiet() > forgetAfter:
		s.Since = max(s.Since, tr.Modified)
	default:
		s.shut(tr)
		return false
	}
	if s.shut(tr); s.changed != nil {
		s.changed[tr.Number] = nil
	}
	return true
}

// reportLoss warns if rows of a file that is gone were not read, or if some could have come at the last moment.
func (s *scan) reportLoss(tr *trail) {
	what := "was removed or replaced"
	if tr.Rewritten {
		what = "was truncated or rewritten"
	}
	replaced := slices.ContainsFunc(s.sightings, func(seen sighting) bool { return seen.Path == tr.Path })
	switch unread := tr.Size - tr.Hole - tr.Offset; {
	case tr.isFresh() && s.wasCompressed(tr):
	case !tr.Drained && unread > 0 && tr.Format == "":
		s.warn(tr, fmt.Sprintf("%s before its last %d bytes were read, and no copy of it was found: the rows in them are lost", what, unread))
	case !tr.Drained && tr.Size > 0:
		s.warn(tr, what+" before it was read to its end, and no copy of it was found: the rest of its rows are lost")
	case !tr.isFresh() && !tr.isRotated() && (replaced || !s.inputs[tr.Input].isSet):
		s.warn(tr, fmt.Sprintf("%s, and no copy of it was found: any rows that were written after its first %d bytes are lost", what, tr.Offset))
	}
}

// wasCompressed reports whether a file has left a compressed form of itself, which keeps its time to the second.
func (s *scan) wasCompressed(tr *trail) bool {
	for _, other := range s.byPath {
		if other.Origin == tr.Origin && listing.WithoutPacking(other.Path) != other.Path && other.Modified/1e9 == tr.Modified/1e9 {
			return true
		}
	}
	return false
}
