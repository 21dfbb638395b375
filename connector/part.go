package connector

import "context"

// A Part is one of the files that an input reads in turn. A job that needs the
// input's rows in order opens the parts itself, and merges them.
type Part struct {
	// Name is what messages call it.
	Name string
	// Open may be called more than once, and gives the same rows each time, with the schema of
	// the whole input. The reader may hold memory bytes, and holds nothing once it is closed.
	// One that leaves rows out sets each event's Position by the rows of the file.
	Open func(ctx context.Context, memory int64) (Reader, error)
}
