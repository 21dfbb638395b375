package stream

import (
	"errors"
	"fmt"
)

// readLane takes in what the sink says on one connection.
func (s *Sender) readLane(lane *sendLane) error {
	for {
		h, err := readHeader(lane.conn, false)
		var payload []byte
		if err == nil {
			payload, err = readPayload(lane.conn, h)
		}
		if err == nil {
			err = s.hear(lane, h, payload)
		}
		if errors.Is(err, ErrProtocol) {
			_ = s.fail(fmt.Errorf("the sink broke the protocol: %w", err))
		} else if err != nil {
			return err
		}
	}
}

func (s *Sender) hear(lane *sendLane, h header, payload []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !lane.answered {
		lane.answered = true
		s.watchOutage()
	}
	heard := func(err error) { s.end(err, appendFrame(nil, kindHeard, 0, nil)) }
	if err := s.hello.Features.allow(h.kind); err != nil {
		return err
	}
	switch h.kind {
	case kindWelcome:
		if !isClosed(s.welcomed) {
			w, err := parseWelcome(payload, s.offer)
			if err != nil {
				return err
			}
			s.welcome, s.offset, s.status.received, s.stats.Rows = w, w.Offset, w.Offset, w.Rows
			if from := w.Features.Durable; from != nil {
				s.notes.told = from.Input
			}
			close(s.welcomed)
		}
		lane.ready = true
	case kindStatus:
		if lane.ready {
			return s.acknowledge(lane, payload)
		}
	case kindArrivals:
		timed, err := parseArrivals(payload)
		if err != nil {
			return err
		}
		s.link.hear(timed)
	case kindConfirm:
		s.stats.Confirmed = max(s.stats.Confirmed, h.value)
	case kindPing:
		lane.ping = h.value
		lane.work.ring()
	case kindCommit:
		if !lane.ready {
			return violation("a commit came before the welcome")
		}
		if s.durable() {
			s.end(ErrCommitted, nil) // The source's job must know before the sink may forget it.
		} else {
			heard(ErrCommitted)
		}
	case kindRefuse:
		heard(fmt.Errorf("%w: %s", ErrRefused, parseReason(payload)))
	case kindGone:
		heard(ErrGone)
	case kindAbort:
		heard(fmt.Errorf("%w by the sink: %s", ErrAborted, parseReason(payload)))
	}
	return nil
}

func (s *Sender) acknowledge(lane *sendLane, payload []byte) error {
	got, err := parseStatus(payload)
	if err != nil {
		return err
	}
	if got.received > s.offset {
		return violation("it acknowledges %d bytes of %d", got.received, s.offset)
	}
	lane.carried = got.carried
	s.pace.add(max(got.received-s.status.received, 0))
	s.status = status{received: max(s.status.received, got.received), limit: max(s.status.limit, got.limit), window: got.window}
	n := 0
	for n < len(s.unacked) && s.unacked[n].end() <= got.received {
		n++
	}
	s.forget(n)
	s.setBlocked(s.blocked)
	s.dispatch()
	return nil
}
