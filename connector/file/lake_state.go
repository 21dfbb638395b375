package file

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/connector/file/internal/hive"
	"github.com/braid-fabric/braid/connector/file/internal/partial"
	"github.com/braid-fabric/braid/connector/file/internal/pile"
)

// lakeStateVersion covers the state, and the runs of its pile.
const lakeStateVersion = 1

// lakeState is what a checkpoint holds of a partitioned Sink.
type lakeState struct {
	// Version has another name than in the state of a plain output, so that neither is taken for the other.
	Version int `json:"partitioned"`
	// Columns is a digest of the rows' columns.
	Columns  string `json:"columns"`
	Inside   bool   `json:"inside,omitzero"`
	Prepared bool   `json:"prepared,omitzero"`

	Serial    int64      `json:"serial"`
	Published int64      `json:"published"`
	Mark      hive.Clock `json:"mark"`
	Reached   hive.Clock `json:"reached"`
	Proven    []string   `json:"proven,omitzero"`

	Open []partitionState `json:"open,omitzero"`
	// Late has the ends of the open periods that have had late rows.
	Late []hive.Clock `json:"late,omitzero"`
	Runs []pile.Run   `json:"runs,omitzero"`
	// Finished are to be published as soon as the checkpoint is durable.
	Finished []*lakeFile `json:"finished,omitzero"`
}

type partitionState struct {
	Serial int64       `json:"serial"`
	Values hive.Values `json:"values"`
	End    hive.Clock  `json:"end"`
	Began  time.Time   `json:"began"`
	Rows   int64       `json:"rows"`
	// Bytes is about what the rows take in memory.
	Bytes int64 `json:"bytes"`
}

// A lakeFile is a hidden file.
type lakeFile struct {
	Serial int64          `json:"serial"`
	Values hive.Values    `json:"values"`
	Data   partial.Prefix `json:"data"`
}

// A durableLakeWriter is the lakeWriter of a job with state.
type durableLakeWriter struct {
	*lakeWriter
	// covered counts the finished files that the last Save has listed.
	covered int
}

var _ connector.DurableWriter = (*durableLakeWriter)(nil)

func (w *durableLakeWriter) columnsDigest() string {
	var columns string
	for _, field := range w.offer.Schema.Fields() {
		columns += fmt.Sprintf("%q %s ", field.Name, field.Type)
	}
	return fmt.Sprintf("%016x", xxh3.HashString(columns))
}

func (w *durableLakeWriter) decode(saved []byte) (s lakeState, _ error) {
	err := json.Unmarshal(saved, &s)
	unfit := slices.ContainsFunc(s.Open, func(p partitionState) bool { return len(p.Values) != w.layout.Len() }) ||
		slices.ContainsFunc(s.Finished, func(f *lakeFile) bool { return f == nil || len(f.Values) != w.layout.Len() })
	switch {
	case s.Version > lakeStateVersion:
		return s, errNewerState(s.Version)
	case err != nil || s.Version < 1 || unfit:
		return s, errors.New("what the `state` folder holds for it is not the state of this partitioned output; name the folder of this job, or a new one")
	case s.Columns != w.columnsDigest() && len(s.Open) > 0:
		return s, errors.New("its unfinished files have other columns; run the job as it was, or give this one another `state` folder")
	}
	return s, nil
}

// resume brings the output to the saved state, and finishes what the last run should have done.
func (w *durableLakeWriter) resume() error {
	if w.offer.Resumption.Saved == nil {
		return errors.Join(w.start(), w.pile.Restore(nil))
	}
	s, err := w.decode(w.offer.Resumption.Saved)
	if err != nil {
		return err
	}
	w.prepared, w.serial, w.files.inside, w.files.published = s.Prepared, s.Serial, s.Inside, s.Published
	w.periods.mark, w.periods.reached = s.Mark, s.Reached
	for _, key := range s.Proven {
		w.proven[key] = true
	}
	now := time.Now()
	for _, state := range s.Open {
		if state.Began.After(now) { // The clock has been set back.
			state.Began = now
		}
		p := w.openPartition(state)
		p.period.heard(now)
		p.period.late = slices.Contains(s.Late, p.End)
	}
	if err := w.files.recover(s.Finished); err != nil {
		return err
	}
	if err := w.pile.Restore(s.Runs); err != nil {
		return err
	}
	if err := w.files.sweep(); err != nil {
		return err
	}
	w.covered = len(w.files.finished)
	w.wake(now)
	return w.afterCheckpoint()
}

func (w *durableLakeWriter) Save() (encoded []byte, err error) {
	err = w.do(func() error {
		s := lakeState{
			Version: lakeStateVersion, Columns: w.columnsDigest(), Inside: w.files.inside, Prepared: w.prepared,
			Serial: w.serial, Published: w.files.published, Mark: w.periods.mark, Reached: w.periods.reached,
			Proven: slices.Sorted(maps.Keys(w.proven)), Finished: w.files.finished,
		}
		for _, p := range slices.SortedFunc(maps.Values(w.partitions.open), bySerial) {
			s.Open = append(s.Open, p.partitionState)
		}
		for _, end := range slices.Sorted(maps.Keys(w.periods.open)) {
			if w.periods.open[end].late {
				s.Late = append(s.Late, end)
			}
		}
		if s.Runs, err = w.pile.Save(); err != nil {
			return err
		}
		if len(s.Finished) > w.covered {
			if err := w.files.fsys.SyncDir(w.files.hiding()); err != nil {
				return err
			}
		}
		w.covered = len(s.Finished)
		encoded, err = json.Marshal(s)
		return err
	})
	return encoded, err
}

func (w *durableLakeWriter) Saved() error { return w.do(w.afterCheckpoint) }

func (w *durableLakeWriter) afterCheckpoint() error {
	// The last files wait for Publish, as the job decides in which order its outputs end.
	if !w.prepared {
		if err := w.files.publish(w.covered); err != nil {
			return err
		}
		w.covered = 0
	}
	return w.pile.Saved()
}

func (w *durableLakeWriter) Publish() (string, error) {
	if err := w.Saved(); err != nil {
		return "", err
	}
	return w.lakeWriter.Publish()
}
