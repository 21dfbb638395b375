package cell

import (
	"fmt"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
)

// localize returns the first instant at which clocks in zone show wall, both in seconds
// since the epoch. If they go back and show it again, repeat is how much later that is.
func localize(wall int64, zone *time.Location) (instant, repeat int64, err error) {
	offsetAt := func(instant int64) int64 {
		_, offset := time.Unix(instant, 0).In(zone).Zone()
		return int64(offset)
	}
	before, after := offsetAt(wall-daySeconds), offsetAt(wall+daySeconds)
	if before == after {
		return wall - before, 0, nil
	}
	switch early, late := offsetAt(wall-before) == before, offsetAt(wall-after) == after; {
	case early && late:
		return wall - before, before - after, nil
	case early:
		return wall - before, 0, nil
	case late:
		return wall - after, 0, nil
	}
	return 0, 0, fmt.Errorf("never comes in %s, as the clocks go forward; %s", zone, offsetAdvice(zone, wall-daySeconds))
}

func offsetAdvice(zone *time.Location, instant int64) string {
	return "if the clock that wrote it keeps one offset, give that, as in `time-zone " + time.Unix(instant, 0).In(zone).Format("-07:00") + "`"
}

func errTwice(zone *time.Location, instant int64) error {
	return fmt.Errorf("is %w: it comes twice in %s, as the clocks go back, and the order of the rows does not show which is meant; %s",
		ErrAmbiguous, zone, offsetAdvice(zone, instant))
}

// A Fold is a row whose local time comes twice, because the clocks go back by Shift.
type Fold struct {
	Row   int
	Shift time.Duration
}

// A Clock follows a column of local times from batch to batch, and settles its folds by their
// order. A log passes through the repeated hour twice, and its times turn back once between
// the passes. The zero value is ready. Its JSON form is part of a job's state.
type Clock struct {
	Known bool      `json:"known,omitempty"`
	Last  time.Time `json:"last,omitzero"`
	// Ties is how many rows in a row had the last time, and MostTies the most that any before it had.
	Ties     int `json:"ties,omitempty"`
	MostTies int `json:"mostTies,omitempty"`
	// Jitter is the longest step back that was only slight disorder.
	Jitter time.Duration `json:"jitter,omitempty"`

	// Entry is the first row of the fold that the column is in, and EntryLine is 0 outside one.
	Entry      time.Time `json:"entry,omitzero"`
	EntryLine  int64     `json:"entryLine,omitempty"`
	Descending bool      `json:"descending,omitempty"`
	// Hourly says that the rows are as far apart as the clocks go back, so that the turn is only a tie.
	Hourly bool `json:"hourly,omitempty"`
	Turned bool `json:"turned,omitempty"`
}

const mostJitter = 10 * time.Minute

// Settle takes the first rows of a column, and moves the folds of the second pass in place. Where the order does not
// tell, it goes on as well as it can, and returns the line at which that fold began and why.
func (c *Clock) Settle(column *array.Timestamp, rows int, folds []Fold, zone *time.Location, lineOf func(row int) int64) (line int64, doubt error) {
	unit, values := column.DataType().(*arrow.TimestampType).Unit, column.TimestampValues()
	for row := range rows {
		if column.IsNull(row) {
			continue
		}
		at, sure, entryLine := values[row].ToTime(unit), true, c.EntryLine
		if len(folds) > 0 && folds[0].Row == row {
			if entryLine == 0 {
				c.enter(at, folds[0].Shift, lineOf(row))
			}
			var settled time.Time
			settled, sure = c.choose(at, folds[0].Shift)
			values[row] += arrow.Timestamp(settled.Sub(at) / unit.Multiplier())
			at, folds = settled, folds[1:]
		} else if entryLine != 0 {
			sure, c.EntryLine = c.Turned && at.Before(c.Last) == c.Descending, 0
		}
		if c.track(at); !sure && doubt == nil {
			line, doubt = entryLine, c.doubt(zone)
		}
	}
	return line, doubt
}

// End reports a fold that the rows end in before they have turned back.
func (c *Clock) End(zone *time.Location) (line int64, doubt error) {
	if c.EntryLine == 0 || c.Turned {
		return 0, nil
	}
	return c.EntryLine, c.doubt(zone)
}

func (c *Clock) doubt(zone *time.Location) error {
	return fmt.Errorf("%s %w", c.Entry.In(zone).Format(time.DateTime), errTwice(zone, c.Entry.Unix()))
}

func (c *Clock) enter(early time.Time, shift time.Duration, line int64) {
	c.Entry, c.EntryLine, c.Turned = early, line, false
	c.Descending = c.Known && c.Last.After(early.Add(shift))
	c.Hourly = c.Known && (early.Sub(c.Last) == shift || c.Last.Sub(early) == 2*shift)
}

// choose returns the instant that a fold stands for, and whether that keeps the rows in order.
func (c *Clock) choose(early time.Time, shift time.Duration) (time.Time, bool) {
	first, second := early, early.Add(shift)
	behind := func(at time.Time) bool { return c.Known && c.Last.Sub(at) > c.Jitter }
	if c.Descending {
		first, second = second, first
		behind = func(at time.Time) bool { return at.After(c.Last) }
	}
	full := c.Hourly && c.Ties >= c.MostTies
	if !c.Turned && !behind(first) && (!full || !first.Equal(c.Last)) {
		return first, true
	}
	c.Turned = true
	return second, !behind(second) && (!full || !second.Equal(c.Last))
}

func (c *Clock) track(at time.Time) {
	if c.Known && at.Equal(c.Last) {
		c.Ties++
		return
	}
	if c.Known && at.Before(c.Last) && c.Last.Sub(at) <= mostJitter {
		c.Jitter = max(c.Jitter, c.Last.Sub(at))
	}
	c.Known, c.Last, c.Ties, c.MostTies = true, at, 1, max(c.MostTies, c.Ties)
}
