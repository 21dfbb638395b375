package stream

import (
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/apache/arrow/go/v15/arrow/memory"
)

// A status is sent when it has much to say, and otherwise after a while.
const (
	maxReportStep = 4 << 20
	reportDelay   = 20 * time.Millisecond
)

// receiveLane is one connection of a Receiver.
type receiveLane struct {
	conn   net.Conn
	number int
	work   bell
	gone   chan struct{}

	// Only the goroutine that reads uses these.
	frames *frameReader
	codecs decompressor

	carried int64
	// What the source has been told on this lane.
	welcomed, concluded bool
	told                status
	toldArrivals        arrivals
	ping, confirmed     int64
}

func (r *Receiver) runLane(lane *receiveLane) {
	var halves sync.WaitGroup
	halves.Go(func() { r.loseLane(lane, r.writeLane(lane)) })
	halves.Go(func() {
		err := r.readLane(lane)
		if errors.Is(err, ErrProtocol) {
			r.mu.Lock()
			if !isClosed(lane.gone) {
				r.fail(r.named(err))
			}
			r.mu.Unlock()
			// Frames can no longer be told apart. Stay while the reason gets out.
			_ = lane.conn.SetReadDeadline(time.Now().Add(parting))
			_, _ = io.Copy(io.Discard, lane.conn)
		}
		r.loseLane(lane, err)
	})
	<-lane.gone
	hangUp(lane.conn)
	halves.Wait()
}

func (r *Receiver) wakeLanes() {
	for _, lane := range r.lanes {
		lane.work.ring()
	}
}

// report extends the credit, and sees to it that the source is told. A source
// that has run out is told by the time all that it sent has been read, since the
// limit has then moved by a whole window.
func (r *Receiver) report() {
	r.limit = max(r.limit, r.stats.Drained+r.window)
	if r.inbox.ended { // a restarted source needs room to say so again
		r.limit = max(r.limit, r.inbox.Offset+r.window)
	}
	lane, step := r.latest, min(r.window/8, maxReportStep)
	if lane == nil {
		return
	}
	if r.limit-r.reported.limit > step || lane.carried-lane.told.carried > step {
		lane.work.ring()
	}
	r.flush.start(&r.mu, reportDelay, func() {
		r.wakeLanes()
		if len(r.inbox.ready) > 0 { // the frame that was to follow is late, or lost
			r.readable.ring()
		}
	})
}

func (r *Receiver) writeLane(lane *receiveLane) error {
	var news []byte
	for {
		select {
		case <-lane.work:
		case <-lane.gone:
			return net.ErrClosed
		}
		if news = r.appendNews(news[:0], lane); len(news) > 0 {
			if _, err := lane.conn.Write(news); err != nil {
				return err
			}
		}
	}
}

// appendNews appends the frames that the source has not had on this lane. Each
// lane hears the welcome and the verdict, as any other may break.
func (r *Receiver) appendNews(b []byte, lane *receiveLane) []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	if isClosed(lane.gone) {
		return b // what follows may be meant for the source's next run
	}
	if r.welcome != nil {
		if !lane.welcomed {
			b, lane.welcomed = r.welcome.append(b), true
		}
		if now := (status{r.inbox.Offset, r.limit, r.window, lane.carried}); now != lane.told {
			b, lane.told, r.reported = now.append(b), now, now
		}
		if lane == r.latest && r.welcome.Features.Columnar != nil && r.timer.total != lane.toldArrivals {
			b, lane.toldArrivals = r.timer.total.append(b), r.timer.total
		}
	}
	if lane.welcomed && lane.confirmed < r.stats.Confirmed {
		b, lane.confirmed = appendFrame(b, kindConfirm, r.stats.Confirmed, nil), r.stats.Confirmed
	}
	if lane.ping < r.ping {
		b, lane.ping = appendFrame(b, kindPing, r.ping, nil), r.ping
	}
	if r.verdict != nil && !lane.concluded {
		b, lane.concluded = append(b, r.verdict...), true
	}
	return b
}

func (r *Receiver) readLane(lane *receiveLane) error {
	lane.frames = newFrameReader(lane.conn)
	for {
		h, taken, err := lane.frames.header()
		if err != nil {
			return err
		}
		if h.kind.ordered() {
			err = r.readOrdered(lane, h, taken)
		} else {
			err = r.readControl(lane, h)
		}
		if err != nil {
			return err
		}
	}
}

func (r *Receiver) readOrdered(lane *receiveLane, h header, headerBytes int64) error {
	payload, err := r.readTimed(lane, h)
	if err == nil && (h.codec == codecLZ4 || h.codec == codecZstd) {
		payload, err = r.decompress(lane, h, payload)
	}
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if isClosed(lane.gone) || r.verdict != nil {
		payload.Release()
		return nil
	}
	lane.carried, r.latest = lane.carried+h.cost(), lane
	r.stats.WireBytes += headerBytes + h.length
	err = r.inbox.put(arrival{h, payload})
	if len(r.inbox.ready) > 0 && !h.more {
		r.readable.ring()
	}
	r.report()
	return err
}

// readTimed reads a payload, if it is allowed. A plain one is read into the
// memory that its arrays will use.
func (r *Receiver) readTimed(lane *receiveLane, h header) (*memory.Buffer, error) {
	timed, err := r.expect(h)
	if err != nil {
		return nil, err
	}
	payload, err := r.pool.Read(lane.frames, h.length)
	if timed {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.timer.end(h.length)
	}
	return payload, err
}

// expect checks that a frame may come, and starts to time it if that tells the
// link's speed.
func (r *Receiver) expect(h header) (timed bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case h.offset >= r.limit:
		return false, violation("a frame starts at %d, and credit ends at %d", h.offset, r.limit)
	case h.codec == codecColumnar && r.offered.Columnar == nil:
		return false, violation("a frame is packed, and the source did not ask for columnar/1")
	case h.length < minTimed || backlogged(r.backlog(), r.window):
		return false, r.offered.allow(h.kind)
	}
	r.timer.begin()
	return true, nil
}

// decompress takes over a payload, and returns the plain one.
func (r *Receiver) decompress(lane *receiveLane, h header, payload *memory.Buffer) (*memory.Buffer, error) {
	defer payload.Release()
	plain := r.pool.Get(int(h.size))
	if err := lane.codecs.decompress(h.codec, payload.Bytes(), plain.Bytes()); err != nil {
		plain.Release()
		return nil, err
	}
	return plain, nil
}

func (r *Receiver) readControl(lane *receiveLane, h header) error {
	if h.kind == kindHello {
		return violation("a second hello")
	}
	payload, err := readPayload(lane.frames, h)
	if err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case isClosed(lane.gone):
		return net.ErrClosed
	case h.kind == kindWaits:
		return parseNumbers(payload, &r.stats.InputWait, &r.stats.CreditWait, &r.stats.PathWait)
	case h.kind == kindPong:
		r.pong = max(r.pong, min(h.value, r.ping))
		r.changed.Broadcast()
	case h.kind == kindFail:
		r.loseSource(fmt.Errorf("%w by the source: %s", ErrAborted, parseReason(payload)))
	case h.kind == kindLeave && r.durable():
		r.loseSource(goneError{errors.New("it has left, and may come back")})
	case h.kind == kindLeave:
		return r.offered.allow(h.kind)
	case r.verdict == nil:
		return violation("it has heard a verdict that was not given")
	default:
		r.settle(nil)
	}
	return nil
}
