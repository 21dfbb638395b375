package join

import (
	"io"

	"github.com/apache/arrow/go/v15/arrow"
)

// A groupRun is a file of partial results, in the order of their keys. It is written, and then read once.
type groupRun struct {
	codec   blockCodec
	level   int // How often its groups have been merged.
	storage spillStorage
	size    int64

	// block, unless it is nil, is the one from start to end in the file. Done counts its rows that have been taken.
	block      *batch
	start, end int64
	done       int
}

func newGroupRun(partials *feed, level int) *groupRun {
	return &groupRun{codec: blockCodec{feed: partials}, level: level}
}

func (r *groupRun) create() (err error) {
	if j := r.codec.feed.job; r.storage == nil {
		r.storage, err = j.createSpill(j.spillDirectory())
	}
	return err
}

// write adds a block that depends on no other, so that a snapshot can leave out those that have been read.
func (r *groupRun) write(partials arrow.Record) error {
	defer r.codec.forget()
	err := r.create()
	if err == nil {
		var size int64
		size, err = r.codec.write(r.storage, partials, nil)
		r.size += size
	}
	return r.codec.feed.spillError(err)
}

// read makes sure that there is a block with rows to take, unless the file is at its end.
func (r *groupRun) read() error {
	if r.block != nil && r.done >= r.block.rows {
		r.block.release()
		r.block, r.start, r.done = nil, r.end, 0
	}
	if r.block != nil || r.start == r.size {
		return nil
	}
	defer r.codec.forget()
	rest := io.NewSectionReader(r.storage, r.start, r.size-r.start)
	block, notes, err := r.codec.read(rest)
	if err != nil {
		return r.codec.feed.spillError(err)
	}
	notes.Release()
	length, err := rest.Seek(0, io.SeekCurrent)
	r.block, r.end = block, r.start+length
	return err
}

func (r *groupRun) archive(a *archive) {
	left := r.size - r.start
	number(a, &r.level, &r.done)
	number(a, &left)
	if a.expect(left >= 0 && r.done >= 0); a.loading() {
		r.size = left
		a.check(r.codec.feed.spillError(r.create()))
	}
	a.spilled(r.codec.feed, r.storage, r.start, r.size)
}

func (r *groupRun) close() {
	if r.block != nil {
		r.block.release()
	}
	if r.storage != nil {
		_ = r.storage.Close()
	}
	r.block, r.storage = nil, nil
}
