package connector

import "context"

// A Snapshotter is a finite [Source] that can fix what it is to read. Only such a one can be served.
type Snapshotter interface {
	// Snapshot returns a source that gives the rows which this one has now, in the same order each
	// time, and a version that differs whenever they may. It is called often, and should read no rows.
	//
	// The Snapshot of the result has the same version for as long as that can still give those rows.
	Snapshot(ctx context.Context) (fixed Snapshotter, version string, err error)
	Source
}
