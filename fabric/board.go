package fabric

import (
	"cmp"
	"slices"
	"strings"
	"sync"
)

// maxFinished bounds the finished links that a long-lived node remembers.
const maxFinished = 4096

// A board collects what [Status] reports.
type board struct {
	mu       sync.Mutex
	active   map[*link]struct{}
	finished []finishedLink
	waits    map[*Wait]struct{}
}

type finishedLink struct {
	Link
	incoming bool
}

func (b *board) add(l *link) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.active == nil {
		b.active = map[*link]struct{}{}
	}
	b.active[l] = struct{}{}
	if l.returns {
		b.finished = slices.DeleteFunc(b.finished, func(old finishedLink) bool {
			return old.Peer == l.peer && old.Stream == l.stream && old.incoming == l.incoming
		})
	}
}

func (b *board) drop(l *link) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.active, l)
}

// finish keeps a link's last figures, and lets go of its stream.
func (b *board) finish(l *link, state LinkState) {
	last := l.snapshot()
	last.State = state
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.active, l)
	b.finished = append(b.finished[max(len(b.finished)+1-maxFinished, 0):], finishedLink{last, l.incoming})
}

// wait lists a new call on a stream until done is called, and forgets the
// finished links of its forerunners. describe says whom the call lacks.
func (b *board) wait(stream string, incoming bool) (describe func(string), done func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.finished = slices.DeleteFunc(b.finished, func(l finishedLink) bool { return l.Stream == stream && l.incoming == incoming })
	if b.waits == nil {
		b.waits = map[*Wait]struct{}{}
	}
	w := &Wait{Stream: stream}
	b.waits[w] = struct{}{}
	describe = func(whom string) {
		b.mu.Lock()
		defer b.mu.Unlock()
		w.For = whom
	}
	return describe, func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		delete(b.waits, w)
	}
}

func (b *board) status() Status {
	status := Status{Incoming: []Link{}, Outgoing: []Link{}}
	add := func(l Link, incoming bool) {
		if incoming {
			status.Incoming = append(status.Incoming, l)
		} else {
			status.Outgoing = append(status.Outgoing, l)
		}
	}
	b.mu.Lock()
	for l := range b.active {
		add(l.snapshot(), l.incoming)
	}
	for _, l := range b.finished {
		add(l.Link, l.incoming)
	}
	for w := range b.waits {
		if w.For != "" {
			status.Waiting = append(status.Waiting, *w)
		}
	}
	b.mu.Unlock()
	byName := func(a, b Link) int {
		return cmp.Or(strings.Compare(a.Stream, b.Stream), strings.Compare(a.Peer, b.Peer))
	}
	slices.SortFunc(status.Incoming, byName)
	slices.SortFunc(status.Outgoing, byName)
	slices.SortFunc(status.Waiting, func(a, b Wait) int { return strings.Compare(a.Stream, b.Stream) })
	return status
}
