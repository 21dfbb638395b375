package core

import "github.com/braid-fabric/braid/transport/cc"

// A snapshot is how far delivery had come when a packet was sent.
type snapshot struct {
	bytes int64
	// Of the newest packet then delivered: when it left, when we heard of it, and
	// when it arrived by the receiver's clock (zero if unknown).
	sentAt, heardAt, arrivedAt cc.Time
	limited                    bool
}

// A sampler measures the delivery rate over each packet's flight.
type sampler struct {
	bytes                      int64
	sentAt, heardAt, arrivedAt cc.Time
	// limitedUntil is one more than the order of the first transmission after the
	// latest gap that was not the controller's doing.
	limitedUntil int64
	notified     cc.Packets
}

// restart keeps idle time out of the samples.
func (s *sampler) restart(now cc.Time) { s.sentAt, s.heardAt, s.arrivedAt = now, now, 0 }

// take marks a transmission as limited until one from after the gap has arrived.
func (n *snapshot) take(s *sampler, newest int64) {
	n.bytes, n.sentAt, n.heardAt, n.arrivedAt, n.limited = s.bytes, s.sentAt, s.heardAt, s.arrivedAt, newest+1 < s.limitedUntil
}

// measure fills in the rates of an event whose newest packet is r.
func (s *sampler) measure(event *cc.Ack, r *record, heardAt cc.Time) {
	bytes, elapsed := s.bytes-r.sample.bytes, heardAt.Sub(r.sample.heardAt)
	// The receiver's clock is free of the jitter of the way back.
	if event.ArrivedAt != 0 && r.sample.arrivedAt != 0 {
		elapsed = event.ArrivedAt.Sub(r.sample.arrivedAt)
	}
	event.SentAt, event.Limited = r.sentAt, r.sample.limited
	event.DeliveryRate = cc.RateOf(bytes, elapsed)
	event.SendRate = cc.RateOf(bytes, r.sentAt.Sub(r.sample.sentAt))
	s.sentAt, s.heardAt, s.arrivedAt = max(s.sentAt, r.sentAt), heardAt, event.ArrivedAt
}
