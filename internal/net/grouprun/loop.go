// Package grouprun runs group control in real time: a [Receiver] at each sink
// and an [Uplink] at each source.
//
// Each has one goroutine, which exists only while it has members. The callbacks
// of a member are called from that goroutine or from Add, one at a time, and
// never after Remove has returned. They must not block, nor call Add, Remove or
// SetRate. Reading a grant and handling a message take none of the locks that
// are held during callbacks.
package grouprun

import (
	"sync"
	"time"

	"github.com/braid-fabric/braid/transport/cc"
)

// A loop calls step under its lock, at the times that step asks for, until
// step reports that there are no members.
type loop struct {
	start time.Time
	wake  chan struct{}
	step  func(now cc.Time) (next cc.Time, more bool)

	mu              sync.Mutex
	running, closed bool
	done            sync.WaitGroup
}

func (l *loop) init(step func(cc.Time) (cc.Time, bool)) {
	l.start, l.wake, l.step = time.Now(), make(chan struct{}, 1), step
}

func (l *loop) now() cc.Time { return cc.Time(time.Since(l.start)) }

// stepLocked takes a step at once, so that a new member starts with a grant,
// and sees that the goroutine runs.
func (l *loop) stepLocked() {
	if l.closed {
		return
	}
	l.step(l.now())
	if l.running {
		l.poke()
		return
	}
	l.running = true
	l.done.Go(l.run)
}

func (l *loop) poke() {
	select {
	case l.wake <- struct{}{}:
	default:
	}
}

func (l *loop) run() {
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	for {
		var next cc.Time
		l.mu.Lock()
		more := !l.closed
		if more {
			next, more = l.step(l.now())
		}
		l.running = more
		l.mu.Unlock()
		if !more {
			return
		}
		timer.Reset(next.Sub(l.now()))
		select {
		case <-timer.C:
		case <-l.wake:
		}
	}
}

// Close ends the goroutine and waits for it. No callback is made afterwards.
func (l *loop) Close() {
	l.mu.Lock()
	l.closed = true
	l.mu.Unlock()
	l.poke()
	l.done.Wait()
}
