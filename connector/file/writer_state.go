package file

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/braid-fabric/braid/connector/file/internal/partial"
)

// writerStateVersion covers the state and the files of a staging.
const writerStateVersion = 1

// writerState is what a checkpoint holds of a Sink.
type writerState struct {
	Version int `json:"version"`
	// Prepared says that the output has all its rows.
	Prepared bool `json:"prepared,omitzero"`
	// Printed counts the rows that a pipe or a device has been given.
	Printed int64 `json:"printed,omitzero"`

	// Serial is that of the last hidden file. Number is in the name of the last published one.
	Serial partial.Serial `json:"serial,omitzero"`
	Number int            `json:"number,omitzero"`
	First  string         `json:"first,omitzero"`
	Last   string         `json:"last,omitzero"`
	// Finished are to be published as soon as the checkpoint is durable.
	Finished []finishedFile `json:"finished,omitzero"`
	// Open is nil if no file is open that has rows.
	Open *openFileState `json:"open,omitzero"`
}

type finishedFile struct {
	Serial partial.Serial `json:"serial"`
	Data   partial.Prefix `json:"data"`
	// rows is only for the report of a job without state.
	rows int64
}

type openFileState struct {
	// Layout is a digest of the format and the columns.
	Layout string         `json:"layout"`
	Began  time.Time      `json:"began"`
	Rows   int64          `json:"rows"`
	Data   partial.Prefix `json:"data"`
	Staged stagingState   `json:"staged,omitzero"`
}

type stagingState struct {
	Index partial.Prefix `json:"index,omitzero"`
	// Segment counts the segments of this file, of which only the last is needed.
	Segment int64          `json:"segment,omitzero"`
	Rows    partial.Prefix `json:"rows,omitzero"`
	// Skip counts the rows at the start of the segment that the file has by now.
	Skip int64 `json:"skip,omitzero"`
}

func (s writerState) encode() ([]byte, error) {
	s.Version = writerStateVersion
	return json.Marshal(s)
}

func decodeWriterState(saved []byte) (s writerState, err error) {
	if saved == nil {
		return s, nil
	}
	if err = json.Unmarshal(saved, &s); s.Version > writerStateVersion {
		return s, errNewerState(s.Version)
	} else if err != nil || s.Version < 1 {
		return s, errors.New("what the `state` folder holds for it is not the state of a file output; name the folder of this job, or a new one")
	}
	return s, nil
}

func errNewerState(version int) error {
	return fmt.Errorf("a newer release saved its state (version %d); go on with that release", version)
}
