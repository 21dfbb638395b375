package connector

// A Resumption is what a job with state tells a source or a sink when it opens it.
type Resumption struct {
	// Job is an ID that is the same in every run of the job, and Name tells this input or
	// output from the job's others. Both are safe in a file name.
	Job, Name string
	// Dir is a folder of the job's state for the connector's own files. It may not exist yet.
	Dir string
	// Saved is the bookmark or the state in the job's last checkpoint, or nil at the first start.
	Saved []byte
	// Durable, if it is not nil, returns a source's bookmark in the job's newest durable checkpoint,
	// or nil. No earlier one will be asked for again. It may be called from Next.
	Durable func() []byte
}

// A DurableWriter is the Writer that a job with state needs. The job repeats
// Save, then makes its checkpoint durable, and then calls Saved. It may be killed at any
// moment. Opened again with the state of the last durable checkpoint, the output must hold
// exactly the rows that were written before that Save, and finish what Saved would have done.
//
// Rows may be written between Save and Saved. A job gives a writer only a state that is durable, and
// an ID that is, since the writer acts on both at once.
//
// The job ends with an End, Prepare, Save, its checkpoint and Publish. If it is killed after
// that checkpoint, it opens the output again and calls only Publish, which may have been done
// already. A job that pauses or fails calls Abort, which leaves on disk whatever the last two states need.
type DurableWriter interface {
	Writer
	// Save makes the rows so far durable, without showing them, and returns the writer's state.
	Save() (state []byte, err error)
	// Saved publishes the files that were finished before the last Save.
	Saved() error
}
