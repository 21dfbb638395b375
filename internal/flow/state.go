package flow

import (
	"errors"
	"io"

	"github.com/braid-fabric/braid/connector"
)

// ErrSnapshot marks a snapshot that is damaged, of an unknown version, or of another operator.
var ErrSnapshot = errors.New("cannot restore the snapshot")

// A Tracker is an input that wants to know which of its rows an operator has taken.
type Tracker interface {
	// Taken says that every snapshot that is written from now on covers the rows up
	// to a position. The operator's own goroutine calls it, so it must not wait.
	Taken(position int64)
}

// Stateful is the events of an operator whose state can be saved. Origin gives
// it for the result of any operator of package join.
//
// A snapshot is one cut through the operator. It covers the rows of each input up
// to that input's position, and the output up to a Barrier. A new operator that
// is restored from it, and whose inputs begin at those positions, gives the rest.
type Stateful interface {
	connector.Reader
	// Save asks for a snapshot, and does not wait. Any goroutine may call it. The
	// operator writes all of the snapshot to w, and then gives a Barrier. It does
	// neither if it ends or is stopped first, and it fails if w does.
	//
	// Save reports false, and does nothing, if an earlier request has not been taken up yet.
	Save(w io.Writer) bool
	// Restore loads a snapshot, before the first Next. The operator must have the
	// inputs' columns and the settings of the one that was saved, apart from
	// those that only say how it runs, such as its memory. After an error it can only be closed.
	Restore(r io.Reader) error
	// Positions returns the position of each input in the snapshot that was
	// restored, or in that of the last Barrier that Next has given.
	Positions() []int64
}
