package fabric

import (
	"errors"
	"net/netip"
	"time"

	"github.com/braid-fabric/braid/internal/net/session"
	"github.com/braid-fabric/braid/stream"
)

// Sessions returns the node as package job sees it, for streams whose peers come
// and go. Other programs get that by running a job.
func (f *Fabric) Sessions() session.Node { return sessions{f} }

type sessions struct{ fabric *Fabric }

func (s sessions) Name() string           { return s.fabric.Name() }
func (s sessions) Addr() netip.AddrPort   { return netip.MustParseAddrPort(s.fabric.Addr()) }
func (s sessions) Dialled() int           { return len(s.fabric.sinkTargets()) }
func (s sessions) Timeout() time.Duration { return max(s.fabric.config.Timeout, 0) }

// gone is an error that ends a session, and lets another follow. It is the ErrGone of both package session and package stream.
type gone struct{ error }

func (g gone) Unwrap() []error { return []error{g.error, session.ErrGone, stream.ErrGone} }

// errPausing ends the sessions of a process that will be back.
var errPausing = errors.New("this end is stopping")

// markGone makes either package's ErrGone match the other's.
func markGone(err error) error {
	if errors.Is(err, session.ErrGone) || errors.Is(err, stream.ErrGone) {
		return gone{err}
	}
	return err
}

// A seeker makes a node ask for news often, for as long as it lacks a peer.
type seeker struct {
	fabric *Fabric
	stop   func()
}

func (s *seeker) set(lacking bool) {
	if lacking && s.stop == nil {
		s.stop = s.fabric.node.Seek()
	} else if !lacking && s.stop != nil {
		s.stop()
		s.stop = nil
	}
}
