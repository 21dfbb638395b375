package join

import "github.com/braid-fabric/braid/internal/arrow/keys"

// A bandStore holds one side's rows in time order, chained by hash from the
// newest back. A chain ends where it leaves the queue, so rows expire without
// any work for their key, and a key that goes quiet leaves nothing behind.
type bandStore struct {
	entries fifo[bandEntry]
	buckets []int64
	pinned  int64 // The size of the batches that the entries are in.
}

type bandEntry struct {
	rowAt
	from, to int64
	hash     uint64
	older    int64
	matched  bool
}

// bandEntrySize allows for the buckets and for the queue's spare room.
const bandEntrySize = 96

func (s *bandStore) bytes() int64 { return s.pinned + bandEntrySize*int64(s.entries.len()) }

// excess leaves out the batches at both ends, which even a few rows can pin.
func (s *bandStore) excess() int64 {
	if s.entries.len() == 0 {
		return 0
	}
	return bandEntrySize*int64(s.entries.len()) + max(s.pinned-s.entries.front().b.size-s.entries.back().b.size, 0)
}

func (s *bandStore) push(e bandEntry) {
	if s.entries.len() == 0 || s.entries.back().b != e.b {
		e.b.retain()
		s.pinned += e.b.size
	}
	if s.entries.len() >= len(s.buckets) {
		s.buckets = make([]int64, max(2*len(s.buckets), 64))
		for number := s.entries.next() - int64(s.entries.len()); number < s.entries.next(); number++ {
			s.chain(s.entries.at(number), number)
		}
	}
	s.chain(&e, s.entries.next())
	s.entries.push(e)
}

func (s *bandStore) chain(e *bandEntry, number int64) {
	bucket := &s.buckets[e.hash&uint64(len(s.buckets)-1)]
	e.older, *bucket = *bucket, number
}

func (s *bandStore) pop() {
	b := s.entries.front().b
	if s.entries.pop(); s.entries.len() == 0 || s.entries.front().b != b {
		s.pinned -= b.size
		b.release()
	}
}

func (s *bandStore) discard() {
	for s.entries.len() > 0 {
		s.pop()
	}
}

// newest returns the last stored row that matches probe, or nil.
func (s *bandStore) newest(probe *bandEntry) *bandEntry {
	if s.entries.len() == 0 {
		return nil
	}
	return s.find(s.buckets[probe.hash&uint64(len(s.buckets)-1)], probe)
}

// older returns the match of probe before found, or nil.
func (s *bandStore) older(found, probe *bandEntry) *bandEntry { return s.find(found.older, probe) }

func (s *bandStore) find(number int64, probe *bandEntry) *bandEntry {
	for s.entries.holds(number) {
		e := s.entries.at(number)
		if e.hash == probe.hash && e.from <= probe.to && probe.from <= e.to &&
			(e.b.key == nil || keys.Compare(e.b.key, int(e.row), probe.b.key, int(probe.row)) == 0) {
			return e
		}
		number = e.older
	}
	return nil
}
