package groupcc

import "github.com/braid-fabric/braid/transport/cc"

// A Sender is a source's end of group control: it holds the newest grant from
// one receiver until that expires. The zero value is ready, with no limit.
type Sender struct {
	newest  message
	expires cc.Time
	heard   bool
}

// Handle takes a grant message that arrived at now. One that is older than the
// grant in force, or a copy of it, is ignored. Anything but a grant is an [ErrMessage].
func (s *Sender) Handle(now cc.Time, body []byte) error {
	m, err := decode(body)
	if err != nil {
		return err
	}
	// Once a grant has expired any other number will do, for the receiver may have restarted.
	if s.heard && (m.number == s.newest.number || m.number < s.newest.number && now < s.expires) {
		return nil
	}
	s.newest, s.expires, s.heard = m, now.Add(m.lifetime), true
	return nil
}

// Grant returns the grant in force at now, or the zero Grant, which sets no limit.
func (s *Sender) Grant(now cc.Time) Grant {
	if !s.heard || now >= s.expires {
		return Grant{}
	}
	return Grant{Rate: s.newest.rate, Reason: s.newest.reason}
}
