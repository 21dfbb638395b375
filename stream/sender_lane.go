package stream

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/internal/arrow/arrowipc"
	"github.com/braid-fabric/braid/transport/cc"
)

// The pause between attempts to connect doubles from one to the other.
const (
	firstRetry = 20 * time.Millisecond
	lastRetry  = time.Second
)

// The sink is told often what the source has waited for, but seldom while that
// would be much of the traffic, as it is for a few live rows.
const (
	waitsOften, waitsSeldom = 100 * time.Millisecond, 2 * time.Second
	waitsTraffic            = 16 << 10
)

// sendLane is one connection of a Sender.
type sendLane struct {
	conn          net.Conn
	work          bell
	answered      bool  // the sink has spoken on it
	ready         bool  // the sink has welcomed it
	sent, carried int64 // the cost of the frames given to it, and of those that arrived
	ping          int64 // waits for its pong
	writing       bool
	local         bool // its path is known to be within one site
	saidLastWord  bool
}

// keepLane connects again and again until the stream is over.
func (s *Sender) keepLane(number int) {
	for retry := firstRetry; ; retry = min(2*retry, s.config.longestRetry()) {
		began := time.Now()
		err := s.runLane(number)
		s.mu.Lock()
		if errors.Is(err, ErrRefused) { // Dialling again would not help.
			s.end(err, s.farewell(err))
		}
		over := s.err != nil
		if !over {
			s.lastErr = err
		}
		s.mu.Unlock()
		if time.Since(began) > lastRetry {
			retry = firstRetry
		}
		if over || !pause(s.lanesCtx, retry) {
			return
		}
	}
}

// runLane makes one connection, and returns why it ended.
func (s *Sender) runLane(number int) error {
	conn, err := s.dial(s.lanesCtx)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithCancelCause(s.lanesCtx)
	defer cancel(nil)
	lane := &sendLane{conn: conn, work: newBell()}
	s.mu.Lock()
	s.lanes = append(s.lanes, lane)
	s.shareRate()
	s.mu.Unlock()

	var halves sync.WaitGroup
	halves.Go(func() { cancel(s.readLane(lane)) })
	halves.Go(func() { cancel(s.writeLane(ctx, lane, number)) })
	<-ctx.Done()
	hangUp(conn)
	halves.Wait()
	s.loseLane(lane, context.Cause(ctx))
	return context.Cause(ctx)
}

func (s *Sender) loseLane(lane *sendLane, cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.lanes = slices.DeleteFunc(s.lanes, func(l *sendLane) bool { return l == lane })
	if s.err != nil {
		if lane.saidLastWord || len(s.lanes) == 0 {
			s.stopLanes()
		}
		return
	}
	if lane.ready {
		s.stats.Breaks++
		s.config.Logger.Info("lost a connection to the sink; reconnecting", zap.String("stream", s.offer.Stream), zap.Error(cause))
	}
	s.unsent = frameQueue{}
	for _, f := range s.unacked {
		if f.lane == lane || f.lane == nil {
			f.lane = nil
			s.unsent.push(f)
		}
	}
	s.shareRate()
	s.watchOutage()
	s.dispatch()
}

// watchOutage runs the timeout while the sink is not heard on any connection.
func (s *Sender) watchOutage() {
	if s.err != nil || slices.ContainsFunc(s.lanes, func(l *sendLane) bool { return l.answered }) {
		s.outage.stop()
		return
	}
	s.outage.start(&s.mu, s.config.patience(), func() {
		err := fmt.Errorf("%w: no connection to the sink for %s", ErrTimeout, s.config.Timeout)
		if s.stats.Ended {
			err = fmt.Errorf("%w, so whether it committed is not known", err)
		}
		if s.lastErr != nil {
			err = fmt.Errorf("%w: %w", err, s.lastErr)
		}
		if s.durable() {
			err = goneError{err}
		}
		s.end(err, s.farewell(err))
		s.stopLanes()
	})
}

// shareRate divides the rate evenly, as frames are.
func (s *Sender) shareRate() {
	for _, lane := range s.lanes {
		if limited, ok := lane.conn.(interface{ SetRateLimit(cc.Rate) }); ok {
			limited.SetRateLimit(s.rate / cc.Rate(len(s.lanes)))
		}
	}
}

// leastLoaded returns the lane that gets the next frame: of those that are free,
// the one with least in flight. A lane whose send buffer is full thus holds up
// no other, and one with a large buffer does not swallow the window.
func (s *Sender) leastLoaded() (best *sendLane) {
	for _, lane := range s.lanes {
		if lane.ready && !lane.writing && (best == nil || lane.sent-lane.carried < best.sent-best.carried) {
			best = lane
		}
	}
	return best
}

// dispatch wakes whoever can go on.
func (s *Sender) dispatch() {
	for s.offset < s.status.limit && s.err == nil {
		note := s.notes.next()
		if note == nil {
			break
		}
		s.place(note)
	}
	held := s.corked && s.hasRoom() && s.unsent.cost < minFrame
	if lane := s.leastLoaded(); lane != nil && s.unsent.first() != nil && !held {
		lane.work.ring()
	}
	// Waking the writer for a few frames at a time saves switches.
	if s.blocked && s.hasRoom() && s.unsent.cost <= s.runAhead()/2 {
		s.room.ring()
	}
}

func (s *Sender) writeLane(ctx context.Context, lane *sendLane, number int) error {
	h := s.hello
	h.Lane, h.Joined = number, isClosed(s.welcomed)
	if _, err := lane.conn.Write(h.frame()); err != nil {
		return err
	}
	w := frameWriter{sink: arrowipc.Gatherer{Sink: lane.conn}}
	var frames []*frame
	for ctx.Err() == nil {
		var control []byte
		if control, frames = s.nextForLane(lane, frames[:0]); control == nil && len(frames) == 0 {
			select {
			case <-lane.work:
			case <-ctx.Done():
			}
			continue
		}
		written, err := w.write(control, frames...)
		s.wireBytes.Add(written)
		for _, f := range frames {
			f.release()
		}
		if clear(frames); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// nextForLane returns what a lane writes next: control frames, and retained
// ordered ones. Small frames that are waiting go out together.
func (s *Sender) nextForLane(lane *sendLane, frames []*frame) (control []byte, _ []*frame) {
	s.mu.Lock()
	defer s.mu.Unlock()
	lane.writing = false
	if s.lastWord != nil && !lane.saidLastWord {
		lane.saidLastWord = true
		return s.lastWord, nil
	}
	if lane.ping > 0 {
		control, lane.ping = appendFrame(nil, kindPong, lane.ping, nil), 0
	}
	if s.unsent.first() == nil || s.leastLoaded() != lane {
		s.dispatch()
		return control, frames
	}
	for full := lane.sent + min(s.fullFrame()/2, s.unsent.cost/int64(len(s.lanes))+1); lane.sent < full && s.unsent.first() != nil; {
		f := s.unsent.pop()
		f.lane, lane.sent = lane, lane.sent+f.cost()
		f.retain() // another lane may see it acknowledged while this one still writes it
		frames = append(frames, f)
	}
	last, untold := frames[len(frames)-1], time.Since(s.toldWaits)
	if last.kind == kindEnd || untold > waitsSeldom || untold > waitsOften && last.end()-s.toldWaitsAt > waitsTraffic {
		control = appendNumbers(control, kindWaits, s.inputWait.read(), s.creditWait.read(), s.pathWait.read())
		s.toldWaits, s.toldWaitsAt = time.Now(), last.end()
	}
	lane.writing = true
	s.dispatch()
	return control, frames
}
