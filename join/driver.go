package join

import (
	"slices"
	"time"

	"github.com/apache/arrow/go/v15/arrow"

	"github.com/braid-fabric/braid/connector"
)

// watermarkEvery is after how many batches an operator that never waits gives a watermark.
const watermarkEvery = 16

// A machine is the logic of one operator. It takes rows from the cursors and
// gives rows to the output. It never waits for an input, so between two steps
// all of its state is in its fields.
type machine interface {
	// step does about one batch's work, and says what the next step needs.
	step() need
	// holds reports whether rows that the machine has taken from an input
	// still wait for rows of the others.
	holds(c *cursor) bool
	// watermark returns a bound for all output to come, or nil if it has no new one.
	watermark() arrow.Record
	// archive saves the state, or restores it into a new machine.
	archive(a *archive)
	// discard lets go of the state.
	discard()
}

// A need is what a machine asks of the driver. The zero need asks for the next step.
type need struct {
	limit    time.Duration // How long to wait for news of any input.
	inputs   []*cursor     // Those that hold the machine up. It has just polled them.
	finished bool          // No more rows can come out.
}

func await(limit time.Duration, inputs ...*cursor) need { return need{limit: limit, inputs: inputs} }

// stateless is a machine's defaults, for one that remembers no rows.
type stateless struct{}

func (stateless) holds(*cursor) bool      { return false }
func (stateless) watermark() arrow.Record { return nil }
func (stateless) archive(*archive)        {}
func (stateless) discard()                {}

// drive steps the machine to its end. All waiting for inputs happens here.
func (j *job) drive() {
	for announced := j.taken; !j.aborted(); {
		// The request is read first, so that it covers the members that were added before it.
		requested := j.request.Load() != nil
		if j.updateMembers(); j.stopping.Load() {
			j.cutSettledInputs()
		}
		if requested {
			j.serveRequest()
		}
		next := j.machine.step()
		if j.out.gaps {
			for _, c := range j.cursors {
				c.flushUnsettled()
			}
		}
		if next.finished && j.expectsMembers() {
			if j.stopping.Load() {
				j.out.beginGaps()
			} else {
				next = await(forever)
			}
		}
		if next.finished {
			if j.out.flush(); !j.beginRest() {
				return
			}
		}
		if next.limit > 0 && j.lifetime != connector.Finite || j.taken-announced >= watermarkEvery {
			announced = j.taken
			if bound := j.machine.watermark(); bound != nil {
				j.out.watermark(bound)
				bound.Release()
			}
		}
		if next.limit > 0 {
			j.wait(next)
		}
	}
}

// wait blocks until some feed has news, an awaited input goes idle, or the limit has passed.
func (j *job) wait(next need) {
	j.out.flush()
	if j.roster != nil && slices.ContainsFunc(j.cursors, func(c *cursor) bool { return c.ended }) && !j.stopping.Load() {
		return // The member is dropped first.
	}
	limit := min(next.limit, j.watchIdle(next.inputs))
	if limit == 0 {
		return
	}
	if j.stopping.Load() {
		j.cutSettledInputs()
		limit = min(limit, releaseGrace) // An input that cannot be interrupted sends no news.
	} else if j.allIdle() {
		j.out.sayIdle()
	}
	var timeout <-chan time.Time
	if limit != forever {
		timeout = time.After(limit)
	}
	select {
	case <-j.wake:
	case <-timeout:
	case <-j.ctx.Done():
	}
}
