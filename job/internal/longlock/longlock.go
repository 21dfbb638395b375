// Package longlock has a lock that may be held for as long as a full disk takes to get room.
package longlock

import "sync"

// A Lock is a mutex whose waiters sleep on a condition. Unlike those of a sync.Mutex, they
// let the virtual time of a test go on while the holder waits for it. The zero value is free.
type Lock struct {
	mu    sync.Mutex
	freed sync.Cond
	held  bool
}

// Lock waits until the lock is free, and takes it.
func (l *Lock) Lock() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.freed.L == nil {
		l.freed.L = &l.mu
	}
	for l.held {
		l.freed.Wait()
	}
	l.held = true
}

// Unlock frees the lock.
func (l *Lock) Unlock() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.held = false
	l.freed.Signal()
}
