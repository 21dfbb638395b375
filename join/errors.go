package join

import (
	"errors"
	"fmt"

	"github.com/braid-fabric/braid/connector"
	"github.com/braid-fabric/braid/internal/arrow/keys"
	"github.com/braid-fabric/braid/internal/text/suggest"
)

var (
	// ErrUsage marks options that have no meaning together, whatever the data.
	ErrUsage = connector.ErrUsage
	// ErrColumn marks a name that picks out no column of an input, or several.
	ErrColumn = suggest.ErrColumn
	// ErrType marks columns whose types cannot be compared or brought together.
	ErrType = keys.ErrType
	// ErrRange marks a key or time that the type common to the inputs cannot hold.
	ErrRange = keys.ErrRange
	// ErrOrder marks a row that is out of order by more than Lateness allows.
	ErrOrder = errors.New("out of order")
	// ErrMemory marks state that neither fits the budget nor can be spilled.
	ErrMemory = errors.New("out of memory")
	// ErrSpill marks a failure to write or read a spill file.
	ErrSpill = errors.New("cannot spill")
)

// A markedError is of a kind that its message does not spell out.
type markedError struct {
	error
	kind error
}

func (e markedError) Unwrap() []error { return []error{e.error, e.kind} }

func usage(format string, args ...any) error {
	return markedError{fmt.Errorf(format, args...), ErrUsage}
}

// outOfMemory stops the job, and says what the state that passed its share of the budget is.
func (j *job) outOfMemory(state, remedy string) {
	j.overBudget = true
	j.stopReading(fmt.Errorf("%w: %s take more than their share of the operator's %s: raise `memory`, or %s",
		ErrMemory, state, formatBytes(j.budget), remedy))
}

func formatBytes(n int64) string {
	if n < 1<<20 {
		return fmt.Sprintf("%.1f KiB", float64(n)/(1<<10))
	}
	return fmt.Sprintf("%.1f MiB", float64(n)/(1<<20))
}
