package job

import "time"

// State says where and how often a job saves its progress.
type State struct {
	// Dir is the job's state folder, which is made if it is missing.
	Dir string
	// CheckpointEvery is how often progress is made durable and sources are told, 5 s if it is 0.
	CheckpointEvery time.Duration
	// SpoolLimit is the most bytes of unconfirmed rows that each published stream keeps
	// on disk, or 0 for no limit. At the limit the job stops reading.
	SpoolLimit int64
}
