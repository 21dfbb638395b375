package fabric

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
	"unicode"
	"unicode/utf8"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/transport"
)

// The list of revoked names may be read while somebody is writing it. So a name is
// barred as soon as it is seen, but let in again only once the file has settled
// without it. While a name is in doubt its holder is told to try again, and loses nothing.

const (
	// The file is polled, which works on any file system and through replaced symbolic links.
	revokedPoll = 100 * time.Millisecond
	// revokedSettle is how long a file must stay as it is to count as whole, or as lost.
	revokedSettle  = 3 * time.Second
	maxRevokedFile = 1 << 20
)

var errUndecided = errors.New("the list of revoked names is being changed, or cannot be read")

// A revocationList is what the file says, as far as can be trusted. It never changes.
type revocationList struct {
	// barred has true for a name that is revoked, and false for one that is in doubt.
	barred map[string]bool
	// lost says that the file cannot be read, so that every name is in doubt.
	lost bool
	// replaced is closed when there is a newer list.
	replaced chan struct{}
}

// A reading is the outcome of one look at the file.
type reading struct{ text, fault string }

// revocations follows the file of [Config.Revoked].
type revocations struct {
	path string
	log  *zap.Logger
	// changed is called after each change of the list.
	changed func()
	list    atomic.Pointer[revocationList]
	// members has the listed names that were used with the cluster key.
	members sync.Map

	mu      sync.Mutex
	last    reading
	since   time.Time
	settled bool
}

// openRevocations reads the file for the first time. Without a path, nothing is revoked.
func openRevocations(path string, log *zap.Logger) (*revocations, error) {
	r := &revocations{path: path, log: log, changed: func() {}, settled: true}
	r.list.Store(&revocationList{replaced: make(chan struct{})})
	if path == "" {
		return r, nil
	}
	if r.last = readRevoked(path); r.last.fault != "" {
		return nil, fmt.Errorf("%w: `revoked`: %s; an empty file revokes nothing", ErrConfig, r.last.fault)
	}
	r.update()
	return r, nil
}

// enforce lets restricted keys in at an endpoint, for as long as they count. It comes before any look.
func (r *revocations) enforce(endpoint *transport.Endpoint) {
	r.changed = func() { endpoint.Screen(r.admit) }
	r.changed()
}

// admit returns nil if a restricted key counts. It does not block.
func (r *revocations) admit(rights Rights) error {
	list := r.list.Load()
	switch revoked, barred := list.barred[rights.Name]; {
	case revoked:
		return fmt.Errorf("%w: %s is on the list", ErrRevoked, rights.Name)
	case barred || list.lost:
		return errUndecided
	}
	return nil
}

func (s sessions) Revoked(name string) (bool, <-chan struct{}) {
	list := s.fabric.revocations.list.Load()
	return list.barred[name], list.replaced
}

// noteMember warns, once, of a listed name that the list cannot keep out.
func (r *revocations) noteMember(name string) {
	if !r.list.Load().barred[name] {
		return
	}
	if _, warned := r.members.LoadOrStore(name, true); !warned {
		r.log.Warn("a peer with a revoked name is let in, because it has the cluster key; only restricted keys can be revoked", zap.String("name", name))
	}
}

func (r *revocations) follow(ctx context.Context) {
	if r.path == "" {
		return
	}
	poll := time.NewTicker(revokedPoll)
	defer poll.Stop()
	for {
		select {
		case <-poll.C:
			r.look()
		case <-ctx.Done():
			return
		}
	}
}

// look reads the file. It compares the content, since a change may leave the size and the time as they were.
func (r *revocations) look() {
	if r.path == "" {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch now := readRevoked(r.path); {
	case now != r.last:
		// A file that stays unreadable, for whatever reasons, gains no more time.
		if now.fault == "" || r.last.fault == "" {
			r.since, r.settled = time.Now(), false
		}
		r.last = now
	case !r.settled && time.Since(r.since) >= revokedSettle:
		r.settled = true
	default:
		return
	}
	r.update()
}

// update makes the list from the last reading, and reports what has changed.
func (r *revocations) update() {
	old := r.list.Load()
	next := &revocationList{barred: old.barred, lost: old.lost || r.settled}
	if r.last.fault == "" {
		next = old.after(r.last.text, r.settled)
	}
	next.replaced = make(chan struct{})
	r.list.Store(next)
	close(old.replaced)
	r.report(old, next)
	r.changed()
}

// after returns the list that follows l, once the file has this text.
func (l *revocationList) after(text string, settled bool) *revocationList {
	next := &revocationList{barred: map[string]bool{}, lost: l.lost && !settled}
	if !settled || cutShort(text) {
		for name := range l.barred {
			next.barred[name] = false
		}
	}
	for line := range strings.Lines(text) {
		name, _, _ := strings.Cut(line, "#")
		if name = strings.TrimSpace(name); name != "" {
			// Without its line break, this may be the start of a longer name.
			next.barred[name] = settled || !cutShort(line) || next.barred[name] || l.barred[name]
		}
	}
	return next
}

func cutShort(text string) bool { return text != "" && !strings.HasSuffix(text, "\n") }

func (r *revocations) report(old, next *revocationList) {
	names := func(of *revocationList, chosen func(name string) bool) []string {
		return slices.DeleteFunc(slices.Sorted(maps.Keys(of.barred)), func(name string) bool { return !chosen(name) })
	}
	file := zap.String("file", r.path)
	if added := names(next, func(name string) bool { return next.barred[name] && !old.barred[name] }); len(added) > 0 {
		r.log.Warn("these names are revoked, and their keys are refused", zap.Strings("names", added), file)
	}
	if lifted := names(old, func(name string) bool { _, barred := next.barred[name]; return !barred }); len(lifted) > 0 {
		r.log.Warn("these names are no longer revoked", zap.Strings("names", lifted), file)
	}
	if held := names(next, func(name string) bool { return !next.barred[name] }); len(held) > 0 && r.settled && r.last.fault == "" {
		r.log.Warn("the list of revoked names looks cut short, so these stay barred; end its last line with a line break", zap.Strings("names", held), file)
	}
	if next.lost && !old.lost {
		r.log.Warn("the list of revoked names cannot be read, so all restricted keys must wait until it can", zap.String("error", r.last.fault))
	} else if old.lost && !next.lost {
		r.log.Warn("the list of revoked names can be read again", file)
	}
}

func readRevoked(path string) reading {
	text, err := readSmallFile(path, maxRevokedFile)
	if err != nil {
		return reading{fault: err.Error()}
	}
	// A name that is garbled, as in UTF-16 or by a crash, would revoke nothing.
	garbled := func(c rune) bool { return !unicode.IsPrint(c) && !unicode.IsSpace(c) }
	for i, line := range strings.Split(text, "\n") {
		if name, _, _ := strings.Cut(line, "#"); !utf8.ValidString(name) || strings.ContainsFunc(name, garbled) {
			return reading{fault: fmt.Sprintf("%s, line %d: it is not plain text in UTF-8", path, i+1)}
		}
	}
	return reading{text: text}
}

// readSmallFile reads a regular file of text, without a byte order mark.
func readSmallFile(path string, limit int64) (string, error) {
	// Opening a pipe would block.
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return "", fmt.Errorf("%s is not a regular file", path)
	}
	file, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, limit+1))
	if err == nil && int64(len(text)) > limit {
		err = fmt.Errorf("%s is larger than %d bytes", path, limit)
	}
	return strings.TrimPrefix(string(text), "\ufeff"), err
}
