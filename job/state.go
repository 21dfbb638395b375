package job

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"

	"github.com/braid-fabric/braid/internal/disk"
	"github.com/braid-fabric/braid/internal/text/suggest"
	"github.com/braid-fabric/braid/job/internal/state"
)

// ErrPaused is what Run returns when the context of a job with state ends. The
// job has then saved what it had, and goes on when it is run again.
var ErrPaused = errors.New("the job was paused")

// State says where and how often a job saves its progress.
type State struct {
	// Dir is the job's state folder, which is made if it is missing.
	Dir string
	// CheckpointEvery is how often progress is made durable and sources are told. If it is 0, that
	// is 5 s, or 100 ms for a job that only sends, whose rows leave once they are durable.
	CheckpointEvery time.Duration
	// SpoolLimit is the most bytes of unconfirmed rows that each published stream keeps
	// on disk, or 0 for no limit. At the limit the job stops reading.
	SpoolLimit int64
}

// A Checkpoint is what a state folder holds.
type Checkpoint struct {
	// Job is the ID that the job has in all its runs, and Runs counts those.
	Job  string `json:"job"`
	Runs uint64 `json:"runs"`
	Name string `json:"name,omitempty"`
	// Time is when the checkpoint was taken.
	Time time.Time `json:"time"`
	// Finished says that all outputs are published.
	Finished bool `json:"finished"`
	// Query describes the job, line by line.
	Query   []string      `json:"query"`
	Sources []SavedSource `json:"sources"`
	Outputs []SavedOutput `json:"outputs"`
}

// A SavedSource is how far a job has read a local input, or one source of a stream.
type SavedSource struct {
	Stream string `json:"stream,omitempty"`
	Name   string `json:"name"`
	Rows   int64  `json:"rows"`
	Ended  bool   `json:"ended"`
}

// A SavedOutput is how many rows an output has been given. Only a stream has the other fields.
type SavedOutput struct {
	Stream string `json:"stream,omitempty"`
	Rows   int64  `json:"rows"`
	// SpoolBytes is the size of the rows that are kept on disk for the sinks.
	SpoolBytes int64       `json:"spool_bytes"`
	Sinks      []SavedSink `json:"sinks,omitempty"`
}

// A SavedSink is how many of a stream's rows one sink has confirmed.
type SavedSink struct {
	Name      string `json:"name"`
	Confirmed int64  `json:"confirmed"`
	Committed bool   `json:"committed"`
}

func (s State) blame(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("cannot use the state folder %s: %w", s.Dir, err)
}

func (s State) read(fsys disk.FS) (state.Manifest, error) {
	m, err := state.Read(fsys, s.Dir)
	if errors.Is(err, fs.ErrNotExist) {
		return m, fmt.Errorf("no job has saved anything in %s: %w", s.Dir, fs.ErrNotExist)
	}
	return m, s.blame(err)
}

// Node returns the name and the port that the job's node had in its last run, for those
// fields of a [fabric.Config]. They are zero if there was none.
func (s State) Node() (name string, port uint16) {
	m, _ := s.read(disk.OS{}) // Run reports the fault.
	return m.Name, m.Port
}

// Inspect returns the last checkpoint. It changes nothing, and the job may be running.
func (s State) Inspect() (Checkpoint, error) {
	m, err := s.read(disk.OS{})
	c := Checkpoint{
		Job: m.Job, Runs: m.Epoch, Name: m.Name, Time: m.Time, Finished: m.Phase == state.Published, Query: m.Query,
		Sources: []SavedSource{}, Outputs: []SavedOutput{},
	}
	for _, in := range m.Inputs {
		for _, source := range in.Sources {
			c.Sources = append(c.Sources, SavedSource{in.Stream, source.Name, source.Rows, source.Ended})
		}
	}
	for _, o := range m.Outputs {
		saved := SavedOutput{Stream: o.Stream, Rows: o.Rows}
		for _, segment := range o.Spool.Segments {
			saved.SpoolBytes += segment.Size
		}
		for _, sink := range o.Sinks {
			saved.Sinks = append(saved.Sinks, SavedSink{sink.Name, sink.Confirmed, sink.Committed})
		}
		c.Outputs = append(c.Outputs, saved)
	}
	return c, err
}

// Forget gives up on a peer that is lost for good, while the job is not running.
//
// A source that forgets a sink gives that one's place, and the rows that it had not
// confirmed, to the next sink that comes. A sink that forgets a source takes it for
// ended, and where sources come and go its name is then free for another.
func (s State) Forget(peer string) error { return s.forget(disk.OS{}, peer) }

func (s State) forget(fsys disk.FS, peer string) error {
	if _, err := s.read(fsys); err != nil {
		return err
	}
	folder, m, err := state.Open(fsys, s.Dir)
	if err != nil {
		return s.blame(err)
	}
	defer folder.Close()
	if known := forget(&m, peer); !slices.Contains(known, peer) {
		return usagef("%s knows no source or sink named %s; it knows %q", s.Dir, suggest.Quote(peer), known)
	}
	_, err = folder.Commit(func(saved *state.Manifest) { *saved = m })
	return s.blame(err)
}

// forget returns the names of all peers.
func forget(m *state.Manifest, peer string) (known []string) {
	for _, in := range m.Inputs {
		for i := range in.Sources {
			if source := &in.Sources[i]; in.Stream != "" {
				if known = append(known, source.Name); source.Name == peer {
					source.Ended, source.Told = true, true
				}
			}
		}
	}
	for _, o := range m.Outputs {
		for i := range o.Sinks {
			if known = append(known, o.Sinks[i].Name); o.Sinks[i].Name == peer {
				o.Sinks[i].Forgotten = true
			}
		}
	}
	return known
}
