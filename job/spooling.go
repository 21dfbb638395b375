package job

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/job/internal/spool"
	"github.com/braid-fabric/braid/job/internal/state"
)

// A spooler stops reading while the disk has less room than this, and than some of its
// largest records. The rest is for the checkpoints by which its rows are sent and freed.
const (
	reserveBytes   = 512 << 10
	reserveRecords = 4
)

// A spooler is the output that writes a stream's rows into the spool of its outbox.
type spooler struct {
	*outbox
	saved state.Spool
	// largest is the size of the largest record so far, and unchecked of those since the disk last had room.
	largest, unchecked int64
	// resting says that the spool's last event is Idle.
	resting bool
	warned  time.Time
}

func (s *spooler) Check() (connector.Traits, error) { return connector.Traits{Durable: true}, nil }

func (s *spooler) Open(_ context.Context, offer connector.Offer) (_ connector.Writer, err error) {
	s.info = connector.Info{Name: offer.Name, Schema: offer.Schema, Lifetime: offer.Lifetime}
	s.spool, err = spool.Open(s.job.folder, s.place, offer.Schema, s.saved, s.job.State.SpoolLimit)
	s.enough = func() { offer.Interrupt(connector.ErrEnough) }
	s.read = func(from int64) (connector.Reader, error) { return s.spool.Read(s.info, from) }
	return s, err
}

// awaitRoom returns once the next event may be read. It is not part of Write, so that checkpoints go on meanwhile.
func (s *spooler) awaitRoom(ctx context.Context) {
	for ctx.Err() == nil {
		s.mu.Lock()
		changed, waiting := s.changed.Next(), spool.Unconfirmed(s.spool.Written(), s.sinks.released(s.quota()))
		s.mu.Unlock()
		var why string
		var retry <-chan time.Time
		switch limit := s.job.State.SpoolLimit; {
		case waiting == 0:
			return
		case limit > 0 && waiting >= limit:
			why = "the spool has reached its `spool-limit`"
		case s.lacksDisk():
			why, retry = "the disk of the state folder is nearly full", time.After(state.RetryEvery)
		default:
			return
		}
		if time.Since(s.warned) >= warnEvery {
			s.warned = time.Now()
			s.job.Logger.Warn(why+", so the job stops reading until its sinks have confirmed some rows; none are dropped",
				zap.String("stream", s.Stream), zap.Int64("spool_bytes", waiting))
		}
		select {
		case <-changed:
		case <-retry:
		case <-ctx.Done():
		}
	}
}

func (s *spooler) lacksDisk() bool {
	if s.unchecked < reserveBytes/8 {
		return false
	}
	free, err := s.job.folder.FS.Free(s.job.folder.Dir)
	if err == nil && free < reserveBytes+reserveRecords*s.largest {
		return true
	}
	s.unchecked = 0
	return false
}

func (s *spooler) Write(event connector.Event) error {
	if s.wantedByNone() {
		return connector.ErrEnough
	}
	if event.Kind == connector.Idle && s.resting {
		return nil
	}
	size, err := s.spool.Append(event)
	s.largest, s.unchecked, s.resting = max(s.largest, size), s.unchecked+size, event.Kind == connector.Idle
	s.job.Changed()
	return s.job.State.blame(err)
}

func (s *spooler) Save() (_ []byte, err error) {
	s.saved, err = s.spool.Sync()
	return nil, s.job.State.blame(err)
}

func (s *spooler) Saved() error   { return nil }
func (s *spooler) Prepare() error { return nil }

func (s *spooler) Publish() (string, error) {
	s.spool.Close()
	return s.delivered()
}

func (s *spooler) Abort(error) { s.spool.Close() }
